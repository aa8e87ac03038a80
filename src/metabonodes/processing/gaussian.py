"""Conditioning many columns, each with its own gaps, on one shared Gaussian model of the rows.

With the precision matrix P of all rows, a column with gaps M needs only the small block P[M, M]: the expected values of
its gaps are those that make (P y)[M] zero, and log det of its covariance is that of all rows plus log det P[M, M].
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metabonodes.statistics.spread import chunks


@dataclass(frozen=True)
class GapGroup:
    """Columns that have equally many gaps, so that they can be solved as one stack."""

    columns: np.ndarray  # (columns,)
    rows: np.ndarray  # (columns, gaps)

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Indexes a rows x columns matrix, giving (columns, gaps)."""
        return self.rows, self.columns[:, None]

    def blocks(self, precision: np.ndarray) -> np.ndarray:
        """P[M, M] of each column: (..., columns, gaps, gaps) from (..., rows, rows)."""
        flat = precision.reshape(*precision.shape[:-2], -1)
        return flat.take(self.rows[:, :, None] * precision.shape[-1] + self.rows[:, None, :], axis=-1)


def gap_groups(gaps: np.ndarray) -> Iterator[GapGroup]:
    """The columns of a mask that have any gap, in groups whose blocks are small in memory."""
    counts = gaps.sum(axis=0)
    for size in np.unique(counts[counts > 0]):
        columns = np.flatnonzero(counts == size)
        rows = np.nonzero(gaps[:, columns].T)[1].reshape(-1, size)
        for part in chunks(len(columns), 4 * size * size):
            yield GapGroup(columns[part], rows[part])
