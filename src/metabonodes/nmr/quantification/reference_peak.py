"""The peak of TSP or DSS: its area, and the line shape that the shim gave to every signal of the sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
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
_SMOOTHING_HZ = 0.7
_NOISE_SPAN_HZ = 2.0  # further apart than this, noise is independent
# 4.7 % of silicon is silicon-29, which couples with the methyl protons.
_SILICON_SATELLITES = np.array([-3.3, 0.0, 3.3]), np.array([0.0235, 0.953, 0.0235])
_NO_SATELLITES = np.zeros(1), np.ones(1)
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
    trace = trace.smoothed(_SMOOTHING_HZ)
    tallest = np.abs(np.nan_to_num(trace.heights)).max()
    if not tallest:
        raise UserError("The spectrum is empty.")
    # A spectrum without noise, such as a computed one, must still give finite weights.
    noise = float(np.fmax(noise_density / np.sqrt(trace.step_hz), 1e-7 * tallest))
    peak = _find_peak(trace, spectrometer_mhz, noise)
    narrow_hz = _narrow_width_hz(trace, noise)
    is_typical = peak is not None and not peak.top_width_hz > _BROADENED * narrow_hz
    width_hz = (
        peak.width_hz
        if peak and is_typical
        else float(np.nan_to_num(narrow_hz, nan=max(_USUAL_WIDTH_HZ, 2 * trace.step_hz)))
    )
    factor = max(1, min(int(width_hz / _POINTS_PER_WIDTH / trace.step_hz), len(trace.heights)))
    trace, noise = trace.coarsened(factor), noise / np.sqrt(factor)
    shape, area, area_error = _fit_peak(trace, peak, noise) if peak else (None, np.nan, np.nan)
    if shape is None or not is_typical:
        shape = single_line(width_hz, min(0.5, 0.5 * _SMOOTHING_HZ / width_hz))
    return Prepared(trace, noise, Reference(shape, width_hz, area, area_error, peak is not None and not is_typical))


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
    tops, found = find_peaks(heights, least, prominence=least, width=0, wlen=max(5, 40 / trace.step_hz))
    free = found["prominences"] > 0.7 * heights[tops]
    widths = found["widths"][free][np.argsort(-found["prominences"][free])[:30]]
    return float(np.quantile(widths, 0.2) * trace.step_hz) if len(widths) >= 4 else np.nan


def _fit_peak(trace: Trace, peak: _Peak, noise: float) -> tuple[Lines | None, float, float]:
    """Add lines until the peak is matched, so that a split or skewed shim is learnt too."""
    top_hz, height, width_hz, _ = peak
    reach_hz = 8 + 6 * width_hz
    hz, heights = trace.cut(top_hz - reach_hz, top_hz + reach_hz)
    hz = hz - top_hz
    errors = np.sqrt(noise**2 + 0.004**2 * height * np.maximum(heights - heights.min(), 0.05 * height))

    def fit(starts: np.ndarray, satellites: tuple[np.ndarray, np.ndarray]) -> Fit:
        lines = single_line(width_hz).split(*satellites)
        rest = [
            [0, 0, 0, 0.3, 0],
            [1e3 * height * width_hz, 3 * width_hz, 0.3 * width_hz, 0.1, 1],
            [0, -reach_hz / 2, max(_SMOOTHING_HZ, 0.25 * width_hz) - width_hz, 0, 0],
            [np.inf, reach_hz / 2, 2 * width_hz, 1, 0],
        ]
        multiplets = [Multiplet(lines, np.array([start, *rest])) for start in starts]
        return fit_multiplets(hz, heights, errors, multiplets, np.vander(hz / reach_hz, 2).T, 25)

    def grow(satellites: tuple[np.ndarray, np.ndarray]) -> Fit:
        best = fit(np.array([[1.5 * height * width_hz, 0, 0, 0.1, 0]]), satellites)
        while len(best.parameters) < _MOST_LINES and not is_good(best):
            worst = np.convolve(best.residual, [1, 2, 1], "same").argmax()
            added = [
                max(best.residual[worst], 0) * width_hz,
                np.clip(hz[worst], -reach_hz / 2, reach_hz / 2),
                0,
                0.3,
                0,
            ]
            best = fit(np.vstack([best.parameters, added]), satellites)
        return best

    def is_good(found: Fit) -> bool:
        return bool(np.abs(found.residual).max() < _GOOD_MISFIT * height + 4 * noise)

    best = grow(_SILICON_SATELLITES)
    if np.interp(_SILICON_SATELLITES[0][::2], hz, best.residual).max() < -0.01 * height:
        best = grow(_NO_SATELLITES)  # a computed spectrum, or another compound at 0 ppm
    found = best.parameters[best.parameters[:, AREA] > 0]
    area = found[:, AREA].sum()
    if not area:
        return None, np.nan, np.nan
    shim_hz, weights, widths_hz = found[:, CENTRE], found[:, AREA] / area, width_hz + found[:, WIDTH]
    shape = Lines(np.array([shim_hz, np.zeros(len(found)), weights, widths_hz, found[:, GAUSSIAN]]))
    fine_hz = np.linspace(-width_hz, width_hz, 101)
    shape.table[0] -= fine_hz[shape.at(fine_hz).argmax()]  # shifts are read at the top of a peak
    area_error = np.hypot(
        noise * np.sqrt(trace.step_hz * 10 * width_hz), np.abs(best.residual).sum() * trace.step_hz / 2
    )
    return shape, float(area), float(area_error)
