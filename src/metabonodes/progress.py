"""How long computations say how far they are, and learn that they should stop."""

from collections.abc import Callable

# Called with the share done, from 0 to 1. It raises CancelledError once the user has cancelled.
Progress = Callable[[float], None]


def no_progress(_share: float) -> None:
    """The default for callers that do not watch."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The progress of one stage, which covers `start` to `end` of the whole."""
    return lambda share: progress(start + (end - start) * share)
