"""Finding each signal within its own search range.

A signal's place follows from the spectrum and its library row alone; no shift is predicted from another shift.
Signals of one metabolite share only their amount.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from metabonodes.nmr.library import DEUTERIUM_TRIPLET
from metabonodes.nmr.quantification.deuterium import exchange_gain
from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import Trace

_SPREADS_PER_RANGE = 2.5  # a search range spans this many standard deviations of the shift, to each side
_SIBLING_TOLERANCE = 1.3  # widths and losses differ between the signals of one molecule
_DOUBTFUL = 0.3
_SIZE_EXPONENT = 1.5  # how quickly unknown peaks get rarer with size


class Ceiling(NamedTuple):
    """The largest 1D area that the JRES allows at each of `hz`: to a multiplet of the signal's kind, and of any kind.

    By the first, a line of a doublet does not pass for a singlet, nor two singlets for a doublet. A peak above the
    second has relaxed before the JRES saw it, as citrate does beside metal ions, so the JRES says nothing about it.
    """

    hz: np.ndarray
    own_kind: np.ndarray
    any_kind: np.ndarray


@dataclass(frozen=True)
class Place:
    """Where a signal was found. A doubt is how likely another explanation is, relative to this one.

    That is either a rival peak in its range, or a swap with its twin, a signal of the same pattern.
    """

    centre_hz: float
    area: float
    rival_doubt: float
    rival_area: float
    jres_ceiling: float
    jres_any_kind: float
    withheld_area: float  # how much more the peak holds than other evidence allows this signal
    twin: int = -1
    twin_doubt: float = 0.0
    twin_area: float = 0.0

    @property
    def is_doubtful(self) -> bool:
        return max(self.rival_doubt, self.twin_doubt) > _DOUBTFUL

    @property
    def doubt_area(self) -> float:
        """The error to expect from having to choose."""
        others = ((self.rival_doubt, self.rival_area), (self.twin_doubt, self.twin_area))
        return max(abs(self.area - area) * doubt / (1 + doubt) for doubt, area in others)

    def contested_area(self, area: float) -> float:
        """A signal left with next to nothing is absent only if its twin's peak is not its own: that peak's area."""
        return self.twin_area if self.twin_doubt > _DOUBTFUL and self.twin_area > 3 * area else 0.0


def locate(expectations: Sequence[Expectation], spectrum: Prepared, ceilings: Sequence[Ceiling | None]) -> list[Place]:
    """Hand the peaks out, the most convincing match first, so that no peak serves two signals.

    A match convinces by its size, since large strangers are rarer than small ones, and by lying near the middle of the
    range. It loses by exceeding what the metabolite's other signals allow, or its ceiling from the JRES.
    """
    searches = [_Search(each, spectrum, ceiling) for each, ceiling in zip(expectations, ceilings, strict=True)]
    _allow_for_exchange(searches)
    siblings: dict[str, list[_Search]] = {}
    for search in searches:
        if search.expected.signal.quantify:
            siblings.setdefault(search.expected.signal.metabolite, []).append(search)
    for search in searches:
        search.heed([other for other in siblings.get(search.expected.signal.metabolite, []) if other is not search])
    queue = [(-search.odds(search.first_support).max(), index) for index, search in enumerate(searches)]
    heapq.heapify(queue)
    remaining, found = spectrum.trace.copy(), {}
    while queue:
        index = heapq.heappop(queue)[1]
        support = searches[index].support(remaining)
        best_odds = searches[index].odds(support).max()
        if queue and best_odds < -queue[0][0]:
            heapq.heappush(queue, (-best_odds, index))
        else:
            found[index] = searches[index].take(support, remaining)
    places = [found[index] for index in range(len(searches))]
    for first, second in _twins(expectations):
        doubt = _odds_of_swap(searches[first], searches[second], places[first], places[second])
        for one, other in ((first, second), (second, first)):
            if doubt > places[one].twin_doubt:
                places[one] = replace(places[one], twin=other, twin_doubt=doubt, twin_area=places[other].area)
    return places


def _allow_for_exchange(searches: Sequence["_Search"]) -> None:
    """A CH2 that has exchanged with D2O stands for more of its metabolite than it shows."""
    forms = {
        each.expected.signal.ppm: each for each in searches if each.expected.signal.multiplicity == DEUTERIUM_TRIPLET
    }
    for search in searches:
        if (ppm := search.expected.signal.deuterated_ppm) in forms and search is not forms[ppm]:
            search.most_per_proton *= exchange_gain(search.most_per_proton, forms[ppm].most_per_proton)


def _twins(expectations: Sequence[Expectation]) -> list[tuple[int, int]]:
    """The pairs of signals that could take each other's peak: alike in pattern, with ranges that overlap."""
    centres, ranges, reaches = (
        np.array([(each.centre_hz, each.range_hz, each.reach_hz) for each in expectations]).reshape(-1, 3).T
    )
    near = np.abs(centres - centres[:, None]) < ranges + ranges[:, None]
    alike = np.abs(reaches - reaches[:, None]) < 0.6
    return [(int(first), int(second)) for first, second in np.argwhere(np.triu(near & alike, 1))]


def _odds_of_swap(first: "_Search", second: "_Search", first_place: Place, second_place: Place) -> float:
    if not (first_place.area or second_place.area):
        return 0.0
    odds = 1.0
    for holder, claimant, place in ((first, second, first_place), (second, first, second_place)):
        if place.area > 0.2 * max(first_place.area, second_place.area):  # a remnant has no position to speak of
            odds *= claimant.claim(place) / holder.claim(place)
    return odds


class _Search:
    """The grid of places that one signal may take."""

    def __init__(self, expected: Expectation, spectrum: Prepared, ceiling: Ceiling | None) -> None:
        self.expected, trace = expected, spectrum.trace
        self.points = trace.between(expected.centre_hz - expected.range_hz, expected.centre_hz + expected.range_hz)
        self.hz = trace.hz(self.points)
        spread_hz = max(expected.range_hz, trace.step_hz) / _SPREADS_PER_RANGE
        self.prior = np.exp(-0.5 * ((self.hz - expected.centre_hz) / spread_hz) ** 2)
        self.noise = expected.support_noise(spectrum.noise)
        self.first_support = self.support(trace)
        self.jres_ceiling = self.jres_any_kind = np.full(len(self.hz), np.inf)
        if ceiling is not None:
            self.jres_ceiling = np.interp(self.hz, ceiling.hz, ceiling.own_kind)
            self.jres_any_kind = np.interp(self.hz, ceiling.hz, ceiling.any_kind)
        self.ceiling = np.where(self.first_support > self.jres_any_kind, np.inf, self.jres_ceiling)
        allowed = np.minimum(expected.room(trace, self.points.start, len(self.hz)), self.ceiling)
        self.most_per_proton = allowed.max() / expected.signal.protons

    def heed(self, siblings: Sequence["_Search"]) -> None:
        """Take in the amount that the metabolite's other signals suggest."""
        if siblings:
            protons, most = self.expected.signal.protons, min(other.most_per_proton for other in siblings)
            self.ceiling = np.minimum(self.ceiling, _SIBLING_TOLERANCE * most * protons)

    def support(self, trace: Trace) -> np.ndarray:
        return self.expected.support(trace, self.points.start, len(self.hz))

    def odds(self, support: np.ndarray) -> np.ndarray:
        allowed, support = np.minimum(support, self.ceiling) + self.noise, support + self.noise
        # In units of the noise, so that narrow and broad signals compete on equal terms.
        return self.prior * (allowed / self.noise) ** _SIZE_EXPONENT * (allowed / support)

    def claim(self, place: Place) -> float:
        """The odds that this signal would give to a peak, were it free; 0 outside its range."""
        return float(np.interp(place.centre_hz, self.hz, self.odds(self.first_support), 0, 0))

    def take(self, support: np.ndarray, remaining: Trace) -> Place:
        """Settle on the best place, and subtract the signal from `remaining`."""
        odds = self.odds(support)
        best = odds.argmax()
        area = float(min(support[best], self.ceiling[best]))
        self.expected.add(remaining, self.hz[best], -area)
        left = self.support(remaining)
        rivals = self.odds(left) * (np.abs(self.hz - self.hz[best]) > self.expected.width_hz)
        rival = rivals.argmax()
        rival_doubt, rival_area = rivals[rival] / odds[best], min(left[rival], self.ceiling[rival])
        by_jres = self.jres_ceiling[best], self.jres_any_kind[best]
        return Place(self.hz[best], area, rival_doubt, rival_area, *by_jres, support[best] - area)
