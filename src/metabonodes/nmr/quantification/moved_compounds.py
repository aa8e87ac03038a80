"""Finding a compound that has left its usual ranges, by the agreement of its signals in amount."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metabonodes.nmr.quantification.deuterium import LEFT_AFTER_EXCHANGE
from metabonodes.nmr.quantification.expectation import Expectation, compounds_of
from metabonodes.nmr.quantification.locating import Place, less_located
from metabonodes.nmr.quantification.model import DOMINANT, SAME_AMOUNT, STRONG_SIGMAS
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import Trace, local_maxima


class _Peaks(NamedTuple):
    """The unassigned peaks that have a signal's pattern, the largest first. Amounts are areas for each proton."""

    hz: np.ndarray
    amounts: np.ndarray


def find_moved(expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared) -> dict[int, float]:
    """The new centre in Hz of each signal, by its index, whose compound is far better explained elsewhere.

    Each of the compound's signals must have an unassigned peak of one and the same amount, at some place that it could
    have, with hardly another of that size around. A lone signal has nothing to confirm it, so it may only titrate.
    """
    unassigned = less_located(spectrum.trace, expectations, places)
    moves: dict[int, float] = {}
    for members in compounds_of(expectations).values():
        own = [(expectations[index], places[index]) for index in members]
        is_lone = len(own) == 1
        if any(expected.is_corrected for expected, _ in own) or (is_lone and not any(own[0][0].titration_hz)):
            continue
        least = max(
            _lead(len(own)) * min(place.room_area / expected.signal.protons for expected, place in own),
            STRONG_SIGMAS * min(each.support_noise(spectrum.noise) / each.signal.protons for each, _ in own),
        )
        if any(place.possible_area / each.signal.protons < least * _least_share(each) for each, place in own):
            continue
        for expected, place in own:
            expected.add(unassigned, place.centre_hz, place.area)
        centres_hz = _agreeing_peaks([expected for expected, _ in own], unassigned, spectrum.trace, least)
        for expected, place in own:
            expected.add(unassigned, place.centre_hz, -place.area)
        moves.update(zip(members, centres_hz, strict=False))
    return moves


def _lead(n_signals: int) -> float:
    return DOMINANT if n_signals > 1 else DOMINANT**2


def _least_share(expected: Expectation) -> float:
    """How much of its compound's amount a signal must show."""
    return 1.0 if expected.signal.deuterated_ppm is None else LEFT_AFTER_EXCHANGE


def _agreeing_peaks(own: Sequence[Expectation], unassigned: Trace, whole: Trace, least_amount: float) -> list[float]:
    """A centre for each signal, or none at all."""
    peaks = [_peaks(expected, unassigned, whole, is_lone=len(own) == 1) for expected in own]
    amount = min(each.amounts.max(initial=0) / _least_share(one) for one, each in zip(own, peaks, strict=True))
    if amount < least_amount:
        return []
    centres_hz = []
    for expected, found in zip(own, peaks, strict=True):
        is_large = found.amounts > _least_share(expected) * amount / _lead(len(own))
        misfit = np.abs(np.log(found.amounts[is_large] / amount))
        # Every further signal makes a coincidence rarer, and so allows for one more peak of that size.
        if is_large.sum() > len(own) or misfit.min() > np.log(SAME_AMOUNT / _least_share(expected)):
            return []
        centres_hz.append(float(found.hz[misfit.argmin()]))
    in_order = np.array(centres_hz)[np.argsort([expected.centre_hz for expected in own])]
    return centres_hz if (np.diff(in_order) > max(each.reach_hz + each.width_hz for each in own)).all() else []


def _peaks(expected: Expectation, unassigned: Trace, whole: Trace, is_lone: bool) -> _Peaks:
    down_hz, up_hz = expected.titration_hz
    titration_range_hz = (expected.centre_hz - down_hz, expected.centre_hz + up_hz)
    points = unassigned.between(*(titration_range_hz if is_lone else expected.possible_hz))
    support = expected.support(unassigned, points.start, points.stop - points.start)
    tops = local_maxima(support, 0.0)
    is_unassigned = SAME_AMOUNT * support > expected.support(whole, points.start, len(support))
    tops = tops[(tops > 0) & (tops < len(support) - 1) & is_unassigned[tops]]
    return _Peaks(unassigned.hz(points)[tops], support[tops] / expected.signal.protons)
