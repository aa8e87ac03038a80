"""KIMBLE's method: local baseline, local alignment and integration, with the JRES scaled onto the 1D.

Verhoeven, Giera and Mayboroda, Anal. Chim. Acta 2018, 1044, 66-76. We align each spectrum to the library's multiplet
rather than to the other spectra, and make up for the tails that the interval cuts off.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.stats import median_abs_deviation

from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.locating import Place, less_located
from metabonodes.nmr.quantification.model import (
    DOMINANT,
    FLANK_WIDTHS,
    INTERVAL_WIDTHS,
    SAME_AMOUNT,
    SHAPE_ERROR,
    Z_95,
)
from metabonodes.nmr.quantification.reading import Picture, Reading, Readings, measure_blank
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import Trace, valley_baseline

MIN_SCALING_SAMPLES = 3  # the fewest that have a median and a scatter


def integrate_signals(
    expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared
) -> dict[int, tuple[Reading, Picture]]:
    """The reading of each signal, by its index."""
    unassigned = less_located(spectrum.trace, expectations, places)
    return {
        index: _integrate(expected, place, spectrum, unassigned)
        for index, (expected, place) in enumerate(zip(expectations, places, strict=True))
    }


def _integrate(expected: Expectation, place: Place, spectrum: Prepared, unassigned: Trace) -> tuple[Reading, Picture]:
    centre_hz = place.centre_hz
    half_hz = expected.reach_hz + FLANK_WIDTHS * expected.width_hz
    hz, heights = spectrum.trace.cut(centre_hz - half_hz, centre_hz + half_hz)
    distance_hz = np.abs(hz - centre_hz - expected.lines.splitting_hz[:, None]).min(axis=0)
    inside = spectrum.trace.share_within(distance_hz, INTERVAL_WIDTHS * expected.width_hz)
    ideal = expected.lines.at(hz - centre_hz, expected.signal.extra_width_hz, expected.gaussian)
    baseline, ideal_baseline = (valley_baseline(hz, curve, centre_hz, expected.reach_hz) for curve in (heights, ideal))
    weights = inside / (inside @ (ideal - ideal_baseline))
    area = max(float(weights @ (heights - baseline)), 0.0)
    # The valleys are single points, so their noise counts in full.
    thermal = spectrum.noise * float(np.sqrt(weights @ weights + weights.sum() ** 2 / 2))
    blank = measure_blank(expected, centre_hz, unassigned)
    # What the interval holds beyond the sharp multiplet may well be a neighbour's.
    surplus = max(area - place.area, 0.0)
    reading = Reading(
        area=area,
        error=math.hypot(thermal, blank.error_of(area), surplus / Z_95, SHAPE_ERROR * area, place.doubt_area),
        limit=max(blank.limit(thermal), area - DOMINANT * place.area, place.contested_area(place.area)),
        centre_hz=centre_hz,
        overlapped=area > SAME_AMOUNT * place.area,
        ambiguous=place.is_doubtful or blank.casts_doubt_on(area),
    )
    taken = inside * (heights - baseline)
    return reading, Picture.of(hz, [heights, baseline, taken, baseline + taken], centre_hz, half_hz)


def _scale_jres(areas: np.ndarray, jres_areas: np.ndarray, usable: np.ndarray) -> tuple[float, float]:
    """The 1D area for each unit of JRES area, and the relative scatter about it, over the `usable` samples.

    Overlap spoils small signals most, so the larger half decides. Both are NaN with too few samples.
    """
    usable = usable & (areas > 0) & (jres_areas > 0)
    if usable.sum() < MIN_SCALING_SAMPLES:
        return np.nan, np.nan
    order = np.argsort(-np.minimum(*(each[usable] / np.median(each[usable]) for each in (areas, jres_areas))))
    logs = np.log(areas[usable] / jres_areas[usable])[order[: max(MIN_SCALING_SAMPLES, len(order) // 2)]]
    return float(np.exp(np.median(logs))), float(median_abs_deviation(logs, scale="normal"))


def from_jres(readings: Readings) -> Readings:
    """Readings whose areas are scaled JRES integrals wherever a scale can be found."""
    area = readings.area.copy()
    error = readings.error.copy()
    jres_area = np.full_like(area, np.nan)
    for signal in range(area.shape[1]):
        detected = area[:, signal] > readings.limit[:, signal]
        scale, scatter = _scale_jres(area[:, signal], readings.jres_area[:, signal], detected)
        jres_area[:, signal] = scaled = scale * readings.jres_area[:, signal]
        known = np.isfinite(scaled)
        area[known, signal] = scaled[known]
        error[known, signal] = np.hypot(error[:, signal], scatter * scaled)[known]
    return readings._replace(area=area, error=error, jres_area=jres_area)
