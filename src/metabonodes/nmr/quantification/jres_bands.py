"""What the JRES bands say about a signal: whether one of its kind is there, what lies under it, and its integral."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.locating import Ceiling, Place
from metabonodes.nmr.quantification.reading import Picture, Reading
from metabonodes.nmr.quantification.reference_peak import Reference
from metabonodes.nmr.quantification.trace import Trace, local_maxima, valley_baseline

_LINE_HZ = 4.0  # about the width of a line in a band
_POSITION_HZ = 1.0  # how well such a line gives a position
# Relaxation and imperfect refocusing may take this much more from a signal than from the reference.
_LARGEST_LOSS = 3.0
_LEAST_SHARE = 0.2
_RESOLVED_HZ = 3.0  # closer lines can cancel each other in a magnitude spectrum
_ABSORBED_SHARE = 0.7  # a hidden line seldom lies dead centre, so the fit has given only part of it to the singlet


@dataclass(frozen=True)
class Band:
    """The projection of a JRES over the distances from `j_low_hz` to `j_high_hz` from J = 0."""

    trace: Trace
    j_low_hz: float
    j_high_hz: float

    def share_of(self, expected: Expectation) -> float:
        """How much of a multiplet falls into this band, allowing for the width of its lines."""
        lines_hz = np.array([[1], [-1]]) * expected.lines.splitting_hz
        high, low = (np.tanh(4 * (edge_hz - lines_hz) / _LINE_HZ) for edge_hz in (self.j_high_hz, self.j_low_hz))
        return float((high - low).sum(axis=0) @ expected.lines.weight / 2)

    def tallest_lines(self, hz: np.ndarray) -> np.ndarray:
        """For each of `hz`, the tallest multiplet in this band that could have a line there."""
        heights = _running_maximum(np.nan_to_num(self.trace.heights), self.j_high_hz / self.trace.step_hz)
        return np.interp(hz, self.trace.all_hz, heights)


def _running_maximum(heights: np.ndarray, reach_points: float) -> np.ndarray:
    return maximum_filter1d(heights, 1 + 2 * round(min(reach_points, len(heights))))


class Jres:
    """The bands of one sample, by name. They may be absent or missing throughout, and then say nothing."""

    def __init__(self, bands: Mapping[str, Band], reference: Reference) -> None:
        self.bands, self.height_per_area = bands, np.nan
        if "center" in bands and bands["center"].trace.covers(-_LINE_HZ, _LINE_HZ) and not reference.is_broadened:
            self.height_per_area = bands["center"].trace.cut(-_LINE_HZ, _LINE_HZ)[1].max() / reference.area

    @cached_property
    def _tallest_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions, and the tallest multiplet of any band that could have a line at each."""
        hz = self.bands["center"].trace.all_hz
        return hz, np.max([band.tallest_lines(hz) for band in self.bands.values()], axis=0)

    def ceiling(self, expected: Expectation) -> Ceiling | None:
        """What the JRES allows this multiplet in its search range; None where it cannot tell."""
        band = self.bands.get(expected.signal.jres_band)
        low_hz, high_hz = (
            expected.centre_hz + side * (expected.range_hz + expected.reach_hz + _LINE_HZ) for side in (-1, 1)
        )
        if not (band and self.height_per_area > 0 and band.trace.covers(low_hz, high_hz)):
            return None
        is_unresolved = expected.reach_hz and np.diff(np.unique(expected.lines.splitting_hz)).min() < _RESOLVED_HZ
        if is_unresolved or (share := band.share_of(expected)) < _LEAST_SHARE:
            return None
        loss = _LARGEST_LOSS * (1 + expected.signal.extra_width_hz) ** 2  # a broader line decays sooner, twice over
        hz, heights = band.trace.cut(low_hz, high_hz)
        nearby = _running_maximum(np.interp(hz, *self._tallest_lines), expected.reach_hz / band.trace.step_hz)
        area_per_height = loss / (share * self.height_per_area)
        return Ceiling(hz, heights * area_per_height, nearby * area_per_height)

    def separate(self, reading: Reading, expected: Expectation, place: Place, unassigned: Trace) -> Reading:
        """The reading of a 1D fit, less what the JRES shows to belong to another multiplet."""
        ceiling = place.jres_ceiling
        if reading.area > ceiling + reading.limit:
            if reading.area > place.jres_any_kind:
                return reading._replace(ambiguous=True)
            # The peak is of another kind, and it hides whatever smaller one there may be.
            limit = max(ceiling, reading.limit)
            return reading._replace(area=ceiling / _LARGEST_LOSS, error=limit / 2, limit=limit, overlapped=True)
        if expected.reach_hz or expected.signal.jres_band not in self.bands or not self.height_per_area > 0:
            return reading
        hidden = max(self._hidden_line(band, expected, reading.centre_hz, unassigned) for band in self.bands.values())
        hidden = min(_ABSORBED_SHARE * hidden, reading.area)
        return reading._replace(
            area=reading.area - hidden,
            error=np.hypot(reading.error, 0.4 * hidden),
            limit=max(reading.limit, hidden),
            overlapped=reading.overlapped or hidden > 0.25 * reading.area,
        )

    def _hidden_line(self, band: Band, singlet: Expectation, centre_hz: float, unassigned: Trace) -> float:
        """The area of another multiplet's line under a singlet.

        The band gives that multiplet's middle, and the 1D shows the line's mirror image on the far side of it.
        """
        if not band.j_low_hz:
            return 0.0
        reach_hz = band.j_high_hz + _LINE_HZ
        hz, heights = band.trace.cut(centre_hz - reach_hz, centre_hz + reach_hz)
        hidden = 0.0
        for top in local_maxima(heights, 0.0):
            if not band.j_low_hz < abs(hz[top] - centre_hz) < band.j_high_hz:
                continue
            mirrored = singlet.largest_support(unassigned, 2 * hz[top] - centre_hz, 1.5 * _POSITION_HZ)
            if heights[top] > 0.5 * mirrored * self.height_per_area:
                hidden = max(hidden, mirrored - singlet.largest_support(unassigned, centre_hz, 3 * _POSITION_HZ))
        return hidden

    def integrate(self, expected: Expectation, centre_hz: float) -> tuple[float, Picture | None]:
        """The integral of the band's line at `centre_hz` above its local baseline; NaN without that band."""
        band, half_hz = self.bands.get(expected.signal.jres_band), 4 * _LINE_HZ
        if band is None or not band.trace.covers(centre_hz - half_hz, centre_hz + half_hz):
            return np.nan, None
        hz, heights = band.trace.cut(centre_hz - half_hz, centre_hz + half_hz)
        baseline = valley_baseline(hz, heights, centre_hz)
        inside = np.clip((_LINE_HZ / 2 - np.abs(hz - centre_hz)) / band.trace.step_hz + 0.5, 0, 1)
        area = inside @ (heights - baseline) * band.trace.step_hz
        return max(float(area), 0.0), Picture.of(hz, [heights, baseline], centre_hz, half_hz)
