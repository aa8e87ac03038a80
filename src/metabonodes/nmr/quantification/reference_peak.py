"""The peak of TSP or DSS: its area, and the line shape that the shim gave to every signal of the sample."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening
from scipy.signal import find_peaks

from metabonodes.errors import UserError
from metabonodes.nmr.noise import noise_level
from metabonodes.nmr.quantification.peak_model import (
    AREA,
    CENTRE,
    GAUSSIAN,
    WIDTH,
    Fit,
    Lines,
    Multiplet,
    fit_multiplets,
    single_line,
)
from metabonodes.nmr.quantification.trace import Trace

REFERENCE_PROTONS = 9
_SEARCH_PPM = 0.05
_LEAST_SIGNAL_TO_NOISE = 20
_POINTS_PER_WIDTH = 3.3
# Smoothing hides truncation ripples and details of shape that no model matches, and leaves areas as they are.
_SMOOTHING_HZ = 0.75
_NOISE_SPAN_HZ = 2.0  # further apart than this, noise is independent
# 4.7 % of silicon is silicon-29, which couples with the methyl protons.
_SILICON_SATELLITES = np.array([-3.3, 0.0, 3.3]), np.array([0.0235, 0.953, 0.0235])
_NO_NOISE = 1e-7  # of the tallest peak
_MOST_LINES = 4
_BROADENED = 1.2  # times the width of the sample's narrow lines
_USUAL_WIDTH_HZ = 1.5
# Of the peak's height, at the worst point. A closer fit makes the tails, and with them all areas, less repeatable.
_GOOD_MISFIT = 0.03
_DSS_METHYLENE_PPM = 0.63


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

    @property
    def any_area(self) -> float:
        """An area far above any real one: the spread of a prior that says nothing."""
        return 1e9 * self.noise * self.reference.width_hz


def prepare(trace: Trace, spectrometer_mhz: float) -> Prepared:
    """Smooth, and measure noise and reference peak.

    Where that peak is missing or broadened by protein, the line shape is taken from the narrow lines of the sample.
    """
    span = max(1, round(_NOISE_SPAN_HZ / trace.step_hz))
    noise_density = noise_level(trace.coarsened(span).heights) * np.sqrt(span * trace.step_hz)
    if noise_density > _NO_NOISE * np.abs(np.nan_to_num(trace.heights)).max():
        trace = _without_blanked(trace)
    trace = trace.smoothed(_SMOOTHING_HZ)
    tallest = np.abs(np.nan_to_num(trace.heights)).max()
    if not tallest:
        raise UserError("The spectrum is empty.")
    # A spectrum without noise, such as a computed one, must still give finite weights.
    noise = float(np.fmax(noise_density / np.sqrt(trace.step_hz), _NO_NOISE * tallest))
    peak = _find_peak(trace, spectrometer_mhz, noise)
    narrow_hz = _narrow_width_hz(trace, noise)
    is_broadened = peak is not None and peak.top_width_hz > _BROADENED * narrow_hz
    width_hz = peak.width_hz if peak and not is_broadened else narrow_hz
    if np.isnan(width_hz):
        width_hz = max(_USUAL_WIDTH_HZ, 2 * trace.step_hz)
    factor = max(1, min(int(width_hz / _POINTS_PER_WIDTH / trace.step_hz), len(trace.heights)))
    trace, noise = trace.coarsened(factor), noise / np.sqrt(factor)
    shape, area, area_error = _fit_peak(trace, peak, noise) if peak else (None, np.nan, np.nan)
    if shape is None or is_broadened:
        shape = single_line(width_hz, min(0.5, 0.5 * _SMOOTHING_HZ / width_hz))
    return Prepared(trace, noise, Reference(shape, width_hz, area, area_error, is_broadened))


def looks_like_dss(trace: Trace, spectrometer_mhz: float) -> bool:
    """DSS, unlike TSP, has a multiplet of two protons at 0.63 ppm beside its nine at 0 ppm."""
    areas = []
    for centre_hz in (0.0, _DSS_METHYLENE_PPM * spectrometer_mhz):
        if not trace.covers(centre_hz - 30, centre_hz + 30):
            return False
        hz, heights = trace.cut(centre_hz - 30, centre_hz + 30)
        inside = np.abs(hz - centre_hz) < 20
        areas.append((heights[inside] - heights[~inside].mean()).sum() if 0 < inside.sum() < len(hz) else 0.0)
    return bool(0.14 * areas[0] < areas[1] < 0.32 * areas[0])


def _without_blanked(trace: Trace) -> Trace:
    """Other programs blank water and urea with zeros. That is no proof that a signal is absent."""
    is_zero = trace.heights == 0
    if not is_zero.any():
        return trace
    return replace(trace, heights=np.where(binary_opening(is_zero, np.ones(5)), np.nan, trace.heights))


def _find_peak(trace: Trace, spectrometer_mhz: float, noise: float) -> _Peak | None:
    """The tallest peak near 0 ppm, if it is whole and stands clear of the noise."""
    hz, heights = trace.cut(-_SEARCH_PPM * spectrometer_mhz, _SEARCH_PPM * spectrometer_mhz)
    if len(hz) < 8:
        return None
    heights = heights - np.quantile(heights, 0.2)
    top = int(heights.argmax())
    if heights[top] < max(_LEAST_SIGNAL_TO_NOISE * noise, -2 * heights.min()):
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
    heights, least = np.nan_to_num(trace.heights), _LEAST_SIGNAL_TO_NOISE * noise
    tops, found = find_peaks(
        heights, least, prominence=least, width=0, wlen=max(5, 40 / trace.step_hz), plateau_size=(1, 2)
    )
    free = found["prominences"] > 0.7 * heights[tops]
    widths = found["widths"][free][np.argsort(-found["prominences"][free])[:30]]
    return float(np.quantile(widths, 0.2) * trace.step_hz) if len(widths) >= 4 else np.nan


def _fit_peak(trace: Trace, peak: _Peak, noise: float) -> tuple[Lines | None, float, float]:
    """Shape, area and its error. Lines are added until the peak is matched, so a split or skewed shim is learnt too."""
    width_hz, reach_hz = peak.width_hz, 8 + 6 * peak.width_hz
    hz, heights = trace.cut(peak.hz - reach_hz, peak.hz + reach_hz)
    hz = hz - peak.hz
    errors = np.hypot(noise, 0.004 * np.sqrt(peak.height * np.maximum(heights - heights.min(), 0.05 * peak.height)))
    good_residual = _GOOD_MISFIT * peak.height + 4 * noise
    priors_and_bounds = [
        [0, 0, 0, 0.3, 0],
        [1e3 * peak.height * width_hz, 3 * width_hz, 0.3 * width_hz, 0.1, 1],
        [0, -reach_hz / 2, max(min(_SMOOTHING_HZ, width_hz), 0.25 * width_hz) - width_hz, 0, 0],
        [np.inf, reach_hz / 2, 2 * width_hz, 1, 0],
    ]

    def fit(lines: Lines, starts: np.ndarray) -> Fit:
        multiplets = [Multiplet(lines, np.array([start, *priors_and_bounds])) for start in starts]
        return fit_multiplets(hz, heights, errors, multiplets, np.vander(hz / reach_hz, 2).T, 25)

    def grow(lines: Lines) -> Fit:
        best = fit(lines, np.array([[1.5 * peak.height * width_hz, 0, 0, 0.1, 0]]))
        while len(best.parameters) < _MOST_LINES and np.abs(best.residual).max() > good_residual:
            worst = np.convolve(best.residual, [1, 2, 1], "same").argmax()
            area, centre_hz = max(best.residual[worst], 0) * width_hz, np.clip(hz[worst], -reach_hz / 2, reach_hz / 2)
            best = fit(lines, np.vstack([best.parameters, [area, centre_hz, 0, 0.3, 0]]))
        return best

    best = grow(single_line(width_hz).split(*_SILICON_SATELLITES))
    if np.interp(_SILICON_SATELLITES[0][::2], hz, best.residual).max() < -0.005 * peak.height:
        plain = grow(single_line(width_hz))  # a computed spectrum has no satellites
        best = plain if len(plain.parameters) <= len(best.parameters) and plain.cost < best.cost / 2 else best
    found = best.parameters[best.parameters[:, AREA] > 0]
    if not len(found):
        return None, np.nan, np.nan
    area_error = np.hypot(
        noise * np.sqrt(trace.step_hz * 10 * width_hz), np.abs(best.residual).sum() * trace.step_hz / 2
    )
    return _shape_of(found, width_hz), float(found[:, AREA].sum()), float(area_error)


def _shape_of(found: np.ndarray, width_hz: float) -> Lines:
    weights = found[:, AREA] / found[:, AREA].sum()
    shape = Lines(np.array([found[:, CENTRE], 0 * weights, weights, width_hz + found[:, WIDTH], found[:, GAUSSIAN]]))
    fine_hz = np.linspace(-width_hz, width_hz, 101)
    shape.table[0] -= fine_hz[shape.at(fine_hz).argmax()]  # shifts are read at the top of a peak
    return shape
