"""From the signals of all samples to one amount for each compound, with its flag and its limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metabonodes.nmr.library import Signal
from metabonodes.nmr.quantification.combining import BELOW_LIMIT, NOT_MEASURED, OK, Amounts
from metabonodes.nmr.quantification.identity import Evidence, Verdict, judge_compound
from metabonodes.nmr.quantification.integration import from_jres
from metabonodes.nmr.quantification.measuring import Measurement
from metabonodes.nmr.quantification.model import DOMINANT, Z_95
from metabonodes.nmr.quantification.reading import Reading, Readings
from metabonodes.nmr.quantification.upper_limits import largest_candidate, with_doubtful_peaks


class Compounds(NamedTuple):
    """Matrices of samples x `names`, with amounts in area for each proton."""

    names: list[str]
    amounts: Amounts
    reasons: np.ndarray  # for a flag, or empty
    is_mistakable: np.ndarray  # the whole peak could be another compound's
    candidate: np.ndarray  # the most that an unassigned peak could make of it; 0 where that is ruled out
    candidate_hz: np.ndarray  # that peak, where it exceeds the 95 % interval
    is_moved: np.ndarray
    is_corrected: np.ndarray


def assess_compounds(
    signals: Sequence[Signal],
    measurements: Sequence[Measurement | None],
    spectrometer_mhz: np.ndarray,
    method: str,
    standard: str,
) -> Compounds:
    """Every compound that has a signal to quantify. The `standard`, if there is one, is known to be there."""
    readings = Readings(
        *_stacked([each.readings if each else None for each in measurements], [Reading()] * len(signals))
    )
    evidence = Evidence(
        *_stacked([each.evidence if each else None for each in measurements], [Evidence()] * len(signals))
    )
    if method == "kimble":
        readings = from_jres(readings)
    names = [*dict.fromkeys(signal.metabolite for signal in signals if signal.quantify)]
    members = [[index for index, signal in enumerate(signals) if signal.metabolite == name] for name in names]
    offsets_hz = np.nan_to_num([each.offset_hz if each else np.nan for each in measurements])
    found_ppm = (readings.centre_hz - offsets_hz[:, None]) / spectrometer_mhz[:, None]

    # A peak that may have gone to the wrong compound is a candidate for the others, and can cast doubt on them.
    is_mistakable = np.zeros(readings.area.shape, bool)
    for own, verdict in zip(members, _judge_all(signals, members, readings, evidence, standard), strict=True):
        is_mistakable[:, own] = verdict.is_mistakable[:, None]
    evidence = with_doubtful_peaks(evidence, signals, readings, is_mistakable, found_ppm)
    is_dominated = evidence.candidate_area > DOMINANT * readings.area
    readings = readings._replace(ambiguous=np.where(is_dominated, 1.0, readings.ambiguous))
    verdicts = _judge_all(signals, members, readings, evidence, standard)
    amounts = Amounts(*map(np.column_stack, zip(*(verdict.amounts for verdict in verdicts), strict=True)))
    if method != "kimble":
        amounts = amounts._replace(jres_used=_in_any_signal(evidence.is_guided, members))
    reasons = np.column_stack([verdict.reason for verdict in verdicts])
    is_corrected = _in_any_signal(evidence.is_corrected, members)

    protons = np.array([signal.protons for signal in signals])
    quantifying = [[index for index in own if signals[index].quantify] for own in members]
    candidates = [largest_candidate(evidence.of_signals(own), protons[own]) for own in quantifying]
    candidate, candidate_hz = map(np.column_stack, zip(*candidates, strict=True))
    candidate[(amounts.flag == OK) | is_corrected] = 0
    exceeds = candidate > amounts.amount + Z_95 * amounts.error
    reasons[exceeds & (amounts.flag == BELOW_LIMIT)] = "An unassigned peak at an unusual shift could be it."
    reasons[amounts.flag == NOT_MEASURED] = "The spectrum does not cover its signals."
    return Compounds(
        names=names,
        amounts=amounts,
        reasons=reasons,
        is_mistakable=np.column_stack([verdict.is_mistakable for verdict in verdicts]),
        candidate=candidate,
        candidate_hz=np.where(exceeds, candidate_hz, np.nan),
        is_moved=_in_any_signal(evidence.is_moved, members),
        is_corrected=is_corrected,
    )


def _judge_all(
    signals: Sequence[Signal], members: Sequence[list[int]], readings: Readings, evidence: Evidence, standard: str
) -> list[Verdict]:
    in_library = {signal.metabolite.casefold() for signal in signals}
    return [
        judge_compound(
            [signals[index] for index in own],
            readings.of_signals(own),
            evidence.of_signals(own),
            in_library,
            is_added=signals[own[0]].metabolite == standard,
        )
        for own in members
    ]


def _in_any_signal(marks: np.ndarray, members: Sequence[list[int]]) -> np.ndarray:
    """From samples x signals to samples x compounds."""
    return np.column_stack([marks[:, own].any(axis=1) for own in members])


def _stacked(tables: Sequence[np.ndarray | None], unmeasured: Sequence[tuple]) -> np.ndarray:
    """Fields x samples x signals, from each sample's signals x fields."""
    blank = np.array(unmeasured, float)
    stack = np.array([blank if table is None else table for table in tables])
    return stack.reshape(len(tables), *blank.shape).transpose(2, 0, 1)
