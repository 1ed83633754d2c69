"""What the terminal and the browser show while a replay runs."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from sparsebeat.cli.common import notice
from sparsebeat.control.session import Session
from sparsebeat.replaying import Watcher
from sparsebeat.signals import Signal

_LOGGED_STEPS = 4


class Terminal(Watcher):
    def __init__(
        self, signal: Signal, *, realtime: bool, view: bool, json: bool, save_model: Path | None = None
    ) -> None:
        self._signal, self._realtime, self._view, self._json = signal, realtime, view, json
        self._save_model = save_model
        console = Console(stderr=True)
        self._progress = Progress(console=console, transient=True, disable=not console.is_interactive)
        self._task = self._progress.add_task("Replaying", total=len(signal.counts))
        self._logged = 0

    def notice(self, text: str) -> None:
        notice(text)

    @contextmanager
    def watch(self, session: Session) -> Iterator[None]:
        with ExitStack() as stack:
            if self._view:
                from sparsebeat.view import live_view

                url = stack.enter_context(live_view(session, session.path, self._signal))
                print(f"Live view: {url}", file=sys.stderr if self._json else sys.stdout, flush=True)
            if self._realtime:
                from sparsebeat.cli.status_line import status_line

                stack.enter_context(status_line([session]))
            elif not self._progress.disable:
                stack.enter_context(self._progress)
            yield
        if self._save_model:
            session.model.save(self._save_model, force=True)  # the command has checked

    def fed(self, samples: int) -> None:
        self._progress.update(self._task, completed=samples)
        step = _LOGGED_STEPS * samples // len(self._signal.counts)
        if self._progress.disable and not self._realtime and step > self._logged:
            self._logged = step
            notice(f"Replayed {100 * step // _LOGGED_STEPS}%")
