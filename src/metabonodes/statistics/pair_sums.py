"""Order statistics of the sums of all pairs of values, without forming them all.

Hodges and Lehmann's estimates are such statistics. With both sides sorted, the pairs below any limit are a run of
partners for each value, so bisection finds the one of a given rank in n log n steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_SORTED_WHOLE = 2**15  # up to so many pairs, sorting them all is quicker
_LISTED = 2**12


class _Band(NamedTuple):
    """The sums from `low` to `high`: for each first value, those with the partners `starts` up to `ends`."""

    starts: np.ndarray
    ends: np.ndarray
    ranks: range
    low: float = -np.inf
    high: float = np.inf
    is_tight: bool = False  # `low` and `high` are among the sums


@dataclass(frozen=True)
class PairSums:
    """The sums `first[i] + second[j]` for all j from `starts[i]` on. Both arrays rise."""

    first: np.ndarray
    second: np.ndarray
    starts: np.ndarray

    def __len__(self) -> int:
        return len(self.first) * len(self.second) - int(self.starts.sum())

    def count_positive(self) -> float:
        """A sum of zero counts half."""
        before = (np.maximum(self.second.searchsorted(-self.first, side), self.starts) for side in ("left", "right"))
        return len(self.first) * len(self.second) - sum(int(ends.sum()) for ends in before) / 2

    def ranked(self, ranks: Sequence[int]) -> np.ndarray:
        """The sums at these places of their rising order, counted from 0."""
        if len(self.first) * len(self.second) > _SORTED_WHOLE:
            found = self._select(ranks)
            return np.array([found[rank] for rank in ranks])
        sums = np.add.outer(self.first, self.second)
        sums = sums[np.arange(len(self.second)) >= self.starts[:, None]] if self.starts.any() else sums.ravel()
        sums.sort()
        return sums[ranks]

    def _select(self, ranks: Sequence[int]) -> dict[int, float]:
        found: dict[int, float] = {}
        skipped, everything = int(self.starts.sum()), np.full(len(self.first), len(self.second))
        bands = [self._tightened(_Band(self.starts, everything, range(len(self))))]
        while bands:
            band = bands.pop()
            if not (wanted := [rank for rank in ranks if rank in band.ranks]):
                continue
            if len(band.ranks) <= _LISTED:
                sums = np.sort(self._listed(band))
                found |= {rank: sums[rank - band.ranks.start] for rank in wanted}
                continue
            middle = (band.low + band.high) / 2
            cuts = np.maximum(self.second.searchsorted(middle - self.first, "right"), self.starts)
            if 0 < (n_lower := int(cuts.sum()) - skipped - band.ranks.start) < len(band.ranks):
                bands.append(_Band(band.starts, cuts, band.ranks[:n_lower], band.low, middle))
                bands.append(_Band(cuts, band.ends, band.ranks[n_lower:], middle, band.high))
            elif band.is_tight:  # its sums are tied, or differ by rounding alone
                found |= dict.fromkeys(wanted, band.low)
            else:
                bands.append(self._tightened(band))
        return found

    def _tightened(self, band: _Band) -> _Band:
        left = band.ends > band.starts
        lowest, highest = (self.first[left] + self.second[partners[left]] for partners in (band.starts, band.ends - 1))
        return band._replace(low=float(lowest.min()), high=float(highest.max()), is_tight=True)

    def _listed(self, band: _Band) -> np.ndarray:
        sizes = band.ends - band.starts
        partners = np.arange(len(band.ranks)) + np.repeat(band.ends - sizes.cumsum(), sizes)
        return np.repeat(self.first, sizes) + self.second[partners]
