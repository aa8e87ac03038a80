"""Where each signal of the library lies in one sample: after its offset, a chemist's corrections and any move."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metabonodes.nmr.library import Signal
from metabonodes.nmr.quantification.deuterium import deuterated_forms
from metabonodes.nmr.quantification.expectation import Expectation, expect
from metabonodes.nmr.quantification.jres_bands import Jres
from metabonodes.nmr.quantification.locating import Ceiling, Place, locate
from metabonodes.nmr.quantification.moved_compounds import find_moved
from metabonodes.nmr.quantification.offset import find_offset_hz
from metabonodes.nmr.quantification.reference_peak import Prepared

_CORRECTION_RANGE_PPM = 0.003  # a shift that is read from a plot, to three decimals


class Sought(NamedTuple):
    """The first three have an entry for each signal that the spectrum covers. CHD forms follow the library's rows."""

    indices: list[int]
    expectations: list[Expectation]
    places: list[Place]
    offset_hz: float
    moved: set[int]  # the indices of the signals that were found at unusual shifts
    form_of: dict[int, int]  # the index of a CH2's CHD form, by that of the CH2


def seek(
    signals: Sequence[Signal], spectrum: Prepared, jres: Jres, mhz: float, corrections_ppm: Mapping[int, float]
) -> Sought:
    """`corrections_ppm` has the shifts that a chemist gave, by the index of the signal."""
    forms = deuterated_forms(signals)
    form_of = {index: len(signals) + position for position, index in enumerate(forms)}
    everything = expect([*signals, *forms.values()], spectrum, mhz)
    offset_hz = find_offset_hz(everything, spectrum, mhz)
    if not np.isnan(offset_hz):
        everything = [each.at(each.centre_hz + offset_hz) for each in everything]
    everything = _corrected(everything, corrections_ppm, form_of, mhz)
    ceilings = [_ceiling(each, jres) for each in everything]
    indices, expectations, places = _locate_covered(everything, ceilings, spectrum)
    moves = {indices[position]: hz for position, hz in find_moved(expectations, places, spectrum).items()}
    if moves:
        everything = _moved(everything, moves, form_of)
        ceilings = [
            _ceiling(everything[index], jres) if index in moves else each for index, each in enumerate(ceilings)
        ]
        indices, expectations, places = _locate_covered(everything, ceilings, spectrum)
    return Sought(indices, expectations, places, offset_hz, set(moves), form_of)


def _ceiling(expected: Expectation, jres: Jres) -> Ceiling | None:
    return None if expected.is_corrected else jres.ceiling(expected)


def _locate_covered(
    everything: Sequence[Expectation], ceilings: Sequence[Ceiling | None], spectrum: Prepared
) -> tuple[list[int], list[Expectation], list[Place]]:
    indices = [index for index, each in enumerate(everything) if spectrum.trace.covers(*each.needed_hz)]
    expectations = [everything[index] for index in indices]
    return indices, expectations, locate(expectations, spectrum, [ceilings[index] for index in indices])


def _moved(
    everything: Sequence[Expectation], centres_hz: Mapping[int, float], form_of: Mapping[int, int]
) -> list[Expectation]:
    """With these signals at new centres. The CHD form of a CH2 keeps its isotope shift."""
    moved = [*everything]
    for index, centre_hz in centres_hz.items():
        moved[index] = everything[index].at(centre_hz)
        if (form := form_of.get(index)) is not None:
            moved[form] = everything[form].at(everything[form].centre_hz + centre_hz - everything[index].centre_hz)
    return moved


def _corrected(
    everything: Sequence[Expectation], shifts_ppm: Mapping[int, float], form_of: Mapping[int, int], mhz: float
) -> list[Expectation]:
    """With the chemist's shifts. A corrected compound is quantified by its corrected signals alone."""
    corrected = _moved(everything, {index: ppm * mhz for index, ppm in shifts_ppm.items()}, form_of)
    names = {everything[index].signal.metabolite for index in shifts_ppm}
    for index, expected in enumerate(corrected):
        if index in shifts_ppm:
            range_hz = _CORRECTION_RANGE_PPM * mhz
            corrected[index] = replace(expected, is_corrected=True, range_hz=range_hz, titration_hz=(0, 0), stray_hz=0)
        elif expected.signal.metabolite in names:
            corrected[index] = replace(expected, signal=replace(expected.signal, quantify=False))
    return corrected
