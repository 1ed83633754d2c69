"""`sparsebeat view`: browse a recording."""

from __future__ import annotations

import argparse
import time
from contextlib import suppress
from pathlib import Path

from sparsebeat.cli.common import notice

SUMMARY = "browse a recording in a web page, from the whole day down to one beat"
EXAMPLE = "sparsebeat view walk.sbr"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RECORDING", type=Path, help="a recording, finished or not")


def run(args: argparse.Namespace) -> int:
    from sparsebeat.view import browse

    with browse(args.recording) as url, suppress(KeyboardInterrupt):
        print(url, flush=True)
        notice("Open this address if no browser has. Press Ctrl-C to stop.")
        while True:
            time.sleep(3600)
    return 0
