"""What the JRES bands say about a signal: whether one of its kind is there, what lies under it, and its integral."""

import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.locating import Ceiling, Place
from metabonodes.nmr.quantification.model import (
    CORE_WIDTHS,
    DOMINANT,
    JRES_LOSS,
    JRES_WIDTH_HZ,
    RESOLUTION_WIDTHS,
    SAME_AMOUNT,
    SHAPE_ERROR,
    Z_95,
)
from metabonodes.nmr.quantification.reading import Picture, Reading
from metabonodes.nmr.quantification.reference_peak import Reference
from metabonodes.nmr.quantification.trace import Trace, valley_baseline


class KnownSignal(NamedTuple):
    """A signal of the library as the 1D spectrum shows it."""

    expected: Expectation
    centre_hz: float
    area: float


@dataclass(frozen=True)
class Band:
    """The projection of a JRES over the distances from `j_low_hz` to `j_high_hz` from J = 0."""

    trace: Trace
    j_low_hz: float
    j_high_hz: float

    def share_of(self, expected: Expectation) -> float:
        """How much of a multiplet falls into this band, allowing for the width of its lines."""
        lines = zip(expected.lines.splitting_hz.tolist(), expected.lines.weight.tolist(), strict=True)
        return sum(weight * (self._share_at(hz) + self._share_at(-hz)) for hz, weight in lines)

    def _share_at(self, line_hz: float) -> float:
        edge_hz = RESOLUTION_WIDTHS * JRES_WIDTH_HZ
        return (math.tanh((self.j_high_hz - line_hz) / edge_hz) - math.tanh((self.j_low_hz - line_hz) / edge_hz)) / 2

    def tallest_lines(self, hz: np.ndarray) -> np.ndarray:
        """For each of `hz`, the tallest multiplet in this band that could have a line there."""
        reach = round(min(self.j_high_hz / self.trace.step_hz, len(self.trace.heights)))
        return _moved_to(hz, self.trace.all_hz, maximum_filter1d(np.fmax(self.trace.heights, 0), 1 + 2 * reach))

    def multiplets_with_a_line_at(self, hz: float) -> list[tuple[float, float]]:
        """The middle in Hz and the height of each peak that lies as far from there as this band's lines do."""
        middles_hz, heights = self._peaks
        near = slice(bisect(middles_hz, hz - self.j_high_hz), bisect(middles_hz, hz + self.j_high_hz))
        peaks = zip(middles_hz[near], heights[near], strict=True)
        return [(middle_hz, height) for middle_hz, height in peaks if abs(middle_hz - hz) > self.j_low_hz]

    @cached_property
    def _peaks(self) -> tuple[list[float], list[float]]:
        tops = find_peaks(self.trace.heights)[0]
        return self.trace.all_hz[tops].tolist(), self.trace.heights[tops].tolist()


def _moved_to(new_hz: np.ndarray, hz: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The bands share their axis, unless points were filtered out."""
    return heights if np.array_equal(new_hz, hz) else np.interp(new_hz, hz, heights)


class Jres:
    """The bands of one sample, by name. They may be absent or missing throughout, and then say nothing."""

    def __init__(self, bands: Mapping[str, Band], reference: Reference) -> None:
        self.bands = bands
        self.height_per_area = np.nan
        standard_hz = (-JRES_WIDTH_HZ, JRES_WIDTH_HZ)
        if "center" in bands and bands["center"].trace.covers(*standard_hz) and not reference.is_broadened:
            self.height_per_area = float(bands["center"].trace.cut(*standard_hz)[1].max() / reference.area)

    @cached_property
    def _tallest_lines(self) -> dict[str, np.ndarray]:
        """At the points of each band, the tallest multiplet of any band that could have a line there."""
        hz = self.bands["center"].trace.all_hz
        tallest = np.max([band.tallest_lines(hz) for band in self.bands.values()], axis=0)
        return {name: _moved_to(band.trace.all_hz, hz, tallest) for name, band in self.bands.items()}

    def ceiling(self, expected: Expectation) -> Ceiling | None:
        """What the JRES allows this multiplet in its search range; None where it cannot tell."""
        band = self.bands.get(expected.signal.jres_band)
        if not (band and self.height_per_area > 0):
            return None
        half_hz = expected.range_hz + JRES_WIDTH_HZ
        widest_hz = half_hz + expected.reach_hz + band.trace.step_hz
        if not band.trace.covers(expected.centre_hz - widest_hz, expected.centre_hz + widest_hz):
            return None
        lines_hz = sorted(set(expected.lines.splitting_hz.tolist()))
        may_cancel = any(higher - lower < JRES_WIDTH_HZ for lower, higher in pairwise(lines_hz))  # as magnitudes do
        share = band.share_of(expected)
        if may_cancel or DOMINANT * share < 1 - share:
            return None
        points = band.trace.around(expected.centre_hz, half_hz)
        tallest = self._tallest_lines[expected.signal.jres_band]
        any_kind = tallest[points]
        if reach := int(expected.reach_hz / band.trace.step_hz):
            for shift in (-reach, reach):
                any_kind = np.maximum(any_kind, tallest[points.start + shift : points.stop + shift])
        loss = JRES_LOSS * (1 + expected.signal.extra_width_hz) ** 2  # a broader line decays sooner, twice over
        area_per_height = loss / (share * self.height_per_area)
        return Ceiling(band.trace.hz(points), band.trace.heights[points] * area_per_height, any_kind * area_per_height)

    def separate(
        self,
        reading: Reading,
        expected: Expectation,
        place: Place,
        unassigned: Trace,
        known: Sequence[KnownSignal] = (),
    ) -> Reading:
        """The reading of a 1D fit, less what the JRES shows to belong to another multiplet.

        The `known` signals were in that fit, so their lines have been taken off already.
        """
        ceiling = place.jres_ceiling
        if reading.area > ceiling + reading.limit:
            if reading.area > place.jres_any_kind:
                return reading._replace(ambiguous=True)
            # The peak is of another kind, and it hides whatever smaller one there may be.
            limit = max(ceiling, reading.limit)
            return reading._replace(area=ceiling / JRES_LOSS, error=limit / Z_95, limit=limit, overlapped=True)
        is_clear_singlet = not expected.reach_hz and reading.area > reading.limit
        if not (is_clear_singlet and expected.signal.jres_band in self.bands and self.height_per_area > 0):
            return reading
        line_area = max(self._hidden_line(band, expected, reading, unassigned, known) for band in self.bands.values())
        if not line_area:
            return reading
        # A hidden line seldom lies dead centre, so the fit has given only part of it to the singlet.
        hidden = min(line_area / SAME_AMOUNT, reading.area)
        return reading._replace(
            area=reading.area - hidden,
            error=math.hypot(reading.error, hidden / Z_95),
            limit=max(reading.limit, hidden),
            overlapped=reading.overlapped or reading.area - hidden < DOMINANT * hidden,
        )

    def _hidden_line(
        self, band: Band, singlet: Expectation, reading: Reading, unassigned: Trace, known: Sequence[KnownSignal]
    ) -> float:
        """The area of an unknown multiplet's line under a singlet.

        The band gives that multiplet's middle, and the 1D shows the line's mirror image on the far side of it.
        """
        if not band.j_low_hz:
            return 0.0
        within_hz = RESOLUTION_WIDTHS * JRES_WIDTH_HZ
        hidden = 0.0
        for middle_hz, height in band.multiplets_with_a_line_at(reading.centre_hz):
            if height < SHAPE_ERROR * reading.area * self.height_per_area:
                continue
            at_middle = [each for each in known if abs(each.centre_hz - middle_hz) < JRES_WIDTH_HZ / 2]
            known_area = sum(each.area * band.share_of(each.expected) for each in at_middle)
            unknown_area = height / self.height_per_area - known_area
            mirrored = singlet.largest_support(unassigned, 2 * middle_hz - reading.centre_hz, within_hz)
            if mirrored > hidden and 2 * unknown_area > mirrored:
                told_apart = singlet.largest_support(unassigned, reading.centre_hz, 2 * within_hz)
                hidden = max(hidden, mirrored - told_apart)
        return hidden

    def integrate(self, expected: Expectation, centre_hz: float) -> tuple[float, Picture | None]:
        """The integral of the band's line at `centre_hz` above its local baseline; NaN without that band."""
        band = self.bands.get(expected.signal.jres_band)
        half_hz = CORE_WIDTHS * JRES_WIDTH_HZ
        if band is None or not band.trace.covers(centre_hz - half_hz, centre_hz + half_hz):
            return np.nan, None
        hz, heights = band.trace.cut(centre_hz - half_hz, centre_hz + half_hz)
        baseline = valley_baseline(hz, heights, centre_hz)
        inside = band.trace.share_within(np.abs(hz - centre_hz), JRES_WIDTH_HZ / 2)
        area = inside @ (heights - baseline) * band.trace.step_hz
        return max(float(area), 0.0), Picture.of(hz, [heights, baseline], centre_hz, half_hz)
