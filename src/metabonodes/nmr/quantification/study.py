"""Concentrations for a whole dataset of spectra. `model` states what is assumed. Each spectrum takes these steps:

1. `reference_peak` and `line_shape`: the noise and the shape of a line. `background`: whether it stands on protein.
2. `seeking`: every signal with that shape (`expectation`), after the sample's `offset`, gets a peak (`locating`), also
   at an unusual shift (`moved_compounds`).
3. `line_fit` and `fit_reading`, or `integration`: each signal's area and error. `jres_bands` guides steps 2 and 3.
4. `compounds`: one amount for each (`combining`), its flag (`identity`) and the most it could be (`upper_limits`).
5. `calibration`: from amounts to mM.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from metabonodes.dataset import Dataset
from metabonodes.errors import UserError
from metabonodes.nmr.library import Signal
from metabonodes.nmr.quantification import scales
from metabonodes.nmr.quantification.calibration import (
    ERETIC,
    STANDARD,
    USUAL_REFERENCE_T1_S,
    Calibration,
    by_eretic,
    by_reference,
    by_standard,
    recovered_share,
)
from metabonodes.nmr.quantification.combining import NOT_MEASURED, OK, POOR_FIT
from metabonodes.nmr.quantification.compounds import Compounds, assess_compounds
from metabonodes.nmr.quantification.measuring import Measurement, Measurer, Sample
from metabonodes.nmr.quantification.model import LARGEST_OK_ERROR, Z_95
from metabonodes.nmr.quantification.quantities import Quantities as Quantities
from metabonodes.nmr.quantification.quantities import references_of
from metabonodes.parallel import Failure, Workers, map_where_it_pays
from metabonodes.parallel.outcome import attempt
from metabonodes.progress import Progress, no_progress

_LOCAL = Workers()
_SAMPLES_PER_PROCESS = 30  # fewer take no longer than its start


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
    standard_name: str = "Formate"
    standard_mm: float = 1.0
    standard_t1_s: float = 0.0


def quantify(
    spectra: Dataset,
    library: Sequence[Signal],
    options: Options = Options(),
    progress: Progress = no_progress,
    workers: Workers = _LOCAL,
    corrections: Mapping[str, Mapping[int, float]] | None = None,
) -> Quantities:
    """Quantify every metabolite of the library. Exclusions are ignored, since they usually hold the reference.

    `corrections` gives, by sample id and then by the index of a signal, the shift in ppm at which it is to be fitted.
    """
    one_d, bands = scales.axes_of(spectra, options.use_jres)
    mhz = scales.fields_mhz(spectra, options.spectrometer_mhz)
    compound = options.reference_compound
    if compound == "auto":
        compound = scales.compound_at_zero(spectra, one_d, mhz)
    references = scales.references_of_import(spectra)
    offset_ppm = scales.study_offset_ppm(references, compound)
    signals = [scales.as_sought(signal, offset_ppm, options.search_range_factor) for signal in library]
    metabolites = [*dict.fromkeys(signal.metabolite for signal in signals if signal.quantify)]
    standard = _standard_among(metabolites, options.standard_name) if options.calibration == STANDARD else ""

    shifts_ppm = [(corrections or {}).get(sample_id, {}) for sample_id in spectra.sample_ids]
    samples: list[Sample] = [*zip(spectra.values, mhz, shifts_ppm, strict=True)]
    measurements, problems = _measure(Measurer(signals, options.method, one_d, bands), samples, progress, workers)
    problems[references == "missing"] = "Import NMR did not find its reference signal, so its shifts are unknown."
    found = assess_compounds(signals, measurements, mhz, options.method, standard)
    amounts = found.amounts

    repetition_times_s = scales.optional_numbers(spectra, "repetition_time_s")
    recovered = recovered_share(repetition_times_s, options.standard_t1_s)
    if standard:
        of_standard = amounts.of_compound(metabolites.index(standard))
        scale = by_standard(of_standard, standard, options.standard_mm).relaxed(recovered)
    else:
        scale = _calibrate(spectra, measurements, mhz, options, compound, recovered)
    problems[~(scale.area_per_mm > 0) & (problems == "")] = f"It has {scale.problem}."
    is_done = problems[:, None] == ""
    # Every standard measures the tube, which holds the buffer too.
    area_per_mm = np.where(is_done, scale.area_per_mm[:, None] * options.sample_fraction, np.nan)
    errors = np.hypot(amounts.error, scale.relative_error[:, None] * amounts.amount)
    t1_s = {signal.metabolite: signal.t1_s for signal in signals if signal.t1_s}
    visible = recovered_share(repetition_times_s[:, None], np.array([t1_s.get(name, 0.0) for name in metabolites]))
    flags, reasons = _with_doubts_of_scale(found, scale, visible)
    # A standard that has not relaxed makes every value too high. Without its T1, the interval allows for that.
    is_saturated = (scale.source == compound) & (options.standard_t1_s == 0)
    standard_visible = np.where(is_saturated, recovered_share(repetition_times_s, USUAL_REFERENCE_T1_S), 1.0)
    lower = np.maximum(amounts.amount - Z_95 * errors, 0) * standard_visible[:, None]
    upper = np.maximum(amounts.amount + Z_95 * errors, found.candidate) / visible
    return Quantities(
        metabolites=metabolites,
        concentration_mm=amounts.amount / area_per_mm,
        uncertainty_mm=errors / area_per_mm,
        detection_limit_mm=amounts.limit / area_per_mm,
        flags=np.where(is_done, flags, NOT_MEASURED).astype(str),
        ppm=amounts.centre_hz / mhz[:, None],
        jres_used=amounts.jres_used,
        calibration=np.where(problems == "", scale.source, ""),
        problems=problems,
        reference_compound=compound,
        offset_ppm=offset_ppm,
        spectrometer_mhz=mhz,
        signals=signals,
        measurements=measurements,
        lower_mm=np.where(found.is_mistakable, 0.0, lower) / area_per_mm,
        upper_mm=upper / area_per_mm,
        candidate_ppm=np.where(is_done, found.candidate_hz / mhz[:, None], np.nan),
        reasons=np.where(is_done, reasons, problems[:, None]),
        moved=found.is_moved & is_done,
        corrected=found.is_corrected,
        standard=standard,
        visible_share=visible,
        standard_areas=scale.area_per_mm,
    )


def _with_doubts_of_scale(found: Compounds, scale: Calibration, visible: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flags and reasons, where a well-fitted area still gives a doubtful concentration."""
    flags = found.amounts.flag
    reasons = found.reasons
    for applies, reason in (
        (scale.is_doubtful[:, None], "The peak of the standard that calibrates it is doubtful."),
        (visible < 1 - LARGEST_OK_ERROR, "It relaxes too slowly for the time between scans, and reads low."),
    ):
        reasons = np.where(applies & (flags == OK), reason, reasons)
        flags = np.where(applies & (flags == OK), POOR_FIT, flags)
    return flags, reasons


def _measure(
    measurer: Measurer, samples: Sequence[Sample], progress: Progress, workers: Workers
) -> tuple[list[Measurement | None], np.ndarray]:
    """Each sample's measurement, or else the reason why it has none."""
    # The first is measured here, so that the loops are compiled once rather than by every worker.
    first = [attempt(measurer, sample) for sample in samples[:1]]
    outcomes = [*first, *map_where_it_pays(measurer, samples[1:], progress, workers, _SAMPLES_PER_PROCESS)]
    problems = np.array([outcome.reason if isinstance(outcome, Failure) else "" for outcome in outcomes], object)
    return [None if isinstance(outcome, Failure) else outcome for outcome in outcomes], problems


def _calibrate(
    spectra: Dataset,
    measurements: Sequence[Measurement | None],
    mhz: np.ndarray,
    options: Options,
    compound: str,
    recovered: np.ndarray,
) -> Calibration:
    # Normalisation has scaled the reference peak along with the rest, but not the ERETIC factor.
    applied = np.nan_to_num(scales.optional_numbers(spectra, "applied_factor"), nan=1.0)
    eretic = by_eretic(scales.optional_numbers(spectra, "eretic_factor") / applied, mhz)
    areas, errors, is_broadened = (references_of(measurements, name) for name in ("area", "area_error", "is_broadened"))
    reference = by_reference(areas, errors, is_broadened == 1, compound, options.reference_mm).relaxed(recovered)
    return {ERETIC: eretic, "reference": reference}.get(options.calibration, eretic.or_else(reference))


def _standard_among(metabolites: Sequence[str], name: str) -> str:
    for metabolite in metabolites:
        if metabolite.casefold() == name.strip().casefold():
            return metabolite
    raise UserError(
        f"The standard '{name}' is not among the library's metabolites. Spell it as the library does, such as Formate "
        "or Maleate, or add a row for it to the library."
    )
