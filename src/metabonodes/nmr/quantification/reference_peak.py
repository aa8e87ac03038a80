"""The peak of TSP or DSS: its area, and the line shape that the shim gave to every signal of the sample."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, grey_opening
from scipy.signal import find_peaks

from metabonodes.errors import UserError
from metabonodes.nmr.noise import noise_level
from metabonodes.nmr.quantification.background import broad_share
from metabonodes.nmr.quantification.line_shape import fit_standard, shape_of_alanine, smoothed_line
from metabonodes.nmr.quantification.model import (
    BLOOD_BROAD_SHARE,
    BROADENED,
    CORE_WIDTHS,
    DOMINANT,
    LARGEST_COUPLING_HZ,
    NEIGHBOURHOOD_HZ,
    POINTS_PER_WIDTH,
    SAME_AMOUNT,
    SMOOTHING_HZ,
    STANDARD_STRAY_PPM,
    STRONG_SIGMAS,
    USUAL_WIDTH_HZ,
    WIDTH_SAMPLE_LINES,
)
from metabonodes.nmr.quantification.peak_model import Lines
from metabonodes.nmr.quantification.trace import Trace

REFERENCE_PROTONS = 9
_DSS_METHYLENE_PPM = 0.63
_DSS_METHYLENE_PROTONS = 2
_NO_NOISE = float(np.finfo(np.float32).eps)  # of the tallest peak; a computed spectrum must still give finite weights


@dataclass(frozen=True)
class Reference:
    """`area` is in intensity x Hz, without the carbon-13 satellites, which no signal's area includes either."""

    shape: Lines
    width_hz: float
    area: float
    area_error: float
    is_broadened: bool


class _Peak(NamedTuple):
    hz: float
    height: float
    width_hz: float
    top_width_hz: float  # of the tallest line alone, where a bad shim has split the peak


@dataclass(frozen=True)
class Prepared:
    """A spectrum with no more points than its lines need. `noise` is that of white noise with the same integrals."""

    trace: Trace
    noise: float
    reference: Reference
    broad_share: float = 0.0
    has_background: bool = False  # of proteins and lipids


def prepare(trace: Trace, spectrometer_mhz: float) -> Prepared:
    """Smooth, and measure noise, background and reference peak.

    Where that peak is missing or broadened by protein, the line shape is taken from alanine in blood, and else from
    the width of the sample's narrow lines.
    """
    span = max(1, round(USUAL_WIDTH_HZ / trace.step_hz))
    noise_density = noise_level(trace.coarsened(span).heights) * np.sqrt(span * trace.step_hz)
    if noise_density > _NO_NOISE * _tallest(trace):
        trace = _without_blanked(trace)
    trace = trace.smoothed(SMOOTHING_HZ)
    if not (tallest := _tallest(trace)):
        raise UserError("The spectrum is empty.")
    noise = float(np.fmax(noise_density / np.sqrt(trace.step_hz), _NO_NOISE * tallest))
    peak = _find_peak(trace, spectrometer_mhz, noise)
    narrow_hz = _narrow_width_hz(trace, noise)
    is_broadened = peak is not None and peak.top_width_hz > BROADENED * narrow_hz
    width_hz = peak.width_hz if peak and not is_broadened else narrow_hz
    if np.isnan(width_hz):
        width_hz = max(USUAL_WIDTH_HZ, 2 * trace.step_hz)
    factor = max(1, min(int(width_hz / POINTS_PER_WIDTH / trace.step_hz), len(trace.heights)))
    trace = trace.coarsened(factor)
    noise /= factor**0.5

    standard = fit_standard(trace, peak.hz, peak.height, peak.width_hz, noise) if peak else (None, np.nan, np.nan)
    shape, area, area_error = standard
    broad = broad_share(trace, spectrometer_mhz)
    is_blood = broad > BLOOD_BROAD_SHARE
    if shape is None or is_broadened:
        of_alanine = shape_of_alanine(trace, spectrometer_mhz, width_hz, noise) if is_blood else None
        shape, width_hz = of_alanine or (smoothed_line(width_hz), width_hz)
    return Prepared(trace, noise, Reference(shape, float(width_hz), area, area_error, is_broadened), broad, is_blood)


def looks_like_dss(trace: Trace, spectrometer_mhz: float) -> bool:
    """DSS, unlike TSP, has a multiplet of two protons at 0.63 ppm beside its nine at 0 ppm."""
    areas = []
    for centre_hz in (0.0, _DSS_METHYLENE_PPM * spectrometer_mhz):
        with_flanks_hz = (centre_hz - NEIGHBOURHOOD_HZ, centre_hz + NEIGHBOURHOOD_HZ)
        if not trace.covers(*with_flanks_hz):
            return False
        hz, heights = trace.cut(*with_flanks_hz)
        inside = np.abs(hz - centre_hz) < LARGEST_COUPLING_HZ
        areas.append((heights[inside] - heights[~inside].mean()).sum() if 0 < inside.sum() < len(hz) else 0.0)
    expected_area = areas[0] * _DSS_METHYLENE_PROTONS / REFERENCE_PROTONS
    return bool(expected_area / SAME_AMOUNT < areas[1] < expected_area * SAME_AMOUNT)


def _tallest(trace: Trace) -> float:
    return float(np.fmax.reduce(np.abs(trace.heights), initial=0))


def _without_blanked(trace: Trace) -> Trace:
    """Other programs blank water and urea with zeros. That is no proof that a signal is absent."""
    is_zero = trace.heights == 0
    if not is_zero.any():
        return trace
    is_blanked = binary_opening(is_zero, np.ones(1 + 2 * CORE_WIDTHS))  # noise gives no run of zeros as long as a line
    return replace(trace, heights=np.where(is_blanked, np.nan, trace.heights))


def _find_peak(trace: Trace, spectrometer_mhz: float, noise: float) -> _Peak | None:
    """The tallest peak near 0 ppm, if it is whole and stands clear of the noise."""
    hz, heights = trace.cut(-STANDARD_STRAY_PPM * spectrometer_mhz, STANDARD_STRAY_PPM * spectrometer_mhz)
    if not len(hz):
        return None
    heights = heights - np.median(heights)
    top = int(heights.argmax())
    if heights[top] < max(STRONG_SIGMAS * noise, -2 * heights.min()):
        return None
    upper = np.flatnonzero(heights > heights[top] / 2)
    if upper[0] == 0 or upper[-1] == len(hz) - 1:
        return None
    edges = upper[0] + np.array([-1, 0]), upper[-1] + np.array([1, 0])
    low_hz, high_hz = (float(np.interp(heights[top] / 2, heights[edge], hz[edge])) for edge in edges)
    width_hz = high_hz - low_hz
    if not trace.covers(low_hz - 2 * width_hz, high_hz + 2 * width_hz):
        return None
    top_width_hz = find_peaks(heights, height=heights[top], width=0)[1]["widths"][0] * trace.step_hz
    return _Peak(float(hz[top]), float(heights[top]), width_hz, top_width_hz)


def _narrow_width_hz(trace: Trace, noise: float) -> float:
    """The width of the narrower ones among the sample's tall, free-standing lines; NaN if there are too few."""
    reach = max(2, round(NEIGHBOURHOOD_HZ / trace.step_hz))
    heights = np.nan_to_num(trace.heights)
    heights -= grey_opening(heights, reach)  # or no line would stand free on the protein of blood
    least = STRONG_SIGMAS * noise
    tops, found = find_peaks(heights, least, prominence=least, width=0, wlen=reach, plateau_size=(1, 2))
    prominences = found["prominences"]
    is_free = prominences > DOMINANT * (heights[tops] - prominences)
    widths = found["widths"][is_free][np.argsort(-prominences[is_free])[:WIDTH_SAMPLE_LINES]]
    quarter = len(widths) // 4  # the other lines are broadened by unresolved couplings
    return float(np.sort(widths)[quarter - 1] * trace.step_hz) if quarter else np.nan
