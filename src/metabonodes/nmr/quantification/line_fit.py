"""The line-shape fit of one spectrum: every signal with its neighbours, known or not, on a local baseline.

A first round measures each compound by the signals that quantify it. In the second, its other signals are held to that
amount, so that they take no more and no less than their share out of their neighbours.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from metabonodes.nmr.library import DEUTERIUM_TRIPLET
from metabonodes.nmr.quantification.expectation import Expectation, compounds_of
from metabonodes.nmr.quantification.locating import Place
from metabonodes.nmr.quantification.model import (
    COUPLING_SPREAD,
    FLANK_WIDTHS,
    FLAW,
    GAUSSIAN_SPREAD,
    HIDDEN_MISFIT,
    LARGEST_COUPLING_HZ,
    NEIGHBOURHOOD_HZ,
    RESOLUTION_WIDTHS,
    SIGNAL_SPREAD,
    WIDTH_SPREAD,
    WIDTH_SPREAD_ON_BACKGROUND,
    Z_95,
)
from metabonodes.nmr.quantification.peak_model import (
    AREA,
    FIXED,
    START,
    Fit,
    Multiplet,
    area_prior,
    prior,
    width_prior,
)
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.region import Region, Survey


@dataclass(frozen=True)
class RegionFit:
    """The first rows of `fit` belong to `members`, in their order: the index of each signal, and its place.

    The next rows belong to `neighbours`, the signals that only reach into the region.
    """

    members: dict[int, Place]
    region: Region
    fit: Fit
    neighbours: Sequence[int] = ()

    @property
    def signals(self) -> list[int]:
        return [*self.members, *self.neighbours]


def is_read(expected: Expectation) -> bool:
    """Whether a signal's area is needed, rather than only its presence."""
    return expected.signal.quantify or expected.signal.multiplicity == DEUTERIUM_TRIPLET


def fit_regions(expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared) -> list[RegionFit]:
    """Fit each group of touching signals."""
    survey = Survey(expectations, places, spectrum)
    centres_hz = np.array([place.centre_hz for place in places])
    reaches_hz = np.array([each.reach_hz + each.width_hz for each in expectations])
    lows_hz = centres_hz - reaches_hz
    highs_hz = centres_hz + reaches_hz
    amounts = _amounts(expectations, [place.area for place in places])
    first_round = []
    for members in _touching(expectations, lows_hz.tolist(), highs_hz.tolist()):
        widest_hz = max(expectations[index].width_hz for index in members)
        # The extra width is mostly unresolved couplings, which have no long tails.
        flank_hz = FLANK_WIDTHS * (spectrum.reference.width_hz + widest_hz) / 2
        low_hz = lows_hz.item(members[0]) - flank_hz
        high_hz = max(highs_hz.item(index) for index in members) + flank_hz
        inside = ((highs_hz > low_hz) & (lows_hz < high_hz)).nonzero()[0].tolist()
        neighbours = [index for index in inside if index not in members]
        region = Region(low_hz, high_hz, spectrum, survey)
        first_round.append(_fit_likeliest(region, members, neighbours, expectations, places, amounts))

    areas = {
        index: each.fit.parameters.item(row, AREA) for each in first_round for row, index in enumerate(each.members)
    }
    amounts = _amounts(expectations, areas)
    fits = [each.region.anchored(_fit_again(each, expectations, amounts)) for each in first_round]
    return [
        RegionFit(each.members, each.region, fit, each.neighbours) for each, fit in zip(first_round, fits, strict=True)
    ]


def _touching(expectations: Sequence[Expectation], lows_hz: list[float], highs_hz: list[float]) -> list[list[int]]:
    """The signals that are read, in groups whose lines overlap. A CH2 takes in the CHD form on its flank."""
    groups: list[list[int]] = []
    end_hz = -np.inf
    for index in sorted(range(len(expectations)), key=lows_hz.__getitem__):
        expected = expectations[index]
        if not is_read(expected):
            continue
        gap_hz = 0.0 if expected.signal.deuterated_ppm is None else LARGEST_COUPLING_HZ
        if lows_hz[index] > end_hz + gap_hz or highs_hz[index] > lows_hz[groups[-1][0]] + 2 * NEIGHBOURHOOD_HZ:
            groups.append([])
        groups[-1].append(index)
        end_hz = max(end_hz, highs_hz[index])
    return groups


def _amounts(expectations: Sequence[Expectation], areas: Mapping[int, float] | Sequence[float]) -> dict[str, float]:
    """Each compound's area for each proton. A hidden neighbour only ever adds area, so the lowest signal counts."""
    return {
        name: min(areas[index] / expectations[index].signal.protons for index in members)
        for name, members in compounds_of(expectations).items()
    }


def _fit_likeliest(
    region: Region,
    members: list[int],
    neighbours: list[int],
    expectations: Sequence[Expectation],
    places: Sequence[Place],
    amounts: Mapping[str, float],
) -> RegionFit:
    """Look-alikes such as the doublets of lactate and threonine differ in their couplings, which only a fit can tell.

    So they are fitted both ways round, and keep the posterior odds of the order that lost, unless both end alike.
    """
    signals = members + neighbours
    present = [expectations[index] for index in signals]

    def fit_at(chosen: Mapping[int, Place]) -> Fit:
        known = [
            _multiplet(expectations[index], chosen.get(index, places[index]), region.spectrum) for index in signals
        ]
        return region.fit(_held_to(amounts, known, present, region.spectrum.noise))

    chosen = {index: places[index] for index in members}
    best = fit_at(chosen)
    for first in members:
        second = places[first].look_alike
        is_pair = first < second and second in members and places[second].look_alike == first
        if not (is_pair and expectations[first].reach_hz):
            continue
        swapped = chosen | {first: chosen[second], second: chosen[first]}
        other = fit_at(swapped)
        log_odds = math.log(places[first].swap_odds) + (best.cost - other.cost) / HIDDEN_MISFIT
        rows = [members.index(first), members.index(second)]
        areas = best.parameters[rows, AREA]
        ends_alike = np.abs(other.parameters[rows, AREA] - areas).max() < FLAW * areas.sum()
        swap_odds = 0.0 if ends_alike else math.exp(-abs(log_odds))
        if log_odds > 0:
            chosen = swapped
            best = other
        for one, partner in ((first, second), (second, first)):
            chosen[one] = replace(chosen[one], look_alike=partner, swap_odds=swap_odds)
    return RegionFit(chosen, region, best, neighbours)


def _fit_again(fitted: RegionFit, expectations: Sequence[Expectation], amounts: Mapping[str, float]) -> Fit:
    """With the shoulders that the residual shows and with the amounts as fitted, unless that changes nothing."""
    region = fitted.region
    present = [expectations[index] for index in fitted.signals]
    shoulders = region.shoulders(fitted.fit)
    if not shoulders and all(map(is_read, present)):
        return fitted.fit
    multiplets = _held_to(amounts, fitted.fit.as_start(), present, region.spectrum.noise)
    changes = [each.limits[START, AREA] for each in multiplets] - fitted.fit.parameters[:, AREA]
    if not shoulders and np.abs(changes @ fitted.fit.shapes).max() < region.error:
        return fitted.fit
    return region.fit_only(multiplets + shoulders)


def _held_to(
    amounts: Mapping[str, float], multiplets: list[Multiplet], present: Sequence[Expectation], noise: float
) -> list[Multiplet]:
    """The multiplets, of which the first are `present`, with a prior on the area of those that do not quantify."""
    held = multiplets.copy()
    for row, expected in enumerate(present):
        if not is_read(expected) and expected.signal.metabolite in amounts:
            area = amounts[expected.signal.metabolite] * expected.signal.protons
            spread = math.hypot(Z_95 * SIGNAL_SPREAD * area, noise * expected.width_hz)
            limits = held[row].limits.copy()
            limits[:, AREA] = prior(area, spread, lowest=0.0)
            held[row] = Multiplet(held[row].lines, limits)
    return held


def _multiplet(expected: Expectation, place: Place, spectrum: Prepared) -> Multiplet:
    """Width, tails and couplings may depart from the library as far as the data insists; a weak signal keeps them."""
    width_hz = expected.width_hz
    width_spread = WIDTH_SPREAD_ON_BACKGROUND if spectrum.has_background else WIDTH_SPREAD
    shim_gaussian = spectrum.reference.shape.gaussian
    low_hz = min(expected.centre_hz - expected.range_hz, place.centre_hz)
    high_hz = max(expected.centre_hz + expected.range_hz, place.centre_hz)
    gaussian_spread = GAUSSIAN_SPREAD + expected.gaussian / Z_95  # what the extra width adds may be absent
    return Multiplet.of(
        expected.lines,
        area=area_prior(place.area),
        centre=prior(place.centre_hz, RESOLUTION_WIDTHS * width_hz, within=width_hz, lowest=low_hz, highest=high_hz),
        width=width_prior(expected.signal.extra_width_hz, width_spread * width_hz, width_hz),
        gaussian=prior(expected.gaussian, gaussian_spread, lowest=-shim_gaussian, highest=1 - shim_gaussian),
        stretch=prior(0.0, COUPLING_SPREAD) if expected.reach_hz and is_read(expected) else FIXED,
    )
