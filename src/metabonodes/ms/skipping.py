"""Going on with the runs that can be used. `skipped` has the reason for each of the others, by its row."""

from collections.abc import Iterable, Sized

from metabonodes.errors import UserError
from metabonodes.parallel.outcome import Failure, Value


def sort_out(rows: Iterable[int], outcomes: Iterable[Value | Failure], skipped: dict[int, str]) -> dict[int, Value]:
    """The results by row. Failures go to `skipped`."""
    results = {}
    for row, outcome in zip(rows, outcomes, strict=True):
        if isinstance(outcome, Failure):
            skipped[row] = outcome.reason
        else:
            results[row] = outcome
    return results


def require_some(results: Sized, skipped: dict[int, str]) -> None:
    if not len(results):
        reason = skipped[min(skipped)] if skipped else "The list of runs is empty."
        raise UserError(
            f"None of the {len(skipped):,} runs can be used. The first: {reason}" if len(skipped) > 1 else reason
        )
