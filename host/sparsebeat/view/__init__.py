"""A recording in the browser: live, finished, or as a report."""

from sparsebeat.view.live import browse, live_view, live_view_of_boards

__all__ = ["browse", "live_view", "live_view_of_boards"]
