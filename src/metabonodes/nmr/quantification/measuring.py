"""All signals of one sample, by either method. This is the work that is spread over the cores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from metabonodes.nmr.library import Signal
from metabonodes.nmr.quantification.deuterium import before_exchange, deuterated_forms
from metabonodes.nmr.quantification.expectation import Expectation, expect
from metabonodes.nmr.quantification.fit_reading import read_fit, without_signals
from metabonodes.nmr.quantification.integration import integrate_signals
from metabonodes.nmr.quantification.jres_bands import Band, Jres
from metabonodes.nmr.quantification.line_fit import fit_regions
from metabonodes.nmr.quantification.locating import Place, locate
from metabonodes.nmr.quantification.reading import Picture, Reading
from metabonodes.nmr.quantification.reference_peak import Prepared, Reference, prepare
from metabonodes.nmr.quantification.trace import Trace

_FEWEST_POINTS_PER_WIDTH = 2


@dataclass(frozen=True)
class Axis:
    """The `columns` of a sample's values that make one block, in rising order of `ppm`."""

    columns: np.ndarray
    ppm: np.ndarray
    j_hz: tuple[float, float] = (0.0, 0.0)  # the edges of a JRES band

    def trace(self, values: np.ndarray, spectrometer_mhz: float) -> Trace:
        return Trace.from_points(self.ppm, values[self.columns], spectrometer_mhz)


@dataclass(frozen=True)
class Measurement:
    """`readings` is signals x the fields of Reading. Pictures are by the index of the signal."""

    readings: np.ndarray
    reference: Reference
    is_undersampled: bool
    pictures: Mapping[int, Picture]
    jres_pictures: Mapping[int, Picture]


@dataclass(frozen=True)
class Measurer:
    """Called with each sample's values and its field in MHz, also on other machines."""

    signals: Sequence[Signal]
    method: str
    one_d: Axis
    bands: Mapping[str, Axis]

    def __call__(self, sample: tuple[np.ndarray, float]) -> Measurement:
        values, mhz = sample
        trace = self.one_d.trace(values, mhz)
        spectrum = prepare(trace, mhz)
        bands = {name: Band(axis.trace(values, mhz), *axis.j_hz) for name, axis in self.bands.items()}
        is_undersampled = spectrum.reference.width_hz < _FEWEST_POINTS_PER_WIDTH * trace.step_hz
        jres = Jres(bands, spectrum.reference)
        forms = deuterated_forms(self.signals)
        everything = expect([*self.signals, *forms.values()], spectrum, mhz)
        covered = [index for index, each in enumerate(everything) if spectrum.trace.covers(*each.needed_hz)]
        expectations = [everything[index] for index in covered]
        places = locate(expectations, spectrum, [jres.ceiling(each) for each in expectations])
        if self.method == "kimble":
            found = integrate_signals(expectations, places, spectrum)
        else:
            found = _fit_signals(expectations, places, spectrum, jres)
        readings, pictures, jres_pictures = [Reading()] * len(everything), {}, {}
        for position, index in enumerate(covered):
            reading, pictures[index] = found[position]
            jres_area, picture = jres.integrate(expectations[position], reading.centre_hz)
            readings[index] = reading._replace(jres_area=jres_area, poor_fit=reading.poor_fit or is_undersampled)
            if picture:
                jres_pictures[index] = picture
        for index, deuterated in zip(forms, readings[len(self.signals) :], strict=True):
            readings[index] = before_exchange(readings[index], deuterated)
        del readings[len(self.signals) :]
        return Measurement(np.array(readings, float), spectrum.reference, is_undersampled, pictures, jres_pictures)


def _fit_signals(
    expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared, jres: Jres
) -> dict[int, tuple[Reading, Picture]]:
    fits = fit_regions(expectations, places, spectrum)
    unassigned, found = without_signals(spectrum.trace, fits), {}
    for fitted in fits:
        for row, (index, place) in enumerate(fitted.members.items()):
            reading, picture = read_fit(fitted, row, expectations[index], place, unassigned)
            found[index] = jres.separate(reading, expectations[index], place, unassigned), picture
    return found
