"""`sparsebeat info`: describe a recording."""

from __future__ import annotations

import argparse
from pathlib import Path

from sparsebeat.cli.common import add_json, print_summary

SUMMARY = "check a recording and describe it"
EXAMPLE = "sparsebeat info walk.sbr --json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RECORDING", type=Path, help="a recording, finished or not")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from sparsebeat.storage.recording import Recording

    with Recording(args.recording) as recording:
        print_summary(recording.summary(), as_json=args.json)
    return 0
