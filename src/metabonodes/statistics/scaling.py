"""Centring and scaling of the columns of a matrix with gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from metabonodes.progress import Progress, no_progress

Scaling = Literal["centre", "pareto", "unit_variance"]

_CELLS_AT_ONCE = 2**17  # 1 MB, which stays in the processor's cache
_NARROWEST_CHUNK = 64
_ROUNDING = 1e-12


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


def column_chunks(
    shape: tuple[int, ...], progress: Progress = no_progress, cells: int = _CELLS_AT_ONCE
) -> Iterator[slice]:
    """Runs of columns that are small enough for temporary copies not to matter."""
    width = max(cells // max(shape[0], 1), _NARROWEST_CHUNK)
    for start in range(0, shape[1], width):
        progress(start / shape[1])
        yield slice(start, start + width)


def divide(numerator: np.ndarray | float, denominator: np.ndarray | float) -> np.ndarray:
    """The quotient where the denominator is positive, and NaN elsewhere."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def centred_columns(
    values: np.ndarray, rows: np.ndarray | slice, columns: slice
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """A centred copy of a chunk with 0 in its gaps, its means, and ones where it has values (None if complete)."""
    chunk = values[rows, columns]
    ones = np.ones(len(chunk))
    mean = divide(ones @ chunk, len(chunk))
    if np.isnan(mean).any():
        has = chunk == chunk
        # Zeroing the bits is several times quicker than np.where, whose branches scattered gaps defeat.
        chunk, present = (chunk.view(f"i{chunk.itemsize}") * has).view(chunk.dtype), has.astype(chunk.dtype)
        mean = divide(ones @ chunk, ones @ present)
        chunk -= np.nan_to_num(mean)
        chunk *= present
        return chunk, mean, present
    return chunk - mean, mean, None


def is_constant(squares: np.ndarray, count: np.ndarray | int, mean: np.ndarray) -> np.ndarray:
    """Whether sums of squares about the mean are no more than arithmetic leaves over from a constant."""
    return ~(squares > count * (_ROUNDING * mean) ** 2)


def column_moments(values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Moments:
    """The moments of samples x variables, over the values that `rows` have."""
    count, mean, squares = np.zeros((3, values.shape[1]))
    for columns in column_chunks(values.shape):
        chunk, mean[columns], present = centred_columns(values, rows, columns)
        count[columns] = len(chunk) if present is None else np.ones(len(chunk)) @ present
        squares[columns] = np.einsum("ij,ij->j", chunk, chunk)
    squares[is_constant(squares, count, mean)] = 0
    return Moments(count, mean, np.sqrt(squares / np.maximum(count - 1, 1)))


def column_medians(chunk: np.ndarray) -> np.ndarray:
    """The median of the values that each column has. np.nanmedian is slower, and warns about empty columns."""
    ordered, counts = np.sort(chunk, axis=0), np.isfinite(chunk).sum(axis=0)
    columns = np.arange(chunk.shape[1])
    return (ordered[np.maximum(counts - 1, 0) // 2, columns] + ordered[counts // 2, columns]) / 2


def scale_in_place(values: np.ndarray, scaling: Scaling, moments: Moments | None = None) -> np.ndarray:
    """Centre and scale each column by its own moments or by given ones, and return `values`. Gaps stay gaps.

    See van den Berg et al. (2006), BMC Genomics 7, 142.
    """
    moments = moments or column_moments(values)
    values -= moments.mean
    values /= moments.divisor(scaling)
    return values


def row_selector(rows: np.ndarray) -> np.ndarray | slice:
    """Indices for a mask of rows; a slice if it keeps all, which copies nothing."""
    return slice(None) if rows.all() else np.flatnonzero(rows)
