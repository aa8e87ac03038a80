"""What one spectrum says about one signal, by either method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.trace import Trace

PICTURE_POINTS = 96
DETECTION_SIGMAS = 3.3
_PICTURE_GRID = np.linspace(-1, 1, PICTURE_POINTS)
_CLUTTER_REACH_HZ = 30.0
_COUPLING_REACH_HZ = 18.0


@dataclass(frozen=True)
class Picture:
    """`curves` holds rows of PICTURE_POINTS from `low_hz` to `high_hz`, as shares of `height`."""

    low_hz: float
    high_hz: float
    height: float
    curves: np.ndarray

    @classmethod
    def of(cls, hz: np.ndarray, curves: Sequence[np.ndarray], centre_hz: float, half_hz: float) -> "Picture":
        """The `curves`, given at `hz`, around `centre_hz`."""
        half_hz = min(half_hz, centre_hz - hz[0], hz[-1] - centre_hz)
        grid = centre_hz + half_hz * _PICTURE_GRID
        sampled = np.array([np.interp(grid, hz, curve) for curve in curves])
        height = float(np.abs(sampled).max()) or 1.0
        return cls(grid[0], grid[-1], height, (sampled / height).astype(np.float16))


class Reading(NamedTuple):
    """One signal in one spectrum, with areas in intensity x Hz. All is NaN for one that the spectrum does not cover.

    An `overlapped` area depends on how it was told from its neighbours. An `ambiguous` one may be another compound's.
    """

    area: float = np.nan
    error: float = np.nan
    limit: float = np.nan
    centre_hz: float = np.nan
    overlapped: bool = False
    ambiguous: bool = False
    poor_fit: bool = False
    jres_area: float = np.nan


class Readings(NamedTuple):
    """The fields of Reading, each as a matrix of samples x signals, with 0 or 1 for the marks."""

    area: np.ndarray
    error: np.ndarray
    limit: np.ndarray
    centre_hz: np.ndarray
    overlapped: np.ndarray
    ambiguous: np.ndarray
    poor_fit: np.ndarray
    jres_area: np.ndarray

    def of_signals(self, indices: Sequence[int]) -> "Readings":
        return Readings(*(field[:, indices] for field in self))


class Clutter(NamedTuple):
    """What a signal's pattern would measure on the unassigned peaks around it: usually, and at most."""

    usual: float
    largest: float

    def error_of(self, area: float) -> float:
        """Peaks like those around a signal also lie under it."""
        return float(np.hypot(1.2 * self.usual, 0.3 * min(self.largest, area)))

    def limit(self, noise_error: float) -> float:
        return max(DETECTION_SIGMAS * noise_error, 2 * self.usual)

    def is_rival_to(self, area: float) -> bool:
        """Whether the peak could be one line of an unknown multiplet, whose next line is at least half as tall."""
        return self.largest > 0.4 * area


def measure_clutter(expected: Expectation, centre_hz: float, unassigned: Trace) -> Clutter:
    """No blank urine exists, so the stretches to either side of a signal stand in for one."""
    stretch = max(1, round(min(expected.range_hz, 3 * expected.width_hz) / unassigned.step_hz))
    count = 2 * max(2, round(_CLUTTER_REACH_HZ / unassigned.step_hz / stretch))
    middle = count * stretch // 2
    support = expected.support(unassigned, unassigned.index(centre_hz) - middle, count * stretch)
    near = round(_COUPLING_REACH_HZ / unassigned.step_hz)
    usual = np.sort(support.reshape(count, stretch).max(axis=1))[count // 2]
    return Clutter(float(usual), float(support[max(middle - near, 0) : middle + near + 1].max()))
