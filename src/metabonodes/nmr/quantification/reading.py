"""What one spectrum says about one signal, by either method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.matching import resampled
from metabonodes.nmr.quantification.model import (
    CORE_WIDTHS,
    DETECTION_SIGMAS,
    DOMINANT,
    LARGEST_COUPLING_HZ,
    MAIN_LINE,
    NEIGHBOURHOOD_HZ,
    SAME_AMOUNT,
    Z_95,
)
from metabonodes.nmr.quantification.trace import Trace, largest

PICTURE_POINTS = 96
_PICTURE_GRID = np.linspace(-1, 1, PICTURE_POINTS)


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
        half_hz = min(half_hz, centre_hz - hz.item(0), hz.item(-1) - centre_hz)
        grid = centre_hz + half_hz * _PICTURE_GRID
        sampled = resampled(hz, np.array(curves, float), grid)
        height = largest(np.abs(sampled)) or 1.0
        return cls(centre_hz - half_hz, centre_hz + half_hz, height, (sampled / height).astype(np.float16))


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


class LocalBlank(NamedTuple):
    """What a signal's pattern measures on the unassigned peaks around it, as areas.

    No blank urine or blood exists, so the stretches to either side of a signal stand in for one.
    """

    usual: float
    largest: float  # within one coupling of the signal
    candidate: float = 0.0  # the largest at any place that the signal could have
    candidate_hz: float = np.nan

    def error_of(self, area: float) -> float:
        """Peaks like those around a signal also lie under it."""
        usual = SAME_AMOUNT * self.usual  # most are broader than the filter, which reads them low
        return math.hypot(usual, min(self.largest, area) / DOMINANT)

    def limit(self, noise_error: float) -> float:
        return max(DETECTION_SIGMAS * noise_error, Z_95 * self.usual)

    def casts_doubt_on(self, area: float) -> bool:
        """Whether the peak could be one line of an unknown multiplet, or the signal could be another peak."""
        return self.largest > MAIN_LINE * area or self.candidate > DOMINANT * area


def measure_blank(expected: Expectation, centre_hz: float, unassigned: Trace) -> LocalBlank:
    """The usual peak is the median of the largest ones in stretches as long as the signal's own search."""
    step_hz = unassigned.step_hz
    stretch = max(1, round(min(expected.range_hz, CORE_WIDTHS * expected.width_hz) / step_hz))
    n_stretches = 2 * max(2, round(NEIGHBOURHOOD_HZ / step_hz / stretch))
    reach = n_stretches * stretch // 2
    near = min(round(LARGEST_COUPLING_HZ / step_hz), reach - 1)
    centre = unassigned.index(centre_hz)
    lowest, highest = map(unassigned.index, expected.possible_hz)
    first = min(centre - reach, lowest)
    support = expected.support(unassigned, first, max(centre + reach, highest + 1) - first)
    middle = centre - first
    stretches = support[middle - reach : middle + reach].reshape(n_stretches, stretch)
    candidate = lowest + int(support[lowest - first : highest + 1 - first].argmax())
    return LocalBlank(
        usual=sorted(np.maximum.reduce(stretches, 1).tolist())[n_stretches // 2],
        largest=largest(support[middle - near : middle + near + 1]),
        candidate=support.item(candidate - first),
        candidate_hz=unassigned.start_hz + step_hz * candidate,
    )


Clutter = LocalBlank  # the name in 0.1.0
measure_clutter = measure_blank  # the name in 0.1.0
