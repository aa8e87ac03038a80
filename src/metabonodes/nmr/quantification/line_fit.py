"""The line-shape fit of one spectrum: every signal with its neighbours, known or not, on a local baseline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from metabonodes.nmr.quantification.locating import Expectation, Place, line_detector
from metabonodes.nmr.quantification.peak_model import AREA, CENTRE, WIDTH, Fit, Multiplet, fit_multiplets
from metabonodes.nmr.quantification.reference_peak import Prepared

P = dict(
    margin=6.0,
    eps=0.03,
    e4=0.1,
    e2=0.0,
    e3=0.03,
    share=1.0,
    fl=0.02,
    cl=0.3,
    nb=0.05,
    wsp=0.12,
    wsx=0.15,
    gsp=0.1,
    uw=0.6,
    usp=0.6,
    ug=0.25,
    umax=4.0,
    knot=14.0,
    steps=6,
    thr=0.02,
    res=0.15,
    sep=1.0,
    jsp=0.012,
    rounds=1,
    uthr=3.0,
)
_LONGEST_REGION_HZ = 80.0
_MOST_STRANGERS = 24


@dataclass(frozen=True)
class RegionFit:
    """The first rows of `fit` belong to `members`, which index the expectations."""

    members: list[int]
    hz: np.ndarray
    heights: np.ndarray
    errors: np.ndarray
    fit: Fit


def fit_regions(expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared) -> list[RegionFit]:
    reference, trace = spectrum.reference, spectrum.trace
    centres = np.array([place.centre_hz for place in places])
    reach = np.array([each.reach_hz + each.width_hz for each in expectations])
    lows, highs = centres - reach, centres + reach
    detector = line_detector(reference.shape, reference.width_hz, trace.step_hz)
    regions = []
    for members in _overlapping(lows, highs):
        margin_hz = P["margin"] * max(expectations[index].width_hz + reference.width_hz for index in members) / 2 + 2
        low_hz, high_hz = lows[members].min() - margin_hz, highs[members].max() + margin_hz
        near = [index for index in np.flatnonzero((highs > low_hz) & (lows < high_hz)) if index not in members]
        known = [_known(expectations[index], places[index], spectrum) for index in members + near]
        regions.append(_fit_region(members, known, low_hz, high_hz, spectrum, detector))
    return regions


def _overlapping(lows: np.ndarray, highs: np.ndarray) -> list[list[int]]:
    groups: list[list[int]] = []
    start = end = -np.inf
    for index in np.argsort(lows, kind="stable").tolist():
        if lows[index] > end + 6 or highs[index] - start > _LONGEST_REGION_HZ:
            groups.append([])
            start = lows[index]
        groups[-1].append(index)
        end = max(end, highs[index])
    return groups


def _known(expected: Expectation, place: Place, spectrum: Prepared) -> Multiplet:
    extra_hz, width_hz = expected.signal.extra_width_hz, expected.width_hz
    stretch = 0.06 if expected.reach_hz else 0.0
    low_hz = max(place.centre_hz - width_hz, min(expected.centre_hz - expected.range_hz, place.centre_hz))
    high_hz = min(place.centre_hz + width_hz, max(expected.centre_hz + expected.range_hz, place.centre_hz))
    limits = [
        [place.area, place.centre_hz, extra_hz, expected.gaussian, 0],
        [0, place.centre_hz, extra_hz, expected.gaussian, 0],
        [
            _vague_area(spectrum),
            width_hz / 3,
            P["wsp"] * spectrum.reference.width_hz + P["wsx"] * extra_hz,
            P["gsp"],
            P["jsp"],
        ],
        [0, low_hz, extra_hz - 0.8 * width_hz, -0.3, -stretch],
        [np.inf, high_hz, extra_hz + 1.5 * width_hz, 1, stretch],
    ]
    return Multiplet(expected.lines, np.array(limits))


def _stranger(centre_hz: float, height: float, spectrum: Prepared) -> Multiplet:
    width_hz = spectrum.reference.width_hz
    extra_hz = P["uw"] * width_hz
    limits = [
        [1.4 * height * (width_hz + extra_hz), centre_hz, extra_hz, P["ug"], 0],
        [0, centre_hz, extra_hz, P["ug"], 0],
        [_vague_area(spectrum), width_hz / 2, P["usp"] * width_hz, 1, 1],
        [0, centre_hz - width_hz, -0.6 * width_hz, P["ug"], 0],
        [np.inf, centre_hz + width_hz, P["umax"] * width_hz, P["ug"], 0],
    ]
    return Multiplet(spectrum.reference.shape, np.array(limits))


def _vague_area(spectrum: Prepared) -> float:
    return 1e9 * spectrum.noise * spectrum.reference.width_hz


def _fit_region(
    members: list[int], known: list[Multiplet], low_hz: float, high_hz: float, spectrum: Prepared, detector: np.ndarray
) -> RegionFit:
    trace, width_hz = spectrum.trace, spectrum.reference.width_hz
    hz, heights = trace.cut(low_hz, high_hz)
    above = heights - heights.min()
    typical = np.sort(above)[len(above) // 2]
    errors = np.sqrt(
        spectrum.noise**2
        + (P["eps"] * typical) ** 2
        + (P["e2"] * maximum_filter1d(above, 3)) ** 2
        + P["e3"] ** 2 * above * typical
    )
    knots = np.linspace(hz[0], hz[-1], 2 + int((hz[-1] - hz[0]) / (P["knot"] * (1 + width_hz))))
    baseline_terms = np.maximum(1 - np.abs(hz - knots[:, None]) / (knots[1] - knots[0]), 0)

    def guard(model):
        return P["res"] * maximum_filter1d(model, 1 + 2 * round(P["sep"] * width_hz / trace.step_hz))

    points, half = trace.between(low_hz, high_hz), len(detector) // 2
    sharp = np.correlate(trace.padded(points.start - half, points.stop - points.start + 2 * half), detector)
    sharp = np.fmax(sharp[np.isfinite(trace.heights[points])], 0)
    modelled = sum(
        m.limits[0, AREA] * m.lines.at(hz - m.limits[0, CENTRE], m.limits[0, WIDTH], m.limits[0, 3]) for m in known
    )
    sharp_model = np.convolve(modelled, detector[::-1])[half:-half]
    line = spectrum.reference.shape.at(trace.step_hz * np.arange(-half, half + 1), P["uw"] * width_hz)
    gain = line @ detector / line.max()
    floor = P["uthr"] * spectrum.noise * np.sqrt(detector @ detector) / gain + P["thr"] * typical + guard(modelled)
    tops = _tops(sharp / gain, floor)
    tops = tops[sharp_model[tops] < 0.3 * sharp[tops]]
    strangers = [_stranger(hz[top], min(sharp[top] / gain, above[top]), spectrum) for top in tops[:_MOST_STRANGERS]]
    multiplets = known + strangers
    fit = fit_multiplets(hz, heights, errors, multiplets, baseline_terms, P["steps"])
    for _ in range(P["rounds"]):
        smooth = np.convolve(fit.residual, [0.25, 0.5, 0.25])[1:-1]
        tops = _tops(smooth, 2.5 * errors + guard(fit.curves[: len(known)].sum(axis=0)))[:4]
        if not len(tops):
            break
        multiplets = [
            m._replace(limits=np.vstack([found, m.limits[1:]]))
            for m, found in zip(multiplets, fit.parameters, strict=True)
        ]
        multiplets += [_stranger(hz[top], smooth[top], spectrum) for top in tops]
        fit = fit_multiplets(hz, heights, errors, multiplets, baseline_terms, P["steps"])
    # Under a tall multiplet, a slight misfit of its shape would drag the baseline along. The flanks decide it anew.
    trust = 1 / np.hypot(errors, P["e4"] * maximum_filter1d(fit.curves.sum(axis=0), 5))
    terms = baseline_terms * trust
    lift = np.linalg.solve(terms @ terms.T, terms @ (fit.residual * trust)) @ baseline_terms
    fit = replace(fit, baseline=fit.baseline + lift, residual=fit.residual - lift)
    return RegionFit(members, hz, heights, errors, fit)


def _tops(values: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The local maxima above `floor`, tallest first. The ends count, for peaks that lie just outside."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    tops = np.flatnonzero((values > floor) & (values >= padded[:-2]) & (values > padded[2:]))
    return tops[np.argsort(-values[tops], kind="stable")]
