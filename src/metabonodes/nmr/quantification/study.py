"""Concentrations for a whole dataset of spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metabonodes.dataset import Dataset
from metabonodes.errors import UserError, name_some
from metabonodes.nmr.blocks import JRES_BLOCKS, ONE_D, split_blocks
from metabonodes.nmr.library import Signal
from metabonodes.nmr.quantification.combining import BELOW_LIMIT, NOT_MEASURED, OK, POOR_FIT, Amounts, combine_signals
from metabonodes.nmr.quantification.integration import from_jres
from metabonodes.nmr.quantification.measuring import Axis, Measurement, Measurer
from metabonodes.nmr.quantification.reading import Reading, Readings
from metabonodes.nmr.quantification.reference_peak import REFERENCE_PROTONS, looks_like_dss
from metabonodes.parallel import Failure, Workers, map_in_processes, map_in_threads
from metabonodes.progress import Progress, no_progress
from metabonodes.tables import number_column, text_column

FIELD_RANGE_MHZ = (20.0, 3000.0)
_DSS_OFFSET_PPM = -0.015  # shifts read this much lower against DSS than against TSP, at neutral pH
# The same for spectra that Import NMR referenced to a metabolite: where it puts that signal, less the library's shift.
_OFFSETS_PPM = {"glucose": 5.233 - 5.242, "alanine": 1.48 - 1.486}
_DSS_VOTERS = 15
_FEWEST_POINTS = 16
_FEWEST_FOR_PROCESSES = 24  # fewer samples are done before a second process has started


@dataclass(frozen=True)
class Options:
    """The settings of Quantify Metabolites, which explains them. `spectrometer_mhz` serves samples that state none."""

    method: str = "fit"
    calibration: str = "auto"
    reference_compound: str = "auto"
    reference_mm: float = 0.4
    sample_fraction: float = 0.9
    use_jres: bool = True
    search_range_factor: float = 1.0
    spectrometer_mhz: float = 0.0


_DEFAULTS, _LOCAL = Options(), Workers()


@dataclass(frozen=True)
class Quantities:
    """Matrices are samples x `metabolites`, and concentrations are those of the sample before the buffer was added."""

    metabolites: list[str]
    concentration_mm: np.ndarray
    uncertainty_mm: np.ndarray  # one standard deviation
    detection_limit_mm: np.ndarray
    flags: np.ndarray
    ppm: np.ndarray  # where the metabolite's first signal was found
    jres_used: np.ndarray
    calibration: np.ndarray  # for each sample: eretic, tsp or dss; empty where there is a problem
    problems: np.ndarray  # for each sample: why it has no concentrations, or empty
    reference_compound: str
    offset_ppm: float  # added to every shift of the library
    spectrometer_mhz: np.ndarray
    signals: list[Signal]  # as they were sought
    measurements: list[Measurement | None]

    @cached_property
    def detected(self) -> np.ndarray:
        return (self.flags != BELOW_LIMIT) & (self.flags != NOT_MEASURED)

    @cached_property
    def doubtful(self) -> np.ndarray:
        return self.detected & (self.flags != OK)

    @property
    def is_blood(self) -> bool:
        """Whether the spectra were referenced to glucose, as those of serum and plasma are."""
        return self.offset_ppm == _OFFSETS_PPM["glucose"]

    @property
    def reference_broadened(self) -> np.ndarray:
        return _is_broadened(self.measurements)

    @property
    def reference_areas(self) -> np.ndarray:
        return _reference_areas(self.measurements)

    @property
    def undersampled(self) -> np.ndarray:
        return np.array([bool(each and each.is_undersampled) for each in self.measurements], bool)


def quantify(
    spectra: Dataset,
    library: Sequence[Signal],
    options: Options = Options(),
    progress: Progress = no_progress,
    workers: Workers = _LOCAL,
) -> Quantities:
    """Quantify every metabolite of the library. Exclusions are ignored, since they usually hold the reference."""
    one_d, bands = _axes(spectra, options.use_jres)
    mhz = _fields_mhz(spectra, options.spectrometer_mhz)
    compound = options.reference_compound
    if compound == "auto":
        voters = np.linspace(0, len(mhz) - 1, min(len(mhz), _DSS_VOTERS)).astype(int)
        votes = sum(looks_like_dss(one_d.trace(spectra.values[row], mhz[row]), mhz[row]) for row in voters)
        compound = "dss" if votes > len(voters) / 2 else "tsp"
    references = _references(spectra)
    offset_ppm = _offset_ppm(references, compound)
    signals = [_as_sought(signal, offset_ppm, options.search_range_factor) for signal in library]

    measurements, problems = _measure(Measurer(signals, options.method, one_d, bands), spectra, mhz, progress, workers)
    problems[references == "missing"] = "Import NMR did not find its reference signal, so its shifts are unknown."
    blank = np.array([Reading()] * len(signals), float)
    stacked = np.array([each.readings if each else blank for each in measurements]).reshape(len(mhz), *blank.shape)
    readings = Readings(*stacked.transpose(2, 0, 1))
    readings = from_jres(readings) if options.method == "kimble" else readings
    area_per_mm, relative_error, calibration = _calibrate(spectra, measurements, mhz, options, compound, problems)

    rows_of: dict[str, list[int]] = {}
    for index, signal in enumerate(signals):
        if signal.quantify:
            rows_of.setdefault(signal.metabolite, []).append(index)
    protons = np.array([signal.protons for signal in signals])
    parts = [combine_signals(readings.of_signals(rows), protons[rows]) for rows in rows_of.values()]
    amounts = Amounts(*map(np.column_stack, zip(*parts, strict=True)))
    # A reference that is bound to protein misleads by far more than any uncertainty allows for.
    is_bound = (calibration == compound) & _is_broadened(measurements)
    flags = np.where(is_bound[:, None] & (amounts.flag == OK), POOR_FIT, amounts.flag)
    is_done = problems[:, None] == ""
    area_per_mm = np.where(is_done, area_per_mm[:, None], np.nan)
    return Quantities(
        metabolites=[*rows_of],
        concentration_mm=amounts.amount / area_per_mm,
        uncertainty_mm=np.hypot(amounts.error, relative_error[:, None] * amounts.amount) / area_per_mm,
        detection_limit_mm=amounts.limit / area_per_mm,
        flags=np.where(is_done, flags, NOT_MEASURED),
        ppm=amounts.centre_hz / mhz[:, None],
        jres_used=amounts.jres_used,
        calibration=calibration,
        problems=problems,
        reference_compound=compound,
        offset_ppm=offset_ppm,
        spectrometer_mhz=mhz,
        signals=signals,
        measurements=measurements,
    )


def _measure(
    measurer: Measurer, spectra: Dataset, mhz: np.ndarray, progress: Progress, workers: Workers
) -> tuple[list[Measurement | None], np.ndarray]:
    """Each sample's measurement, or else the reason why it has none."""
    samples = list(zip(spectra.values, mhz, strict=True))
    if workers.scheduler or (len(samples) >= _FEWEST_FOR_PROCESSES and workers.local_count(len(samples)) > 1):
        outcomes = list(map_in_processes(measurer, samples, progress, workers))
    else:
        outcomes = list(map_in_threads(measurer, samples, progress, Workers(1)))
    problems = np.array([outcome.reason if isinstance(outcome, Failure) else "" for outcome in outcomes], object)
    return [None if isinstance(outcome, Failure) else outcome for outcome in outcomes], problems


def _is_broadened(measurements: Sequence[Measurement | None]) -> np.ndarray:
    return np.array([bool(each and each.reference.is_broadened) for each in measurements], bool)


def _reference_areas(measurements: Sequence[Measurement | None]) -> np.ndarray:
    return np.array([each.reference.area if each else np.nan for each in measurements])


def _axes(spectra: Dataset, use_jres: bool) -> tuple[Axis, dict[str, Axis]]:
    blocks = {block.name: block for block in split_blocks(spectra.variables) if len(block.ppm) >= _FEWEST_POINTS}
    if ONE_D not in blocks:
        raise UserError(
            f"The variables hold no 1D spectrum (block '{ONE_D}') of at least {_FEWEST_POINTS} points. "
            "Connect the spectra of Import NMR or Project JRES."
        )
    bands = {}
    if use_jres and {"j_low_hz", "j_high_hz"} <= set(spectra.variables.column_names):
        low_hz, high_hz = (number_column(spectra.variables, name) for name in ("j_low_hz", "j_high_hz"))
        for block in (blocks[name] for name in JRES_BLOCKS if name in blocks):
            edges_hz = low_hz[block.columns[0]], high_hz[block.columns[0]]
            bands[block.name.removeprefix("jres_")] = Axis(block.columns[::-1], block.ppm[::-1], edges_hz)
    return Axis(blocks[ONE_D].columns[::-1], blocks[ONE_D].ppm[::-1]), bands


def _optional_numbers(spectra: Dataset, column: str) -> np.ndarray:
    """A column of the samples, or NaN for each if there is none."""
    present = column in spectra.samples.column_names
    return number_column(spectra.samples, column) if present else np.full(len(spectra.samples), np.nan)


def _fields_mhz(spectra: Dataset, fallback_mhz: float) -> np.ndarray:
    mhz = np.nan_to_num(_optional_numbers(spectra, "spectrometer_mhz"), nan=fallback_mhz)
    if (unknown := (mhz < FIELD_RANGE_MHZ[0]) | (mhz > FIELD_RANGE_MHZ[1])).any():
        raise UserError(
            f"Column 'spectrometer_mhz' gives no field of {FIELD_RANGE_MHZ[0]:g} to {FIELD_RANGE_MHZ[1]:g} MHz for "
            f"{name_some(spectra.sample_ids[unknown])}. Enter it in the setting 'Spectrometer frequency'."
        )
    return mhz


def _references(spectra: Dataset) -> np.ndarray:
    """What Import NMR referenced each sample to, or empty."""
    present = "reference" in spectra.samples.column_names
    return text_column(spectra.samples, "reference") if present else np.full(len(spectra.samples), "")


def _offset_ppm(references: np.ndarray, compound: str) -> float:
    """From the library's scale to that of most spectra."""
    for name, offset_ppm in _OFFSETS_PPM.items():
        if 2 * (references == name).sum() > (references != "missing").sum():
            return offset_ppm
    return _DSS_OFFSET_PPM if compound == "dss" else 0.0


def _as_sought(signal: Signal, offset_ppm: float, range_factor: float) -> Signal:
    shifts = {name: getattr(signal, name) for name in ("ppm", "partner_ppm", "deuterated_ppm")}
    moved = {name: ppm + offset_ppm for name, ppm in shifts.items() if ppm is not None}
    return replace(signal, search_range_ppm=signal.search_range_ppm * range_factor, **moved)


def _calibrate(
    spectra: Dataset,
    measurements: Sequence[Measurement | None],
    mhz: np.ndarray,
    options: Options,
    compound: str,
    problems: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sample the area of 1 mM of protons, its relative error and its source. Adds to `problems`."""
    area = _reference_areas(measurements)
    area_error = np.array([each.reference.area_error if each else np.nan for each in measurements])
    # Normalisation has scaled the reference peak along with the rest, but not the ERETIC factor.
    eretic = (
        _optional_numbers(spectra, "eretic_factor")
        * mhz
        / np.nan_to_num(_optional_numbers(spectra, "applied_factor"), nan=1.0)
    )
    by_eretic = (eretic > 0) & (options.calibration != "reference")
    by_peak = (area > 0) & ~by_eretic & (options.calibration != "eretic")
    lacking = {"eretic": "no ERETIC factor", "reference": "no peak of TSP or DSS at 0 ppm"}
    reason = lacking.get(options.calibration, " and ".join(lacking.values()))
    problems[~(by_eretic | by_peak) & (problems == "")] = f"It has {reason}."
    # Both standards measure the tube, which holds the buffer too.
    in_tube = np.select([by_eretic, by_peak], [eretic, area / (REFERENCE_PROTONS * options.reference_mm)], np.nan)
    calibration = np.where(problems == "", np.where(by_eretic, "eretic", compound), "")
    return in_tube * options.sample_fraction, np.where(by_peak, area_error / area, 0.0), calibration
