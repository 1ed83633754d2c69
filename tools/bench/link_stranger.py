"""A second client on the virtual radio, which gives a board every command while its owner is away."""

from __future__ import annotations

import asyncio
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

from bleak.exc import BleakError

from sparsebeat.links.ble_adapter import Adapter
from sparsebeat.signals import Floats
from sparsebeat.storage.recording import Recording
from sparsebeat.virtual.radio.carrier import virtual_adapter
from sparsebeat_shared import ble, coding, protocol
from tools.bench.link_rig import streaming

_NONCE = bytes(range(ble.NONCE_SIZE))
_COMMANDS = (
    struct.pack(protocol.HELLO_LAYOUT, protocol.HELLO, 1, protocol.VERSION),
    struct.pack(protocol.START_LAYOUT, protocol.START, 2, 77, 0, 0, 4, 360, 0, 0, 10, 0, 0),
    bytes((protocol.RESEND,)) + struct.pack(protocol.RANGE_LAYOUT, 0, 255),
    struct.pack(protocol.ACK_LAYOUT, protocol.ACK, 1000),
    bytes((coding.MAX_RATE,)),
    struct.pack(protocol.BEGIN_LAYOUT, protocol.BEGIN, 18, 0, 0),
    struct.pack(protocol.COMMIT_LAYOUT, protocol.COMMIT, 3, 1, 0),
    struct.pack(protocol.TOKEN_LAYOUT, protocol.STOP, 4),
)


async def stranger(path: Path, family: str, ecg_mv: Floats, *, has_key: bool = False) -> dict[str, Any]:
    """What the client got, and what it changed. With `has_key` it is the control, and must get in."""
    async with streaming(path, family, ecg_mv) as rig:
        board = rig.worn.board
        await rig.until(lambda: rig.session.status.samples > 3000)
        await rig.pause()
        flash = _files(board.flash)
        adapter, _ = await virtual_adapter(rig.air, address="F6:00:00:00:00:66")
        heard, board_nonce = await _visit(adapter, board.name, board.key if has_key else bytes(32), None)
        # What someone would send who had overheard the owner pass that challenge.
        overheard = ble.proof_packet(board.key, _NONCE, board_nonce)
        heard += (await _visit(adapter, board.name, bytes(32), overheard))[0]
        flash_changed = _files(board.flash) != flash
        rig.start()
        await rig.until_streaming()
        await rig.finish()
    with Recording(path) as recording:
        return {
            "packets_from_the_node": sum(packet[0] < ble.HELLO for packet in heard),
            "proofs_refused": heard.count(bytes((ble.REFUSED,))),
            "flash_changed": flash_changed,
            "owners_gap_samples": recording.summary()["gap_samples"],
            "owners_stream_ended": any(event.kind == "reset" for event in recording.events()),
        }


async def _visit(adapter: Adapter, name: str, key: bytes, proof: bytes | None) -> tuple[list[bytes], bytes]:
    """All that it could hear or read on one connection, and the board's nonce."""
    heard: list[bytes] = []
    async with adapter.turn_to_connect(name) as device:
        client = adapter.client(device, lambda _: None)
        await client.connect()

    async def send(*commands: bytes) -> None:
        for command in commands:
            await client.write_gatt_char(ble.COMMAND_UUID, command, response=True)
            await asyncio.sleep(0.5)

    with suppress(BleakError):  # an ESP32 refuses the read, and an nRF the pairing
        heard.append(bytes(await client.read_gatt_char(ble.DATA_UUID)))
    with suppress(BleakError):
        await client.pair()
    await client.start_notify(ble.DATA_UUID, lambda _, data: heard.append(bytes(data)))
    await send(bytes((ble.PROOF,)) + bytes(ble.PROOF_SIZE), *_COMMANDS, bytes((ble.HELLO,)) + _NONCE)
    board_nonce = heard[-1][1:]
    await send(proof or ble.proof_packet(key, _NONCE, board_nonce), *_COMMANDS)
    await client.disconnect()
    return [packet for packet in heard if packet], board_nonce


def _files(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
