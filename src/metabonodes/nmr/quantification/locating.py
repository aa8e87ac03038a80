"""Finding each signal within its usual range.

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
from metabonodes.nmr.quantification.expectation import Expectation, compounds_of
from metabonodes.nmr.quantification.matching import match_odds, resampled
from metabonodes.nmr.quantification.model import DOMINANT, RESOLUTION_WIDTHS, SAME_AMOUNT, SIZE_EXPONENT
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import Trace, largest

_Z_99 = 2.58  # a search range holds 99 % of the shifts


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
    """Where a signal was found, with areas in intensity x Hz.

    Attributes:
        second_odds, second_area: The odds of the second best candidate in its range against this one, and its area.
        jres_ceiling, jres_any_kind: The Ceiling at this place.
        withheld_area: How much more the peak holds than the JRES or the compound's other signals allow.
        look_alike, swap_odds, look_alike_area: Another signal of the same pattern and range, by its index; the odds
            that the two have each other's peaks; and its area.
        room_area: The most that fits under the spectrum anywhere in its usual range.
        possible_area: The largest peak of its pattern, whoever owns it, at any place that it could have.
    """

    centre_hz: float
    area: float
    second_odds: float
    second_area: float
    jres_ceiling: float
    jres_any_kind: float
    withheld_area: float
    look_alike: int = -1
    swap_odds: float = 0.0
    look_alike_area: float = 0.0
    room_area: float = np.inf
    possible_area: float = np.inf

    @property
    def is_doubtful(self) -> bool:
        return DOMINANT * max(self.second_odds, self.swap_odds) > 1

    @property
    def doubt_area(self) -> float:
        """The error to expect from having to choose."""
        others = ((self.second_odds, self.second_area), (self.swap_odds, self.look_alike_area))
        return max(abs(self.area - area) * odds / (1 + odds) for odds, area in others)

    def contested_area(self, area: float) -> float:
        """A signal left with next to nothing is absent only if its look-alike's peak is not its own: that peak."""
        is_contested = DOMINANT * self.swap_odds > 1 and self.look_alike_area > DOMINANT * area
        return self.look_alike_area if is_contested else 0.0


def locate(expectations: Sequence[Expectation], spectrum: Prepared, ceilings: Sequence[Ceiling | None]) -> list[Place]:
    """Hand the peaks out, the likeliest match first, so that no peak serves two signals.

    The odds of a match are its Gaussian prior within the range times a power of its size. They fall if
    it exceeds what the compound's other signals or the JRES allow.
    """
    searches = [_Search(each, spectrum, ceiling) for each, ceiling in zip(expectations, ceilings, strict=True)]
    _allow_for_exchange(searches)
    compounds = compounds_of(expectations)
    for index, search in enumerate(searches):
        members = compounds.get(search.expected.signal.metabolite, [])
        search.limit_by([searches[other] for other in members if other != index])
    places = _hand_out(searches, spectrum.trace.copy())
    for first, second in _look_alikes(expectations):
        odds = _swap_odds(searches[first], searches[second], places[first], places[second])
        for one, other in ((first, second), (second, first)):
            if odds > places[one].swap_odds:
                places[one] = replace(places[one], look_alike=other, swap_odds=odds, look_alike_area=places[other].area)
    return places


def less_located(trace: Trace, expectations: Sequence[Expectation], places: Sequence[Place]) -> Trace:
    """The spectrum less these signals, as they were located."""
    unassigned = trace.copy()
    for expected, place in zip(expectations, places, strict=True):
        expected.add(unassigned, place.centre_hz, -place.area)
    return unassigned


def _hand_out(searches: Sequence["_Search"], remaining: Trace) -> list[Place]:
    """A signal whose peak has been taken meanwhile goes back into the queue, with the odds that are left to it."""
    queue = [(-search.priority(search.first_odds), index) for index, search in enumerate(searches)]
    heapq.heapify(queue)
    places = {}
    while queue:
        index = heapq.heappop(queue)[1]
        support, odds = searches[index].weigh(remaining)
        priority = searches[index].priority(odds)
        if queue and priority < -queue[0][0]:
            heapq.heappush(queue, (-priority, index))
        else:
            places[index] = searches[index].take(support, odds, remaining)
    return [places[index] for index in range(len(searches))]


def _allow_for_exchange(searches: Sequence["_Search"]) -> None:
    """A CH2 that has exchanged with D2O stands for more of its metabolite than it shows."""
    forms = {
        each.expected.signal.ppm: each for each in searches if each.expected.signal.multiplicity == DEUTERIUM_TRIPLET
    }
    for search in searches:
        if (ppm := search.expected.signal.deuterated_ppm) in forms and search is not forms[ppm]:
            search.most_per_proton *= exchange_gain(search.most_per_proton, forms[ppm].most_per_proton)


def _look_alikes(expectations: Sequence[Expectation]) -> list[list[int]]:
    """The pairs of quantified signals that could take each other's peak: alike in pattern, with ranges that overlap."""
    centres = np.array([each.centre_hz if each.signal.quantify else np.nan for each in expectations])
    ranges = np.array([each.range_hz for each in expectations])
    reaches = np.array([each.reach_hz for each in expectations])
    widths = np.array([each.width_hz for each in expectations])
    is_near = np.abs(centres - centres[:, None]) < ranges + ranges[:, None]
    is_alike = np.abs(reaches - reaches[:, None]) < RESOLUTION_WIDTHS * np.maximum(widths, widths[:, None])
    return np.argwhere(np.triu(is_near & is_alike, 1)).tolist()


def _swap_odds(first: "_Search", second: "_Search", first_place: Place, second_place: Place) -> float:
    """A peak that the other one dominates has no position to speak of, and does not count."""
    larger_area = max(first_place.area, second_place.area)
    if not larger_area:
        return 0.0
    odds = 1.0
    for holder, claimant, place in ((first, second, first_place), (second, first, second_place)):
        if DOMINANT * place.area > larger_area:
            odds *= claimant.claim(place) / holder.claim(place)
    return odds


class _Search:
    """The grid of places that one signal may take."""

    def __init__(self, expected: Expectation, spectrum: Prepared, ceiling: Ceiling | None) -> None:
        trace = spectrum.trace
        points = trace.between(expected.centre_hz - expected.range_hz, expected.centre_hz + expected.range_hz)
        self.expected = expected
        self.first = points.start
        self.hz = trace.hz(points)
        self.noise = expected.support_noise(spectrum.noise)
        self.spread_hz = max(expected.range_hz, trace.step_hz) / _Z_99

        wide = trace.between(*expected.possible_hz)
        wide_support = expected.support(trace, wide.start, wide.stop - wide.start)
        self.possible_area = largest(wide_support)
        self.first_support = wide_support[points.start - wide.start : points.stop - wide.start]
        if ceiling is None:
            self.own_kind = self.any_kind = self.ceiling = np.full(len(self.hz), np.inf)
        else:
            kinds = resampled(ceiling.hz, np.array([ceiling.own_kind, ceiling.any_kind]), self.hz)
            self.own_kind = kinds[0]
            self.any_kind = kinds[1]
            self.ceiling = np.where(self.first_support > self.any_kind, np.inf, self.own_kind)
        self.room_area = largest(np.minimum(expected.room(trace, self.first, len(self.hz)), self.ceiling))
        self.most_per_proton = self.room_area / expected.signal.protons

    def limit_by(self, others: Sequence["_Search"]) -> None:
        """Allow no more than the compound's other signals have room for."""
        if others:
            most_per_proton = SAME_AMOUNT * min(other.most_per_proton for other in others)
            self.ceiling = np.minimum(self.ceiling, most_per_proton * self.expected.signal.protons)
        self.first_odds = self._odds(self.first_support)

    def weigh(self, trace: Trace) -> tuple[np.ndarray, np.ndarray]:
        """The support and the odds of each place."""
        support = self.expected.support(trace, self.first, len(self.hz))
        return support, self._odds(support)

    def priority(self, odds: np.ndarray) -> float:
        """A chemist's word outweighs any other claim to a peak."""
        return np.inf if self.expected.is_corrected else largest(odds)

    def _odds(self, support: np.ndarray) -> np.ndarray:
        return match_odds(
            self.hz, support, self.ceiling, self.expected.centre_hz, self.spread_hz, self.noise, SIZE_EXPONENT
        )

    def claim(self, place: Place) -> float:
        """The odds that this signal would give to a peak, were it free; 0 outside its range."""
        return float(np.interp(place.centre_hz, self.hz, self.first_odds, 0, 0))

    def take(self, support: np.ndarray, odds: np.ndarray, remaining: Trace) -> Place:
        """Settle on the likeliest place, and subtract the signal from `remaining`."""
        best = int(odds.argmax())
        centre_hz = self.hz.item(best)
        area = min(support.item(best), self.ceiling.item(best))
        self.expected.add(remaining, centre_hz, -area)
        second_odds = second_area = 0.0
        if self.expected.signal.quantify and area:
            left, left_odds = self.weigh(remaining)
            width = int(self.expected.width_hz / remaining.step_hz)
            left_odds[max(best - width, 0) : best + width + 1] = 0
            second = left_odds.argmax()
            second_odds = left_odds.item(second) / odds.item(best)
            second_area = min(left.item(second), self.ceiling.item(second))
        return Place(
            centre_hz=centre_hz,
            area=area,
            second_odds=second_odds,
            second_area=second_area,
            jres_ceiling=self.own_kind.item(best),
            jres_any_kind=self.any_kind.item(best),
            withheld_area=support.item(best) - area,
            room_area=self.room_area,
            possible_area=self.possible_area,
        )
