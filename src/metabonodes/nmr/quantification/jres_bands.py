"""What the JRES bands say about a signal: whether a multiplet of its kind is there, and its integral."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from metabonodes.nmr.quantification.evidence import Picture
from metabonodes.nmr.quantification.locating import Expectation
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import Trace

_LINE_HZ = 4.0  # about the width of a line in a band
# Relaxation and imperfect refocusing take this much more from some signals than from the reference.
_LARGEST_LOSS = 3.0


@dataclass(frozen=True)
class Band:
    trace: Trace
    j_low_hz: float
    j_high_hz: float

    def share_of(self, expected: Expectation) -> float:
        """How much of a multiplet falls into this band, allowing for the width of its lines."""
        distance_hz, edge_hz = np.abs(expected.lines.splitting_hz), _LINE_HZ / 4
        inside = np.tanh((self.j_high_hz - distance_hz) / edge_hz) - np.tanh((self.j_low_hz - distance_hz) / edge_hz)
        mirrored = np.tanh((self.j_high_hz + distance_hz) / edge_hz) - np.tanh((self.j_low_hz + distance_hz) / edge_hz)
        return float(expected.lines.weight @ (inside + mirrored) / 2)


def ceiling(expected: Expectation, bands: Mapping[str, Band], spectrum: Prepared) -> Trace | None:
    """The largest 1D area that the JRES allows this multiplet at each shift; None where it cannot tell.

    A line of a doublet thus does not pass for a singlet, nor two singlets for a doublet.
    """
    band, centre = bands.get(expected.signal.jres_band), bands.get("center")
    low_hz, high_hz = (expected.centre_hz + side * (expected.range_hz + _LINE_HZ) for side in (-1, 1))
    if not (band and centre and band.trace.covers(low_hz, high_hz) and centre.trace.covers(-_LINE_HZ, _LINE_HZ)):
        return None
    share, reference = band.share_of(expected), spectrum.reference
    height_per_area = centre.trace.cut(-_LINE_HZ, _LINE_HZ)[1].max() / reference.area
    if share < 0.2 or reference.is_broadened or not height_per_area > 0:
        return None
    # A broader line decays sooner, in both dimensions.
    loss = _LARGEST_LOSS * (1 + expected.signal.extra_width_hz) ** 2
    hz, heights = band.trace.cut(low_hz, high_hz)
    return Trace(hz[0], band.trace.step_hz, heights * loss / (share * height_per_area))


def integrate_band(expected: Expectation, bands: Mapping[str, Band], centre_hz: float) -> tuple[float, Picture | None]:
    """The integral of the band's line at `centre_hz` above its local baseline; NaN without that band."""
    band, half_hz = bands.get(expected.signal.jres_band), 4 * _LINE_HZ
    if band is None or not band.trace.covers(centre_hz - half_hz, centre_hz + half_hz):
        return np.nan, None
    hz, heights = band.trace.cut(centre_hz - half_hz, centre_hz + half_hz)
    baseline = valley_baseline(hz, heights, centre_hz)
    fine_hz = centre_hz + np.linspace(-_LINE_HZ / 2, _LINE_HZ / 2, 17)
    area = np.interp(fine_hz, hz, heights - baseline).mean() * _LINE_HZ
    return max(float(area), 0.0), Picture.of(hz, [heights, baseline], centre_hz, half_hz)


def valley_baseline(hz: np.ndarray, heights: np.ndarray, centre_hz: float, gap_hz: float = 0.0) -> np.ndarray:
    """The straight line through the lowest point on either side, further than `gap_hz` from the centre."""
    sides = (hz <= centre_hz - gap_hz, hz > centre_hz + gap_hz)
    left, right = (int(np.where(side, heights, np.inf).argmin()) for side in sides)
    if left >= right:
        return np.full(len(hz), heights.min())
    return heights[left] + (heights[right] - heights[left]) * (hz - hz[left]) / (hz[right] - hz[left])
