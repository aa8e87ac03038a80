"""All signals of one sample, by either method. This is the work that is spread over the cores."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from metabonodes.nmr.library import BLOOD, Signal
from metabonodes.nmr.quantification.deuterium import before_exchange
from metabonodes.nmr.quantification.expectation import Expectation, line_detector
from metabonodes.nmr.quantification.fit_reading import read_fit, without_signals
from metabonodes.nmr.quantification.identity import Evidence
from metabonodes.nmr.quantification.integration import integrate_signals
from metabonodes.nmr.quantification.jres_bands import Band, Jres, KnownSignal
from metabonodes.nmr.quantification.line_fit import RegionFit, fit_regions, is_read
from metabonodes.nmr.quantification.locating import Place, less_located
from metabonodes.nmr.quantification.peak_model import AREA, CENTRE
from metabonodes.nmr.quantification.reading import LocalBlank, Picture, Reading, measure_blank
from metabonodes.nmr.quantification.reference_peak import Prepared, Reference, prepare
from metabonodes.nmr.quantification.seeking import seek
from metabonodes.nmr.quantification.trace import Trace

_METABOLITE_PPM = ((0.7, 4.4), (5.1, 9.5))  # clear of the standard and of water

# A sample's values and its field in MHz; then, perhaps, the shifts in ppm that a chemist gave, by the signal's index.
Sample = tuple[np.ndarray, float] | tuple[np.ndarray, float, Mapping[int, float]]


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
    """`readings` is signals x the fields of Reading, and `evidence` the same for Evidence. Pictures are by signal."""

    readings: np.ndarray
    reference: Reference
    is_undersampled: bool
    pictures: Mapping[int, Picture]
    jres_pictures: Mapping[int, Picture]
    evidence: np.ndarray = field(default_factory=lambda: np.empty((0, len(Evidence._fields))))
    offset_hz: float = np.nan  # of the stable signals from where they were sought; NaN if they do not agree on one
    broad_share: float = 0.0
    unassigned_share: float = 0.0  # of the sharp peaks' heights


@dataclass(frozen=True)
class _Found:
    """What either method gives, by the position of the signal among those that were sought."""

    readings: Mapping[int, tuple[Reading, Picture]]
    blanks: Sequence[LocalBlank]
    unassigned: Trace
    jres_pictures: Mapping[int, Picture]


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """A sample makes thousands of small objects and no cycles. Searching them takes a twentieth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@dataclass(frozen=True)
class Measurer:
    """Called with each Sample, also on other machines."""

    signals: Sequence[Signal]
    method: str
    one_d: Axis
    bands: Mapping[str, Axis]

    @_without_cycle_collection()
    def __call__(self, sample: Sample) -> Measurement:
        values = sample[0]
        mhz = float(sample[1])
        corrections_ppm = sample[2] if len(sample) == 3 else {}
        trace = self.one_d.trace(values, mhz)
        spectrum = prepare(trace, mhz)
        if any(signal.matrix == BLOOD for signal in self.signals):  # extracts keep some lipid
            spectrum = replace(spectrum, has_background=True)
        is_undersampled = spectrum.reference.width_hz < 2 * trace.step_hz
        bands = {name: Band(axis.trace(values, mhz), *axis.j_hz) for name, axis in self.bands.items()}
        jres = Jres(bands, spectrum.reference)

        sought = seek(self.signals, spectrum, jres, mhz, corrections_ppm)
        expectations = sought.expectations
        places = sought.places
        if self.method == "kimble":
            found = _integrate(expectations, places, spectrum, jres)
        else:
            found = _fit(expectations, places, spectrum, jres)

        readings = dict.fromkeys(range(len(self.signals)), Reading())
        evidence = dict.fromkeys(readings, Evidence())
        pictures = {}
        jres_pictures = {}
        for position, index in enumerate(sought.indices):
            expected = expectations[position]
            is_moved = index in sought.moved
            evidence[index] = Evidence.of(expected, places[position], found.blanks[position], spectrum, is_moved)
            if is_read(expected):
                reading, pictures[index] = found.readings[position]
                readings[index] = reading._replace(poor_fit=True) if is_undersampled else reading
            if position in found.jres_pictures:
                jres_pictures[index] = found.jres_pictures[position]
        for index, form in sought.form_of.items():
            readings[index] = before_exchange(readings[index], readings.get(form, Reading()))
        return Measurement(
            readings=np.array([readings[index] for index in range(len(self.signals))], float),
            reference=spectrum.reference,
            is_undersampled=is_undersampled,
            pictures=pictures,
            jres_pictures=jres_pictures,
            evidence=np.array([evidence[index] for index in range(len(self.signals))], float),
            offset_hz=sought.offset_hz,
            broad_share=spectrum.broad_share,
            unassigned_share=_unassigned_share(found.unassigned, spectrum, mhz),
        )


def _integrate(expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared, jres: Jres) -> _Found:
    unassigned = less_located(spectrum.trace, expectations, places)
    blanks = [
        measure_blank(each, place.centre_hz, unassigned) for each, place in zip(expectations, places, strict=True)
    ]
    readings = {}
    jres_pictures = {}
    for position, (reading, picture) in integrate_signals(expectations, places, spectrum).items():
        jres_area, jres_picture = jres.integrate(expectations[position], reading.centre_hz)
        readings[position] = reading._replace(jres_area=jres_area), picture
        if jres_picture:
            jres_pictures[position] = jres_picture
    return _Found(readings, blanks, unassigned, jres_pictures)


def _fit(expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared, jres: Jres) -> _Found:
    fits = fit_regions(expectations, places, spectrum)
    signals = _as_fitted(expectations, places, fits)
    unassigned = without_signals(spectrum.trace, fits)
    for expected, centre_hz, area in signals:
        if not is_read(expected):
            expected.add(unassigned, centre_hz, -area)
    blanks = [measure_blank(expected, centre_hz, unassigned) for expected, centre_hz, _ in signals]
    readings = {}
    for fitted in fits:
        known = [signals[position] for position in fitted.signals]
        for row, (position, place) in enumerate(fitted.members.items()):
            expected = expectations[position]
            reading, picture = read_fit(fitted, row, expected, place, unassigned, blanks[position])
            readings[position] = jres.separate(reading, expected, place, unassigned, known), picture
    return _Found(readings, blanks, unassigned, {})


def _as_fitted(
    expectations: Sequence[Expectation], places: Sequence[Place], fits: Sequence[RegionFit]
) -> list[KnownSignal]:
    """Each signal as a fit has it, or else as located. One that is not read needs a region that holds its middle."""
    signals = [KnownSignal(each, place.centre_hz, place.area) for each, place in zip(expectations, places, strict=True)]
    for fitted in fits:
        for row, position in enumerate(fitted.signals):
            expected = expectations[position]
            centre_hz = fitted.fit.parameters.item(row, CENTRE)
            is_inside = fitted.region.hz.item(0) < centre_hz < fitted.region.hz.item(-1)
            if position in fitted.members or (is_inside and not is_read(expected)):
                signals[position] = KnownSignal(expected, centre_hz, fitted.fit.parameters.item(row, AREA))
    return signals


def _unassigned_share(unassigned: Trace, spectrum: Prepared, mhz: float) -> float:
    """The sum of the squared heights of sharp peaks that no signal explains, as a share of that of all."""
    detector = line_detector(spectrum.reference.shape, spectrum.reference.width_hz, unassigned.step_hz)
    sums = np.zeros(2)
    for low_ppm, high_ppm in _METABOLITE_PPM:
        points = unassigned.between(low_ppm * mhz, high_ppm * mhz)
        if points.stop - points.start > len(detector):
            peaks = [np.fmax(np.correlate(each.heights[points], detector), 0) for each in (unassigned, spectrum.trace)]
            sums += [heights @ heights for heights in peaks]
    return float(sums[0] / sums[1]) if sums[1] else 0.0
