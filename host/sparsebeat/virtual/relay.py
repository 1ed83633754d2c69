"""Makes a series of interpreter processes look like one board on one serial port.

The host keeps a lasting pty. Each boot gets a fresh process on a pty of its own, which is that process's
controlling terminal: Ctrl-C interrupts it, and it is hung up on if this process dies, however that happens.
"""

import contextlib
import os
import select
import selectors
import signal
import subprocess
import sys
import termios
import threading
import time
import tty
from collections.abc import Callable
from pathlib import Path

from sparsebeat.errors import SparsebeatError

# From the descriptors for input and power, and whether to run main.py, to a command and more descriptors.
Boot = Callable[[int, int, bool], tuple[list[str], list[int]]]

_TAKE_TERMINAL = (
    "import fcntl, os, signal, sys, termios; signal.signal(signal.SIGHUP, signal.SIG_DFL); "
    "signal.signal(signal.SIGINT, signal.SIG_DFL); "
    "fcntl.ioctl(0, termios.TIOCSCTTY, 0); os.execv(sys.argv[1], sys.argv[1:])"
)
_CTRL_A, _CTRL_C = b"\x01", b"\x03"
_PROMPT = b">>> "
_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n"
_RAW_PROMPTS = (_RAW_BANNER + b">", b"\x04>")
_SOFT_REBOOT = b"MPY: soft reboot\r\n"
_POWER_ON_NOISE = b"\x00\xf8\x80rst:0x1 (POWERON_RESET)\r\n\xfe"
_BOOT_TIMEOUT_S = 60


def _read(descriptor: int) -> bytes:
    try:
        return os.read(descriptor, 65536)
    except OSError:
        return b""


def _write(descriptor: int, data: bytes) -> None:
    """Like a board, give up on output that nobody takes."""
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:
            if not select.select([], [descriptor], [], 0.5)[1]:
                return
        except OSError:
            return


class _Process:
    """One boot of the interpreter, and what its output shows of its state."""

    def __init__(self, boot: Boot, folder: Path, *, run_main: bool) -> None:
        self.line, terminal = os.openpty()
        tty.setraw(terminal)
        mode = termios.tcgetattr(terminal)
        mode[tty.LFLAG] |= termios.ISIG | termios.NOFLSH
        disabled = bytes([os.fpathconf(terminal, "PC_VDISABLE")])
        mode[tty.CC][termios.VQUIT] = mode[tty.CC][termios.VSUSP] = disabled
        termios.tcsetattr(terminal, termios.TCSANOW, mode)
        os.set_blocking(self.line, False)
        second_input = os.open(os.ttyname(terminal), os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        self.power, power = os.pipe()
        command, others = boot(second_input, power, run_main)
        inherited = [second_input, power, *others]
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _TAKE_TERMINAL, *command],
                stdin=terminal,
                stdout=terminal,
                stderr=terminal,
                pass_fds=inherited,
                cwd=folder,
                start_new_session=True,
            )
        finally:
            for descriptor in (terminal, *inherited):
                os.close(descriptor)
        self.booted = False
        self.at_repl = False
        self.raw_repl = False
        self.muted = not run_main  # the friendly REPL's banner, on the way back to the raw one
        self.deaf_until = 0.0
        self.tail = b""

    def note(self, output: bytes) -> None:
        text = self.tail[-len(_RAW_BANNER) :] + output
        self.tail = (self.tail + output)[-2000:]
        prompt, banner = text.rfind(_PROMPT), text.rfind(_RAW_BANNER)
        if prompt != banner:
            self.at_repl, self.raw_repl = True, banner > prompt
        if self.at_repl and text.endswith((_PROMPT, *_RAW_PROMPTS)):
            self.deaf_until = 0.0

    def end(self) -> None:
        self.process.kill()
        os.close(self.line)
        os.close(self.power)
        self.process.wait()


class Relay:
    def __init__(self, boot: Boot, folder: Path) -> None:
        self._boot = boot
        self._folder = folder
        self._host, self._port = os.openpty()
        tty.setraw(self._port)
        os.set_blocking(self._host, False)
        self.port = os.ttyname(self._port)
        self.boots = 0
        self._failure: str | None = None
        self._changed = threading.Condition()
        self._waiting = b""  # input that the interpreter is not ready for
        self._orders, self._order = os.pipe()
        self._thread = threading.Thread(target=self._run, name="virtual board", daemon=True)
        self._thread.start()
        try:
            self._wait_for_boot(1)
        except BaseException:
            self.close()
            raise

    def reset(self) -> None:
        boot = self.boots + 1
        os.write(self._order, b"X")
        self._wait_for_boot(boot)

    def wait(self) -> None:
        """Block for as long as the board runs."""
        self._thread.join()
        self._wait_for_boot(self.boots + 1)

    def close(self) -> None:
        os.write(self._order, b"Q")
        self._thread.join()
        for descriptor in (self._host, self._port, self._orders, self._order):
            os.close(descriptor)

    def _wait_for_boot(self, boot: int) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.boots >= boot or self._failure, _BOOT_TIMEOUT_S)
        if self.boots < boot:
            raise SparsebeatError(f"The virtual board did not start: {self._failure or 'no sign of life'}.")

    def _run(self) -> None:
        run_main = True
        try:
            while True:
                with contextlib.ExitStack() as stack:
                    board = _Process(self._boot, self._folder, run_main=run_main)
                    stack.callback(board.end)
                    cause = self._relay(board, stack.enter_context(selectors.SelectSelector()))
                if cause == b"Q":
                    return
                if not board.booted and not cause:
                    raise OSError(" ".join(board.tail.decode(errors="replace").split()[-40:]))
                soft = not cause and board.at_repl
                run_main = not (soft and board.raw_repl)
                if not soft:
                    self._waiting = b""
                _write(self._host, _SOFT_REBOOT if soft else _POWER_ON_NOISE)
        except OSError as error:
            with self._changed:
                self._failure = str(error) or "the interpreter ended at once"
                self._changed.notify_all()

    def _relay(self, board: _Process, selector: selectors.BaseSelector) -> bytes:
        """Carry bytes until this boot ends: by reset (X), for good (Q), or with its process (empty)."""
        for descriptor in (board.line, board.power, self._host, self._orders):
            selector.register(descriptor, selectors.EVENT_READ)
        while True:
            ready = {key.fd for key, _ in selector.select(0.02 if self._waiting else None)}
            if self._orders in ready:
                return os.read(self._orders, 1)
            if board.line in ready and (output := _read(board.line)):
                self._from_board(board, output)
            elif board.power in ready:
                if (cause := os.read(board.power, 1)) != b"R":
                    self._from_board(board, _read(board.line))
                    return cause
                board.booted = True
                with self._changed:
                    self.boots += 1
                    self._changed.notify_all()
            if self._host in ready:
                self._waiting = (self._waiting + _read(self._host))[:65536]
            if self._waiting and board.booted and not board.muted and time.monotonic() >= board.deaf_until:
                self._to_board(board)

    def _from_board(self, board: _Process, output: bytes) -> None:
        board.note(output)
        if not board.muted:
            _write(self._host, output)
        elif board.at_repl:
            board.muted = False
            _write(board.line, _CTRL_A)

    def _to_board(self, board: _Process) -> None:
        data, interrupt, self._waiting = self._waiting.partition(_CTRL_C)
        if interrupt and board.raw_repl and not board.tail.endswith(_RAW_PROMPTS):
            # Code run from the raw REPL finds the terminal's signals turned off.
            _write(board.line, data)
            board.process.send_signal(signal.SIGINT)
        else:
            _write(board.line, data + interrupt)
        if interrupt:
            # On its way to the prompt the interpreter throws away unread input, so the rest must wait.
            board.deaf_until = time.monotonic() + (0.1 if board.at_repl else 3)
