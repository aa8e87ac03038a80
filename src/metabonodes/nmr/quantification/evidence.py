"""What one spectrum says about each signal: its area, how far that can be trusted, and a picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metabonodes.nmr.quantification.line_fit import P, RegionFit
from metabonodes.nmr.quantification.locating import Expectation, Place
from metabonodes.nmr.quantification.peak_model import AREA, CENTRE, WIDTH
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import Trace

PICTURE_POINTS = 96
DETECTION_SIGMAS = 3.3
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
        grid = np.linspace(max(centre_hz - half_hz, hz[0]), min(centre_hz + half_hz, hz[-1]), PICTURE_POINTS)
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


class Clutter(NamedTuple):
    """What a signal's pattern would measure on the unassigned peaks around it: usually, and at most."""

    usual: float
    largest: float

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


def noise_error(shape: np.ndarray, noise: float) -> float:
    """The standard error of the area of a lone signal on a flat baseline."""
    varying = shape - shape.mean()
    return noise / np.sqrt(varying @ varying)


def read_fits(
    regions: Sequence[RegionFit], expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared
) -> dict[int, tuple[Reading, Picture]]:
    """The reading of each fitted signal, by its index."""
    unassigned = spectrum.trace.copy()
    for region in regions:
        known = region.fit.curves[: len(region.members)].sum(axis=0)
        # Less the line through its ends, lest the cut-off tails leave steps.
        known -= np.interp(region.hz, region.hz[[0, -1]], known[[0, -1]])
        unassigned.heights[np.rint((region.hz - unassigned.start_hz) / unassigned.step_hz).astype(int)] -= known
    return {
        index: _read(region, row, expectations[index], places[index], spectrum, unassigned)
        for region in regions
        for row, index in enumerate(region.members)
    }


def _read(
    region: RegionFit, row: int, expected: Expectation, place: Place, spectrum: Prepared, unassigned: Trace
) -> tuple[Reading, Picture]:
    fit, step_hz = region.fit, spectrum.trace.step_hz
    shape, fitted, centre_hz = fit.shapes[row], fit.parameters[row, AREA], fit.parameters[row, CENTRE]
    own, peaks = shape * fitted, fit.parameters[:, AREA] @ fit.shapes
    emphasis = shape / (shape @ shape)
    neighbours = emphasis @ (peaks - own)
    # Where a signal dominates, what the model misses is the signal's own: it is counted as an integral would count it.
    share = own / (peaks + P["share"] * np.abs(fit.baseline) + 10 * spectrum.noise)
    area = max(fitted + step_hz * (share @ fit.residual), 0.0)
    misfit = np.sqrt(
        emphasis * shape @ fit.residual**2 * (emphasis @ emphasis) * (emphasis > 0.3 * emphasis.max()).sum()
    )
    chi = np.sqrt(emphasis * shape @ (fit.residual / region.errors) ** 2)
    thermal = noise_error(shape, spectrum.noise)
    clutter = measure_clutter(expected, centre_hz, unassigned)
    statistical = max(fit.area_errors[row] * chi * np.sqrt(expected.width_hz / step_hz), 1.5 * thermal)
    parts = np.array([statistical, P["cl"] * clutter.usual, P["nb"] * neighbours, P["fl"] * area, place.doubt_area])
    error = np.sqrt(parts @ parts)
    limit = max(DETECTION_SIGMAS * 1.5 * thermal, 2 * clutter.usual, 0.2 * neighbours)
    widening = (fit.parameters[row, WIDTH] - expected.signal.extra_width_hz) / expected.width_hz
    reading = Reading(
        area,
        error,
        limit,
        centre_hz,
        overlapped=neighbours > 0.35 * area,
        ambiguous=place.is_doubtful or clutter.is_rival_to(area),
        poor_fit=misfit > 0.2 * area + 3 * thermal or abs(widening) > 0.6,
    )
    half_hz = expected.reach_hz + 6 * expected.width_hz
    return reading, Picture.of(region.hz, [region.heights, fit.baseline, own, fit.baseline + peaks], centre_hz, half_hz)
