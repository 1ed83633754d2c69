"""`sparsebeat board`"""

import argparse
import contextlib
import signal
import sys

SUMMARY = "run a virtual board, and print its serial port"
EXAMPLE = "sparsebeat board"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> int:
    from sparsebeat.virtual.board import VirtualBoard

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), VirtualBoard() as board:
        print(board.port, flush=True)
        if board.notice:
            print(board.notice, file=sys.stderr)
        print(
            "The board is running. Give its port to --port or to mpremote. Ctrl-C stops it.", file=sys.stderr
        )
        board.wait()
    return 0
