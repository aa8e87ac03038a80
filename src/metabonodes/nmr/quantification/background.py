"""The broad signals of proteins and lipids, on which the metabolites of blood stand in a NOESY and in a CPMG.

Their shapes differ between people, so they are not taken from a library. They are a penalised cubic spline (Eilers and
Marx 1996, Stat. Sci. 11, 89), fitted together with the metabolites and as supple as the spectrum shows them to be.
"""

import numpy as np
from scipy.ndimage import grey_opening, maximum_filter1d, uniform_filter1d

from metabonodes.nmr.quantification.model import BEND_SHARE, DOMINANT, KNOT_HZ
from metabonodes.nmr.quantification.trace import Trace

_METHYL_PPM = (0.75, 0.92)  # of lipids and proteins, where metabolites have few lines
_ALIPHATIC_PPM = (0.3, 4.4)  # between the standard and water
_WIDEST_LINE_PPM = 0.02  # of a metabolite, at its foot
_WIDEST_HUMP_PPM = 0.5  # of lipids; what is wider still is baseline


def broad_share(trace: Trace, spectrometer_mhz: float) -> float:
    """The area of the broad methyl signal over that of all sharp aliphatic lines; 0 where they were not measured."""
    hz, heights = trace.cut(*(ppm * spectrometer_mhz for ppm in _ALIPHATIC_PPM))
    is_methyl = (hz > _METHYL_PPM[0] * spectrometer_mhz) & (hz < _METHYL_PPM[1] * spectrometer_mhz)
    if not is_methyl.any():
        return 0.0
    broad = grey_opening(heights, max(2, round(_WIDEST_LINE_PPM * spectrometer_mhz / trace.step_hz)))
    floor = grey_opening(broad, max(2, round(_WIDEST_HUMP_PPM * spectrometer_mhz / trace.step_hz)))
    sharp_area = (heights - broad).sum()
    return float((broad - floor)[is_methyl].sum() / sharp_area) if sharp_area > 0 else 0.0


def usual_bend(unassigned: Trace, in_complex: np.ndarray, noise: float) -> np.ndarray:
    """How much the background bends from knot to knot, at each point of a spectrum without its known signals.

    Under a complex multiplet no valley reaches down to the background. There it is bridged, and held stiffer, lest it
    take the multiplet's unresolved part.
    """
    knot = max(1, round(KNOT_HZ / unassigned.step_hz))
    valleys = uniform_filter1d(grey_opening(np.nan_to_num(unassigned.heights), knot), knot)
    bridged = np.interp(np.arange(len(valleys)), (~in_complex).nonzero()[0], valleys[~in_complex])
    heights = uniform_filter1d(bridged, knot)
    padded = np.pad(heights, knot, mode="edge")
    bend = np.abs(padded[: -2 * knot] - 2 * heights + padded[2 * knot :])
    bend = BEND_SHARE * np.hypot(maximum_filter1d(bend, 2 * knot + 1), noise / np.sqrt(knot))
    return np.where(in_complex, bend / DOMINANT, bend)


def spline_terms(hz: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """The `baseline_terms` of a stretch: B-splines, then penalties that expect second differences of size `bend`."""
    n_spans = max(1, round((hz[-1] - hz[0]) / KNOT_HZ))
    spacing_hz = (hz[-1] - hz[0]) / n_spans
    knots_hz = hz[0] + spacing_hz * np.arange(-1, n_spans + 2)
    distance = np.abs(hz - knots_hz[:, None]) / spacing_hz
    splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    penalties = np.diff(np.eye(len(knots_hz)), 2) / (np.interp(knots_hz[1:-1], hz, bend))
    return np.hstack([splines, penalties])
