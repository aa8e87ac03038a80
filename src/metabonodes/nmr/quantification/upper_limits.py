"""Not found is not absent: how much of a compound there could be, were it one of the peaks that nothing explains."""

from collections.abc import Sequence

import numpy as np

from metabonodes.nmr.library import Signal
from metabonodes.nmr.quantification.identity import Evidence
from metabonodes.nmr.quantification.model import SAME_AMOUNT, STRAY_PPM
from metabonodes.nmr.quantification.reading import Readings


def possible_ppm(signal: Signal) -> tuple[float, float]:
    """The lowest and highest shift that the signal could have in an unusual sample."""
    reach_ppm = max(signal.search_range_ppm, STRAY_PPM)
    known_ppm = [each for each in (signal.lowest_ppm, signal.highest_ppm) if each is not None]
    return min([signal.ppm - reach_ppm, *known_ppm]), max([signal.ppm + reach_ppm, *known_ppm])


def with_doubtful_peaks(
    evidence: Evidence, signals: Sequence[Signal], readings: Readings, is_mistakable: np.ndarray, found_ppm: np.ndarray
) -> Evidence:
    """With more candidates: the peaks of the same multiplicity that may have been given to the wrong compound.

    `is_mistakable` marks those, and `found_ppm` has their shifts on the library's scale; both are samples x signals.
    """
    areas = evidence.candidate_area.copy()
    places_hz = evidence.candidate_hz.copy()
    doubtful_areas = np.where(is_mistakable, np.nan_to_num(readings.area), 0.0)
    multiplicities = np.array([signal.multiplicity for signal in signals])
    metabolites = np.array([signal.metabolite for signal in signals])
    rows = np.arange(len(areas))
    for index, signal in enumerate(signals):
        lowest_ppm, highest_ppm = possible_ppm(signal)
        is_alike = (multiplicities == signal.multiplicity) & (metabolites != signal.metabolite)
        offered = doubtful_areas * (is_alike & (found_ppm > lowest_ppm) & (found_ppm < highest_ppm))
        largest = offered.argmax(axis=1)
        is_larger = offered[rows, largest] > areas[:, index]
        areas[is_larger, index] = offered[rows, largest][is_larger]
        places_hz[is_larger, index] = readings.centre_hz[rows, largest][is_larger]
    return evidence._replace(candidate_area=areas, candidate_hz=places_hz)


def largest_candidate(evidence: Evidence, protons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sample the most area per proton that a compound could have, and the place in Hz of the peak behind it.

    One of its signals must then be an unassigned peak, and each of the others must fit in somewhere.
    """
    candidates = np.nan_to_num(evidence.candidate_area / protons)
    largest = candidates.argmax(axis=1)[:, None]
    fitting = np.nan_to_num(np.fmax(evidence.possible_area, evidence.room_area) / protons, nan=np.inf)
    most = np.minimum(candidates.max(axis=1), fitting.min(axis=1))
    return SAME_AMOUNT**2 * most, np.take_along_axis(evidence.candidate_hz, largest, axis=1)[:, 0]
