"""One spectrum on an even axis in Hz, which is the form that all quantification works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from metabonodes.errors import UserError

MAX_POINTS = 4_000_000
_ON_A_POINT = 0.01  # steps: closer than this needs no interpolation
_WIDEST_BRIDGE = 2.5  # steps: a single missing point is interpolated
_GAUSS_REACH = 1.3  # widths at half height, which is three standard deviations
_BINOMIAL = np.array([1, 2, 1]) / 4


@dataclass(frozen=True)
class Trace:
    """`heights` at `start_hz`, `start_hz + step_hz` and so on, rising with ppm. Gaps are NaN."""

    start_hz: float
    step_hz: float
    heights: np.ndarray

    @classmethod
    def from_points(cls, ppm: np.ndarray, heights: np.ndarray, spectrometer_mhz: float) -> Self:
        """From two or more points in rising order of ppm, which need not be even and may have gaps."""
        hz = ppm * spectrometer_mhz
        steps_hz = np.diff(hz)
        is_even = np.ptp(steps_hz) < _ON_A_POINT * steps_hz[0]
        step_hz = float(steps_hz.mean() if is_even else np.median(steps_hz))
        if not 0 < hz[-1] - hz[0] < MAX_POINTS * step_hz:
            raise UserError(f"The ppm axis has repeats, or spans more than {MAX_POINTS:,} points. Import it again.")
        places = (hz - hz[0]) / step_hz
        measured = np.isfinite(heights)
        grid = np.arange(round(places[-1]) + 1)
        if (
            len(grid) == len(hz)
            and np.abs(places - grid).max() < _ON_A_POINT
            and (measured.all() or not measured.any())
        ):
            return cls(float(hz[0]), step_hz, heights)
        even = np.full(len(grid), np.nan)
        if measured.sum() > 1:
            places = places[measured]
            heights = heights[measured]
            after = np.clip(np.searchsorted(places, grid), 1, len(places) - 1)
            before_gap = grid - places[after - 1]
            after_gap = places[after] - grid
            bridged = (before_gap + after_gap < _WIDEST_BRIDGE) & (np.minimum(before_gap, after_gap) > 0)
            known = bridged | (np.minimum(np.abs(before_gap), np.abs(after_gap)) < _ON_A_POINT)
            even[known] = np.interp(grid[known], places, heights)
        return cls(float(hz[0]), step_hz, even)

    def between(self, low_hz: float, high_hz: float) -> slice:
        """The points from `low_hz` to `high_hz`, as far as there are any."""
        size = len(self.heights)
        first = self.index(low_hz)
        end = self.index(high_hz) + 1
        if 0 <= first <= end <= size:
            return slice(first, end)
        return slice(min(max(first, 0), size), min(max(end, 0), size))

    def around(self, centre_hz: float, half_hz: float) -> slice:
        return self.between(centre_hz - half_hz, centre_hz + half_hz)

    def index(self, hz: float) -> int:
        return round(float(hz - self.start_hz) / self.step_hz)

    def hz(self, points: slice) -> np.ndarray:
        return self.all_hz[points]

    @cached_property
    def all_hz(self) -> np.ndarray:
        return self.start_hz + self.step_hz * np.arange(len(self.heights), dtype=float)

    def measured(self, low_hz: float, high_hz: float) -> slice | np.ndarray:
        """The same points as `between`, less those in gaps."""
        points = self.between(low_hz, high_hz)
        return points.start + np.isfinite(self.heights[points]).nonzero()[0] if self._has_gaps else points

    def cut(self, low_hz: float, high_hz: float) -> tuple[np.ndarray, np.ndarray]:
        """Positions and heights of the measured points from `low_hz` to `high_hz`."""
        points = self.measured(low_hz, high_hz)
        return self.all_hz[points].copy(), self.heights[points].copy()

    def covers(self, low_hz: float, high_hz: float) -> bool:
        """Whether every point from `low_hz` to `high_hz` was measured."""
        first = self.index(low_hz)
        last = self.index(high_hz)
        is_inside = first >= 0 and last < len(self.heights)
        return is_inside and not (self._has_gaps and self._gaps_before.item(last + 1) > self._gaps_before.item(first))

    @cached_property
    def _has_gaps(self) -> bool:
        return bool(np.isnan(self.heights).any())

    @cached_property
    def _gaps_before(self) -> np.ndarray:
        return np.concatenate([[0], np.isnan(self.heights).cumsum()])

    def share_within(self, distances_hz: np.ndarray, reach_hz: float) -> np.ndarray:
        """How much of its step each point at these distances has within the reach."""
        return np.clip((reach_hz - distances_hz) / self.step_hz + 1 / 2, 0, 1)

    def padded(self, first: int, count: int) -> np.ndarray:
        """`count` heights from index `first` on, with NaN beyond the ends."""
        if first >= 0 and first + count <= len(self.heights):
            return self.heights[first : first + count]
        indices = np.arange(first, first + count)
        inside = (indices >= 0) & (indices < len(self.heights))
        return np.where(inside, self.heights.take(indices, mode="clip"), np.nan)

    def coarsened(self, factor: int) -> Self:
        """Every `factor` points averaged into one."""
        heights = self.heights[: len(self.heights) // factor * factor]
        mean = sum(heights[first::factor] for first in range(factor)) / factor
        return type(self)(self.start_hz + self.step_hz * (factor - 1) / 2, self.step_hz * factor, np.asarray(mean))

    def smoothed(self, width_hz: float) -> Self:
        """Convolved with a Gaussian of this full width at half height, which keeps all areas."""
        half = round(_GAUSS_REACH * width_hz / self.step_hz)
        kernel = 0.5 ** (2 * self.step_hz * np.arange(-half, half + 1) / width_hz) ** 2
        return replace(
            self, heights=np.convolve(self.padded(-half, len(self.heights) + 2 * half), kernel / kernel.sum(), "valid")
        )

    def copy(self) -> Self:
        return replace(self, heights=self.heights.copy())


def local_maxima(values: np.ndarray, floor: np.ndarray | float) -> np.ndarray:
    """The indices of the maxima above `floor`, tallest first. The ends count, for peaks that lie just outside."""
    is_top = values > floor
    if not len(above := is_top.nonzero()[0]):
        return above
    rising = values[1:] > values[:-1]
    is_top[1:] &= rising
    is_top[:-1] &= ~rising
    tops = is_top.nonzero()[0]
    return tops[(-values[tops]).argsort(kind="stable")]


def largest(values: np.ndarray) -> float:
    """For a few hundred values, this takes a fifth of the time of `max`."""
    return values.item(values.argmax())


def smoothed(values: np.ndarray) -> np.ndarray:
    """By the weights 1:2:1, so that one point makes no peak."""
    return np.correlate(values, _BINOMIAL, "full")[1:-1]


def valley_baseline(hz: np.ndarray, heights: np.ndarray, centre_hz: float, gap_hz: float = 0.0) -> np.ndarray:
    """The straight line through the lowest point on either side, further than `gap_hz` from the centre."""
    sides = (hz <= centre_hz - gap_hz, hz > centre_hz + gap_hz)
    left, right = (int(np.where(side, heights, np.inf).argmin()) for side in sides)
    if left >= right:
        return np.full(len(hz), heights.min())
    return heights[left] + (heights[right] - heights[left]) * (hz - hz[left]) / (hz[right] - hz[left])
