"""What can go wrong, in words that a user can act on."""

from collections.abc import Iterable


class UserError(Exception):
    """A fault in the user's data or settings. The message names the file, sample or setting, and the remedy."""


class CancelledError(Exception):
    """The user stopped the run."""


def name_some(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names and count the rest: 'a', 'b' and 7 more."""
    quoted = [f"'{name}'" for name in names]
    rest = len(quoted) - most
    return ", ".join(quoted[:most]) + (f" and {rest} more" if rest > 0 else "")


def counted(number: int, singular: str, plural: str = "") -> str:
    """A number with its noun: 1 sample, 1,200 samples."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"
