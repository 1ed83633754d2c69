"""The one exception that users are meant to see."""


class SparsebeatError(Exception):
    """A failure the user can act on. The message names the cause and the fix."""
