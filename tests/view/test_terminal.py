"""The status line, and the `view` command."""

import json
import os
import re
import select
import signal
import subprocess
import sys
from contextlib import redirect_stderr

import pytest

from sparsebeat.cli import main
from sparsebeat.cli.status_line import Line, Log, describe, status_line
from sparsebeat.control.status import Status
from sparsebeat.view.vitals import Vitals
from tests.view.bench import bench_for, heart, poor, signal_of
from tests.view.tab import until
from tests.view.test_server import STATE, ask

STREAMING = Status("streaming", 360 * 3725, 720, 360.0, False, 3912, 148.2, 24.63, estimated_prd=8.44)


def test_the_line_has_the_most_needed_figures_first():
    line = describe(STREAMING, Vitals("Signal good", "", 71.6))
    assert line.figures == "1:02:05   72 bpm  2 s missing  PRD*  8.4%  CR 24.6   148 bit/s  3.91 V"


def test_a_fault_takes_the_place_of_the_heart_rate():
    line = describe(STREAMING, Vitals("Mains hum", "Check this."))
    assert ("mains hum" in line.figures, "bpm" in line.figures, line.advice) == (True, False, "Check this.")
    assert "no beat for 3 s" in describe(STREAMING, Vitals("No beat for 3 s")).figures


def test_a_name_cannot_steer_the_terminal():
    assert describe(Status(), Vitals(), "a\x1b[2J\nb").name == "a?[2J?b"


def test_a_log_gets_a_line_for_news_and_else_one_a_minute(capsys):
    log = Log(lambda: second)
    for second in range(130):
        link = "out of range" if second >= 100 else "streaming"
        log.show([Line("", link, str(second), "Hum." if 70 <= second < 90 and second % 2 == 0 else "")])
    expected = ["streaming  0", "streaming  60", "streaming  70  Hum.", "out of range  100"]
    assert capsys.readouterr().err.splitlines() == expected


def test_a_terminal_gets_one_line_that_is_redrawn_in_place(tmp_path, monkeypatch):
    pty = pytest.importorskip("pty")
    for name in ("NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "40")
    screen, line = pty.openpty()
    shown = bytearray()

    def read():
        while select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 4096))
        return shown.decode(errors="replace")

    with (
        os.fdopen(screen, "rb"),
        os.fdopen(line, "w", encoding="utf-8") as terminal,
        bench_for(tmp_path / "a.sbr", signal_of(heart(14))) as bench,
        redirect_stderr(terminal),
        status_line([bench.session]),
    ):
        until(read, lambda text: "connecting" in text)
        bench.play_to(14)
        text = until(read, lambda text: "75 bpm" in text)
    assert "\n" not in text
    assert max(map(len, re.sub(r"\x1b\[[?0-9;]*[a-zA-Z]", "", text).split("\r"))) <= 40


def test_each_board_has_a_line_with_its_own_advice(tmp_path, capsys):
    with (
        bench_for(tmp_path / "a.sbr", signal_of(heart(14), "left")) as first,
        bench_for(tmp_path / "b.sbr", signal_of(poor("hum"), "right")) as second,
    ):
        first.play_to(14)
        second.play_to(14)
        lines = []
        with status_line([first.session, second.session]):
            until(
                lambda: lines.append(capsys.readouterr().err) or "".join(lines),
                lambda text: "--mains" in text,
            )
    assert re.fullmatch(r"left   streaming .* 75 bpm .*\nright  streaming .* mains hum .*\n?", "".join(lines))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_view_prints_its_address_opens_a_browser_and_stops_cleanly(walk, tmp_path):
    browser = tmp_path / "browser"
    browser.write_text('#!/bin/sh\nprintf "%s\\n" "$1" > "$0.opened"\n')
    browser.chmod(0o755)
    opened = browser.with_suffix(".opened")
    command = [
        sys.executable,
        "-c",
        "from sparsebeat.cli import main; raise SystemExit(main())",
        "view",
        walk,
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"BROWSER": str(browser)}, **pipes) as process:
        try:
            url = process.stdout.readline().strip()
            assert json.loads(ask(url, STATE)[1])["samples"] == 21600
            until(lambda: opened.exists() and opened.read_text() == f"{url}\n")
        finally:
            process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 0


@pytest.mark.parametrize("command", ["view", "report"])
def test_a_missing_recording_is_named(command, tmp_path, capsys):
    assert main([command, str(tmp_path / "none.sbr")]) == 1
    assert "no recording at" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
