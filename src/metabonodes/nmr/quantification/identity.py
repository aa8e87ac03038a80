"""Whether a compound's peaks are really its own: its other signals must be there, and look-alikes ruled out."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from metabonodes.nmr.library import PUBLISHED, Signal
from metabonodes.nmr.quantification.combining import (
    OK,
    OVERLAPPED,
    POOR_FIT,
    SIGNALS_DISAGREE,
    Amounts,
    combine_signals,
)
from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.locating import Place
from metabonodes.nmr.quantification.model import SAME_AMOUNT
from metabonodes.nmr.quantification.reading import LocalBlank, Readings
from metabonodes.nmr.quantification.reference_peak import Prepared

_REASONS = {
    SIGNALS_DISAGREE: "Its signals give different amounts, and the lowest was taken.",
    OVERLAPPED: "It lies under a neighbour, or its peak could be another compound's.",
    POOR_FIT: "Its peak does not have the expected shape.",
}


class Evidence(NamedTuple):
    """What one spectrum says about one signal apart from its fit; or the same as matrices of samples x signals.

    Areas are in intensity x Hz. All is NaN for a signal that the spectrum does not cover.
    """

    peak_area: Any = np.nan  # of the peak at which it was located
    limit: Any = np.nan
    room_area: Any = np.nan  # as in Place
    possible_area: Any = np.nan
    candidate_area: Any = np.nan  # as in LocalBlank
    candidate_hz: Any = np.nan
    is_moved: Any = False
    is_corrected: Any = False
    is_guided: Any = False  # by a JRES

    @classmethod
    def of(
        cls, expected: Expectation, place: Place, blank: LocalBlank, spectrum: Prepared, is_moved: bool
    ) -> "Evidence":
        return cls(
            peak_area=place.area + place.withheld_area,
            limit=blank.limit(expected.support_noise(spectrum.noise)),
            room_area=place.room_area,
            possible_area=place.possible_area,
            candidate_area=blank.candidate,
            candidate_hz=blank.candidate_hz,
            is_moved=is_moved,
            is_corrected=expected.is_corrected,
            is_guided=place.jres_ceiling < np.inf,
        )

    def of_signals(self, indices: Sequence[int]) -> "Evidence":
        return Evidence(*(field[:, indices] for field in self))


class Verdict(NamedTuple):
    """One entry for each sample."""

    amounts: Amounts
    reason: np.ndarray  # for a flag of doubt
    is_mistakable: np.ndarray  # the whole peak could be another compound's


def judge_compound(
    signals: Sequence[Signal], readings: Readings, evidence: Evidence, in_library: Collection[str], is_added: bool
) -> Verdict:
    """The amounts of one compound from all its `signals`, with `ok` only where its identity is safe.

    `in_library` holds the names of all compounds in lower case. A compound that `is_added` is known to be there.
    """
    protons = np.array([signal.protons for signal in signals])
    quantifying = [index for index, signal in enumerate(signals) if signal.quantify]
    is_corrected = evidence.is_corrected.any(axis=1)
    is_moved = evidence.is_moved.any(axis=1)
    is_known = is_corrected | is_added
    read = readings.of_signals(quantifying)
    expected_areas = combine_signals(read, protons[quantifying]).amount[:, None] * protons

    is_read = np.isfinite(readings.area)
    areas = np.where(is_read, readings.area, evidence.peak_area)
    is_visible = np.where(is_read, areas > readings.limit, expected_areas > SAME_AMOUNT**2 * evidence.limit)
    agrees = is_visible & (areas < SAME_AMOUNT * expected_areas) & (areas > expected_areas / SAME_AMOUNT)
    is_confirmed = is_known | ((agrees & ~is_read).any(axis=1) & (agrees & is_read).any(axis=1))
    amounts = combine_signals(read, protons[quantifying], is_confirmed)
    is_alone = ~is_known & (agrees.sum(axis=1) < 2)

    may_be_far = (is_moved | is_corrected)[:, None] | np.array([_titrates(signal) for signal in signals])
    room = np.where(may_be_far, np.fmax(evidence.room_area, evidence.possible_area), evidence.room_area)
    is_missing = is_visible & ~is_read & (room < expected_areas / SAME_AMOUNT**2)
    lacking = [_lacking_look_alikes(signal, in_library) for signal in signals]
    is_distinct = np.array([not names for names in lacking])
    look_alikes = " or ".join(dict.fromkeys(name for index in quantifying for name in lacking[index]))

    doubts = [
        (is_missing[:, index], SIGNALS_DISAGREE, f"Its signal at {signal.ppm:.2f} ppm is missing.")
        for index, signal in enumerate(signals)
    ]
    if look_alikes:
        is_unconfirmed = ~is_known & ~agrees[:, is_distinct].any(axis=1)
        doubts.append((is_unconfirmed, OVERLAPPED, f"It could be {look_alikes}, which the library lacks."))
    doubts.append((is_moved & is_alone, OVERLAPPED, "It lies at an unusual shift, and no second signal confirms it."))
    if signals[0].validation == PUBLISHED:
        doubts.append((is_alone, OVERLAPPED, "Its shift is only a published one, and no second signal confirms it."))
    is_mistakable = np.any([applies for applies, *_ in doubts], axis=0)
    flags = amounts.flag.astype(object)
    reasons = np.array([_REASONS.get(flag, "") for flag in flags], object)
    for applies, flag, reason in doubts:
        rows = applies & ((flags == OK) | (flags == POOR_FIT))
        flags[rows] = flag
        reasons[rows] = reason

    return Verdict(amounts._replace(flag=flags), reasons, is_mistakable)


def _titrates(signal: Signal) -> bool:
    return signal.lowest_ppm is not None or signal.highest_ppm is not None


def _lacking_look_alikes(signal: Signal, in_library: Collection[str]) -> list[str]:
    names = (name.strip() for name in signal.look_alikes.split(";"))
    return [name for name in names if name and name.casefold() not in in_library]
