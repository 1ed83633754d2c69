"""Opening the page on a running session or a finished recording."""

from __future__ import annotations

import os
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparsebeat.control.session import Session
    from sparsebeat.signals import Signal

_FAREWELL_S = 1.5


def live_view(
    session: Session, recording_path: str | Path, original: Signal | None = None
) -> AbstractContextManager[str]:
    """Serve the live page for as long as the `with` block lasts, which is given the page's address.

    `original` is a replay's input, starting at the recording's first sample. It is only ever drawn.
    """
    return _show([(recording_path, session, original)])


def live_view_of_boards(boards: Sequence[tuple[Session, str | Path]]) -> AbstractContextManager[str]:
    """Like `live_view`, with a tab for each (session, recording path)."""
    return _show([(path, session, None) for session, path in boards])


def browse(recording_path: str | Path) -> AbstractContextManager[str]:
    """Like `live_view`, for a recording that is finished or that another process is writing."""
    return _show([(recording_path, None, None)])


@contextmanager
def _show(boards: Sequence[tuple[str | Path, Session | None, Signal | None]]) -> Iterator[str]:
    from sparsebeat.view.server import serve
    from sparsebeat.view.source import Source

    sources = [Source(Path(path), session, original) for path, session, original in boards]
    with serve(sources) as url:
        if _has_browser():
            # Some browsers' commands return only when their window closes.
            threading.Thread(target=_open_browser, args=(url,), name="open browser", daemon=True).start()
        yield url
        if any(source.ended_while_watched for source in sources):
            time.sleep(_FAREWELL_S)  # The page fetches the last samples, and learns that all went well.


def _has_browser() -> bool:
    """Without a desktop, `webbrowser` would start a text browser on top of the status line."""
    return sys.platform in ("win32", "darwin") or any(
        os.environ.get(name) for name in ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")
    )


def _open_browser(url: str) -> None:
    with suppress(webbrowser.Error, OSError):  # The address is printed as well.
        webbrowser.open(url)
