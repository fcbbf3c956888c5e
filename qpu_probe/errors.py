"""The exception and the warning that users see."""

from collections.abc import Iterable


class ProbeError(ValueError):
    """A problem that the user can fix. Its message is one line: the cause, then the fix."""


class ProbeWarning(UserWarning):
    """The result stands, with a caveat."""


def name_some(items: Iterable[object], limit: int = 8) -> str:
    """List items in a message, keeping it to one line."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
