"""One connection to a board: pairing where the board asks for it, the challenge, then packets."""

from __future__ import annotations

import asyncio
import hmac
import secrets
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from bleak import BleakClient
from bleak.exc import BleakError

from sparsebeat.links.ble_adapter import Adapter
from sparsebeat.links.ble_tasks import LinkLost, radio_call
from sparsebeat.links.interval import Applier, Unavailable
from sparsebeat_shared import ble

_CALL_TIMEOUT_S = 10.0
_SLOW_CALL_TIMEOUT_S = 30.0  # connecting, and what may wait for the user to accept a pairing
_ANSWER_S = 0.5
_ATTEMPTS = 20
_MOST_WAITING = 4096  # packets; the board sends again what is not acknowledged


class WrongKey(LinkLost):
    """The board and this computer hold different keys."""


class Connection:
    """Whatever `open` comes to, `close` must follow."""

    def __init__(self, adapter: Adapter, clock: Callable[[], float]) -> None:
        self.payload_size = ble.SMALLEST_PAYLOAD
        self.applier = Applier()
        self.packets: deque[tuple[bytes, float]] = deque(maxlen=_MOST_WAITING)
        """What the node sent, and when it arrived."""
        self.lost = False
        self._adapter = adapter
        self._clock = clock
        self._client: BleakClient | None = None
        self._answers: deque[bytes] = deque(maxlen=_ATTEMPTS)
        self._news = asyncio.Event()

    async def open(self, name: str, key: bytes) -> None:
        """Waits for as long as the board is out of range."""
        async with self._adapter.turn_to_connect(name) as device:
            self._client = client = self._adapter.client(device, self._on_lost)
            self.applier = self._adapter.applier(client, device)
            with suppress(Unavailable):  # said when an interval is first asked for
                await self.applier.prepare()
            async with radio_call("connect", _SLOW_CALL_TIMEOUT_S):
                await client.connect()
        self.lost = False  # BlueZ reports the tries that bleak made again
        async with radio_call("subscribe", _CALL_TIMEOUT_S):
            await client.start_notify(ble.DATA_UUID, self._on_notification)
        await self._pass_challenge(client, key)

    async def close(self, *, forget_pairing: bool = False) -> None:
        self.applier.close()
        if self._client is None:
            return
        with suppress(LinkLost):
            async with radio_call("disconnect", _CALL_TIMEOUT_S):
                await self._client.disconnect()
        if forget_pairing:
            with suppress(LinkLost, NotImplementedError):  # macOS leaves that to the user
                async with radio_call("unpair", _CALL_TIMEOUT_S):
                    await self._client.unpair()

    async def send(self, command: bytes) -> None:
        assert self._client is not None
        async with radio_call("write", _CALL_TIMEOUT_S):
            await self._client.write_gatt_char(ble.COMMAND_UUID, command, response=False)

    async def wait(self, seconds: float) -> None:
        """Until a packet arrives or the connection is lost, or for this long."""
        timer = asyncio.get_running_loop().call_later(seconds, self._news.set)
        try:
            await self._news.wait()
        finally:
            timer.cancel()
        self._news.clear()

    async def _pass_challenge(self, client: BleakClient, key: bytes) -> None:
        host_nonce = secrets.token_bytes(ble.NONCE_SIZE)
        hello = bytes((ble.HELLO,)) + host_nonce
        async with radio_call("pair", _SLOW_CALL_TIMEOUT_S):
            try:
                await client.write_gatt_char(ble.COMMAND_UUID, hello, response=True)
            except BleakError:
                # An ESP32 takes commands only once encrypted. Each system has its own error for that.
                with suppress(NotImplementedError):  # macOS pairs by itself
                    await client.pair()
                await client.write_gatt_char(ble.COMMAND_UUID, hello, response=True)
        board_nonce = (await self._ask(hello, (ble.CHALLENGE,), asked=True))[1:]
        self.packets.clear()  # meant for a program that left the connection open
        answer = await self._ask(ble.proof_packet(key, host_nonce, board_nonce), (ble.WELCOME, ble.REFUSED))
        size = answer[1] if len(answer) > 1 else 0
        if not hmac.compare_digest(answer, ble.welcome_packet(key, host_nonce, board_nonce, size)):
            raise WrongKey("it has another key")
        self.payload_size = size

    async def _ask(self, question: bytes, kinds: tuple[int, ...], *, asked: bool = False) -> bytes:
        for _ in range(_ATTEMPTS):
            if not asked:
                await self.send(question)
            asked = False
            deadline_s = self._clock() + _ANSWER_S
            while not self.lost:
                if answer := next((each for each in self._answers if each[0] in kinds), None):
                    self._answers.clear()
                    return answer
                if self._clock() >= deadline_s:
                    break
                await self.wait(_ANSWER_S)
            if self.lost:
                break
        raise LinkLost("could not pass the challenge: no answer")

    def _on_notification(self, _characteristic: object, data: bytearray) -> None:
        """Only queues, since some systems hold notifications back while a callback runs."""
        if data and data[0] >= ble.HELLO:
            self._answers.append(bytes(data))
        elif data:
            self.packets.append((bytes(data), self._clock()))
        self._news.set()

    def _on_lost(self, _client: BleakClient) -> None:
        self.lost = True
        self._news.set()
