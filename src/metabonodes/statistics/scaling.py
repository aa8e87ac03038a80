"""Centring and scaling of the columns of a matrix with gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

Scaling = Literal["centre", "pareto", "unit_variance"]

_CELLS_AT_ONCE = 2**20
_ROUNDING = 1e-12  # a spread below this share of the mean is left over from arithmetic on a constant


@dataclass(frozen=True)
class Moments:
    """For each column: how many values it has, their mean (NaN for none) and their SD (0 if constant or single)."""

    count: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray

    def divisor(self, scaling: Scaling) -> np.ndarray:
        """What centred columns are divided by. It is infinite for constant ones, which so become exactly 0."""
        power = {"centre": 0.0, "pareto": 0.5, "unit_variance": 1.0}[scaling]
        return np.where(self.deviation > 0, self.deviation**power, np.inf)


def column_chunks(shape: tuple[int, ...]) -> Iterator[slice]:
    """Runs of columns that are small enough for temporary copies not to matter."""
    width = max(_CELLS_AT_ONCE // max(shape[0], 1), 1)
    return (slice(start, start + width) for start in range(0, shape[1], width))


def divide(numerator: np.ndarray | float, denominator: np.ndarray | float) -> np.ndarray:
    """The quotient where the denominator is positive, and NaN elsewhere."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def column_moments(values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Moments:
    """The moments of samples x variables, over the values that `rows` have."""
    count, mean, deviation = np.zeros((3, values.shape[1]))
    for columns in column_chunks(values.shape):
        chunk = np.array(values[rows, columns], dtype=np.float64)
        gaps = np.isnan(chunk)
        chunk[gaps] = 0
        count[columns] = len(chunk) - gaps.sum(axis=0)
        mean[columns] = divide(chunk.sum(axis=0), count[columns])
        chunk -= mean[columns]
        chunk[gaps] = 0
        deviation[columns] = np.sqrt(np.einsum("ij,ij->j", chunk, chunk) / np.maximum(count[columns] - 1, 1))
    deviation[deviation <= _ROUNDING * np.abs(mean)] = 0
    return Moments(count, mean, deviation)


def scale_in_place(values: np.ndarray, scaling: Scaling, moments: Moments | None = None) -> np.ndarray:
    """Centre and scale each column by its own moments or by given ones, and return `values`. Gaps stay gaps.

    See van den Berg et al. (2006), BMC Genomics 7, 142.
    """
    moments = moments or column_moments(values)
    values -= moments.mean
    values /= moments.divisor(scaling)
    return values
