"""Keeps one board and its session joined over Bluetooth, for a live stream and for a replay alike."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

from sparsebeat.errors import SparsebeatError
from sparsebeat.links.ble_adapter import Adapter
from sparsebeat.links.ble_connection import Connection, WrongKey
from sparsebeat.links.ble_tasks import LinkLost, race, radio_call
from sparsebeat.links.interval import IntervalChooser, Unavailable
from sparsebeat_shared.ble import PING

if TYPE_CHECKING:
    from sparsebeat.control.session import Session

_POLL_S = 0.25
_PING_AFTER_S = 15.0  # an ESP32 drops a host that is silent for a minute
_SILENCE_S, _SILENT_FRAMES = 10.0, 4  # systems can fail to report a lost connection
_RETRY_S = 1.0
_FIRST_ATTEMPTS = 4
_FIRST_TIMEOUT_S = 90.0
_UPDATE_TIMEOUT_S = 40.0  # six of the longest intervals, and more
_FAILURES_BEFORE_NOTICE = 5


class BoardLink:
    def __init__(
        self,
        adapter: Adapter,
        name: str,
        key: bytes,
        *,
        notice: Callable[[str], None] = lambda _: None,
        clock: Callable[[], float] | None = None,
    ) -> None:
        """`notice` is told what the user should know, perhaps many times. `clock` defaults to the loop's."""
        self.name = name
        self.connected = False
        self.clock = clock or asyncio.get_running_loop().time
        self._adapter = adapter
        self._key = key
        self._notice = notice
        self._connection: Connection | None = None

    async def open(self) -> None:
        """Make the first connection, or say why not. `run` would go on trying for ever."""
        problem = "it is out of range"
        try:
            async with asyncio.timeout(_FIRST_TIMEOUT_S):
                for attempt in range(_FIRST_ATTEMPTS):
                    try:
                        return await self._connect()
                    except WrongKey as error:
                        raise SparsebeatError(
                            f"{self.name} has another key than the one on this computer. Copy its key from "
                            "the computer that last flashed it, or plug it in and run `sparsebeat flash`."
                        ) from error
                    except LinkLost as error:
                        problem = str(error)
                        # Flashing can wipe the board's half of a pairing, which no system reports as such.
                        await self.close(forget_pairing=attempt == 1)
                        await asyncio.sleep(_RETRY_S)
        except TimeoutError:
            pass
        raise SparsebeatError(
            f"There is no connection to {self.name}: {problem}. Move it closer and press its reset button. "
            "If it is in the system's list of Bluetooth devices, remove it there."
        )

    async def run(self, session: Session) -> None:
        """Carry the session until it is done, reconnecting as often as it takes."""
        try:
            while not session.done:
                if self._connection is None:
                    await race(self._reconnect(), self._wait_out_of_range(session))
                else:
                    await self._serve(self._connection, session)
        finally:
            await self.close()

    async def close(self, *, forget_pairing: bool = False) -> None:
        connection, self._connection, self.connected = self._connection, None, False
        if connection is not None:
            await connection.close(forget_pairing=forget_pairing)

    async def _connect(self) -> None:
        self._connection = Connection(self._adapter, self.clock)
        await self._connection.open(self.name, self._key)
        self.connected = True

    async def _reconnect(self) -> None:
        failures = 0
        while True:
            try:
                return await self._connect()
            except LinkLost as error:
                failures += 1
                if failures == _FAILURES_BEFORE_NOTICE or isinstance(error, WrongKey):
                    self._notice(f"Still trying to reach {self.name}: {error}.")
                # Repeatedly, since a new pairing that is cut short leaves the ends with different bonds.
                await self.close(forget_pairing=failures % _FAILURES_BEFORE_NOTICE == 0)
                await asyncio.sleep(_RETRY_S)

    async def _wait_out_of_range(self, session: Session) -> None:
        while not session.done:
            session.poll(self.clock())
            await asyncio.sleep(_POLL_S)

    async def _serve(self, connection: Connection, session: Session) -> None:
        chooser = IntervalChooser(self.clock())
        session.connect(self.clock(), connection.payload_size)
        try:
            await race(
                self._exchange(connection, session, chooser), self._adapt(connection, session, chooser)
            )
        except LinkLost:
            session.disconnect(self.clock())
            await self.close()

    async def _exchange(self, connection: Connection, session: Session, chooser: IntervalChooser) -> None:
        heard_s = spoke_s = now_s = self.clock()
        while True:
            while connection.packets:
                packet, arrived_s = connection.packets.popleft()
                heard_s = now_s = max(arrived_s, now_s)
                chooser.note_packet(len(packet))
                session.receive(packet, now_s)
            now_s = self.clock()
            if connection.lost or now_s - heard_s > _SILENCE_S + _SILENT_FRAMES * session.demand.frame_s:
                raise LinkLost
            commands = session.poll(now_s)
            if not commands and now_s - spoke_s > _PING_AFTER_S:
                commands = [bytes((PING,))]
            for command in commands:
                await connection.send(command)
                spoke_s = now_s
            if session.done:
                return
            await connection.wait(_POLL_S)

    async def _adapt(self, connection: Connection, session: Session, chooser: IntervalChooser) -> None:
        while True:
            await asyncio.sleep(2 * _POLL_S)
            asked_ms = chooser.choose(self.clock(), session.demand)
            if asked_ms is None:
                continue
            try:
                async with radio_call("change the interval", _UPDATE_TIMEOUT_S):
                    granted_ms = await connection.applier.apply(asked_ms)
            except LinkLost:
                chooser.failed(self.clock())
            except Unavailable as reason:
                self._notice(
                    f"The connection interval stays as the system sets it: {reason}. Boards still send in "
                    "bursts, but use more power. A USB dongle (--adapter usb:0) can set it anywhere."
                )
                await asyncio.Future()
            else:
                session.note_interval(self.clock(), asked_ms, granted_ms)
