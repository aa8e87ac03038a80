"""The line-shape fit of one spectrum: every signal with its neighbours, known or not, on a local baseline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.locating import Place
from metabonodes.nmr.quantification.peak_model import Fit, Multiplet
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.region import Region, Survey

_TOUCHING_HZ = 6.0
_LONGEST_GROUP_HZ = 80.0  # keeps each fit small, however dense the library
_COUPLING_SPREAD, _COUPLING_LIMIT = 0.007, 0.06  # relative
_TWIN_COUPLING_SPREAD = 0.002  # twins that may stretch can pass for each other, and for any blend of the two
_MISFIT_PER_ODDS = 4.0  # twice the 2 of independent points, as neighbouring ones share their errors
_LEAST_SWAP_ODDS = 0.01
_BLEND_OFFSET = 0.2  # line widths


@dataclass(frozen=True)
class RegionFit:
    """The first rows of `fit` belong to `members`, in their order: the index of each signal, and its place."""

    members: dict[int, Place]
    region: Region
    fit: Fit


def fit_regions(expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared) -> list[RegionFit]:
    """Fit each group of touching signals. Those that only reach into its margins take part, but are read elsewhere."""
    centres = np.array([place.centre_hz for place in places])
    reach = np.array([each.reach_hz + each.width_hz for each in expectations])
    lows, highs = centres - reach, centres + reach
    survey, fits = Survey(expectations, places, spectrum), []
    for members in _touching(lows, highs):
        margin_hz = 2 + 2.5 * (spectrum.reference.width_hz + max(expectations[index].width_hz for index in members))
        low_hz, high_hz = lows[members].min() - margin_hz, highs[members].max() + margin_hz
        near = [index for index in np.flatnonzero((highs > low_hz) & (lows < high_hz)).tolist() if index not in members]
        region = Region(low_hz, high_hz, spectrum, survey)
        chosen, fit = _best_assignment(
            region, expectations, {index: places[index] for index in members + near}, members
        )
        fit = region.anchored(region.with_shoulders(fit))
        fits.append(RegionFit({index: chosen[index] for index in members}, region, fit))
    return fits


def _touching(lows: np.ndarray, highs: np.ndarray) -> list[list[int]]:
    groups: list[list[int]] = []
    start = end = -np.inf
    for index in np.argsort(lows, kind="stable").tolist():
        if lows[index] > end + _TOUCHING_HZ or highs[index] - start > _LONGEST_GROUP_HZ:
            groups.append([])
            start = lows[index]
        groups[-1].append(index)
        end = max(end, highs[index])
    return groups


def _best_assignment(
    region: Region, expectations: Sequence[Expectation], places: dict[int, Place], members: list[int]
) -> tuple[dict[int, Place], Fit]:
    """Twins such as the doublets of lactate and threonine differ in their couplings, which only a fit can tell."""

    def fit_at(trial: dict[int, Place]) -> Fit:
        return region.fit([_known(expectations[index], place, region.spectrum) for index, place in trial.items()])

    fit = fit_at(places)
    for first in members:
        second, odds = places[first].twin, places[first].twin_doubt
        is_pair = first < second and second in members and places[second].twin == first
        if not (is_pair and odds > _LEAST_SWAP_ODDS and expectations[first].reach_hz):
            continue
        swapped = places | {first: replace(places[second], twin=second), second: replace(places[first], twin=first)}
        other = fit_at(swapped)
        odds *= np.exp(np.clip((fit.cost - other.cost) / _MISFIT_PER_ODDS, -50, 50))
        if odds > 1:
            places, fit, odds = swapped, other, 1 / odds
        places = places | {index: replace(places[index], twin_doubt=odds) for index in (first, second)}
        for blended in _blends(places, first, second, expectations[first].width_hz):
            if (other := fit_at(blended)).cost < fit.cost:
                places, fit = blended, other
    return places, fit


def _blends(places: dict[int, Place], first: int, second: int, width_hz: float) -> list[dict[int, Place]]:
    """Twins that were found as one peak may both lie in it. These starts give each a half, in either order."""
    smaller, larger = sorted((places[first], places[second]), key=lambda place: place.area)
    is_close = abs(larger.centre_hz - smaller.centre_hz) < width_hz
    if smaller.area > larger.area / 2 and not is_close:
        return []
    half = (larger.area + is_close * smaller.area) / 2

    def moved(index: int, side: int) -> Place:
        return replace(places[index], area=half, centre_hz=larger.centre_hz + side * _BLEND_OFFSET * width_hz)

    return [places | {first: moved(first, side), second: moved(second, -side)} for side in (-1, 1)]


def _known(expected: Expectation, place: Place, spectrum: Prepared) -> Multiplet:
    """Width, tails and couplings may depart from the library as far as the data insists; a weak signal keeps them."""
    extra_hz, width_hz = expected.signal.extra_width_hz, expected.width_hz
    width_spread_hz, gaussian_spread = (
        0.06 * spectrum.reference.width_hz + 0.1 * extra_hz,
        0.04 + 0.15 * min(extra_hz, 1),
    )
    stretch = _COUPLING_LIMIT if expected.reach_hz else 0.0
    stretch_spread = _COUPLING_SPREAD if place.twin < 0 else _TWIN_COUPLING_SPREAD
    low_hz = max(place.centre_hz - width_hz, min(expected.centre_hz - expected.range_hz, place.centre_hz))
    high_hz = min(place.centre_hz + width_hz, max(expected.centre_hz + expected.range_hz, place.centre_hz))
    limits = [
        [place.area, place.centre_hz, extra_hz, expected.gaussian, 0],
        [0, place.centre_hz, extra_hz, expected.gaussian, 0],
        [spectrum.any_area, width_hz / 3, width_spread_hz, gaussian_spread, stretch_spread],
        [0, low_hz, extra_hz - 0.8 * width_hz, -0.3, -stretch],
        [np.inf, high_hz, extra_hz + 1.5 * width_hz, 0.6, stretch],
    ]
    return Multiplet(expected.lines, np.array(limits))
