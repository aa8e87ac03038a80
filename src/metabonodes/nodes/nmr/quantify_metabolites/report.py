"""What Quantify Metabolites says about a run: warnings, notes and its sentences for the methods."""

import numpy as np

from metabonodes.dataset import Dataset
from metabonodes.errors import counted, name_some
from metabonodes.nmr.library import BLOOD, built_in_library
from metabonodes.nmr.pairing import family_of
from metabonodes.nmr.quantification.calibration import ERETIC, STANDARD, USUAL_REFERENCE_T1_S, recovered_share
from metabonodes.nmr.quantification.study import Quantities
from metabonodes.nmr.quantification.suitability import ALWAYS_PRESENT, lacks_main_compound, library_matrix, why_unsuited
from metabonodes.nodes.context import Context
from metabonodes.nodes.nmr.quantify_metabolites.settings import Settings
from metabonodes.nodes.shared.spectra import KIMBLE, numbers_or, off_scale

_PULCON = (
    "Wider G, Dreier L (2006). Measuring protein concentrations by NMR spectroscopy. J Am Chem Soc 128, 2571-2576. "
    "doi:10.1021/ja055336t"
)
_UNUSUAL_STANDARD = 1.3  # times the median area, either way; pipetting and salt give about 1.1
_FEWEST_TO_COMPARE = 3
_RELAXED = 0.9
_NEARLY_RELAXED = 0.95
_NOTABLE_OFFSET_PPM = 0.005
_BELOW_LIMIT = {
    "floor": "were kept, but raised to half the limit where lower",
    "measured": "were kept as measured",
    "missing": "were set to missing",
}


def warn_of_doubts(spectra: Dataset, found: Quantities, settings: Settings, context: Context) -> None:
    for rows, doubt in _doubts_of_samples(spectra, found):
        if rows.any():
            context.warn(doubt.replace("{}", _some_samples(spectra, rows)))
    if found.is_blood and settings.sample_fraction == Settings.sample_fraction:
        context.warn(
            "The spectra look like serum or plasma, but 'Share of sample in the tube' is still the 0.9 of urine. It is "
            "0.5 for a 1:1 mixture with buffer."
        )
    if "alignment_shift_ppm" in spectra.samples.column_names:
        context.warn("These spectra were aligned, which can cut and move multiplets. Quantify before Align Spectra.")
    if "applied_factor" in spectra.samples.column_names:
        context.warn("The spectra were normalised, but concentrations are not. Apply Factors normalises them alike.")
    _warn_of_saturation(spectra, found, settings, context)
    _warn_of_matrix(spectra, found, context)


def _warn_of_saturation(spectra: Dataset, found: Quantities, settings: Settings, context: Context) -> None:
    if settings.standard_t1_s:
        is_unknown = np.isnan(numbers_or(spectra.samples, "repetition_time_s", np.nan))
        if (rows := is_unknown & ~np.isin(found.calibration, ["", ERETIC])).any():
            context.warn(
                f"The standard's relaxation was not made up for in {_some_samples(spectra, rows)}. Give them the "
                "seconds between two scans in a column 'repetition_time_s'."
            )
    elif found.standard:
        visible = found.visible_share[:, found.metabolites.index(found.standard)].min(initial=1)
        if visible < _RELAXED:
            context.warn(
                f"{found.standard} relaxes slowly, and only about {100 * visible:.0f} % of it comes back between these "
                "scans. The concentrations are then too high. Enter its T1 in 'T1 of the standard'."
            )


def _some_samples(spectra: Dataset, rows: np.ndarray) -> str:
    return f"{counted(rows.sum(), 'sample')}: {name_some(spectra.sample_ids[rows])}"


def _doubts_of_samples(spectra: Dataset, found: Quantities) -> list[tuple[np.ndarray, str]]:
    """Masks of samples, each with a warning that has {} for their names."""
    is_done = found.problems == ""
    by_peak = found.calibration == found.reference_compound
    compound = found.reference_compound.upper()
    areas = np.where(by_peak | (found.calibration == STANDARD), found.standard_areas, np.nan)
    areas *= numbers_or(spectra.samples, "applied_factor", 1)
    usual_area = np.nanmedian(areas) if np.isfinite(areas).sum() >= _FEWEST_TO_COMPARE else np.nan
    return [
        (~is_done, "There are no concentrations for {}. The results table says why."),
        (
            by_peak & found.reference_broadened,
            f"The {compound} peak is broadened in {{}}. It is probably bound to protein, and is then no standard: "
            "the concentrations can be several times too high. Calibrate by ERETIC or another added compound.",
        ),
        (
            (found.calibration == STANDARD)
            & found.doubtful[:, np.array(found.metabolites) == found.standard].any(axis=1),
            f"The fit of the standard, {found.standard}, is doubtful in {{}}. Look at it in the view.",
        ),
        (
            np.abs(np.log(areas / usual_area)) > np.log(_UNUSUAL_STANDARD),
            f"The {found.standard or compound} peak is unusually small or large in {{}}. If protein or pipetting is "
            "the cause, all their concentrations are off by the same factor.",
        ),
        (
            is_done & np.array([family_of(name) == "cpmg" for name in spectra.study.labels("pulse_program")], bool),
            "A CPMG was quantified for {}. Its echoes take up to 40 % from some metabolites, which is not made up for. "
            "Compare such values only with each other, or quantify the NOESY.",
        ),
        (found.undersampled, "The points are too far apart for the lines in {}. Import with a smaller spacing."),
        (
            by_peak & (ERETIC in found.calibration),
            f"Unlike the rest, there is no ERETIC factor for {{}}. {compound} was used, which may give another scale.",
        ),
        (
            is_done & off_scale(spectra.samples) & np.isnan(found.sample_offsets_ppm),
            "Signals may be missed in {}. Their reference differs from the others'.",
        ),
        (
            is_done & np.isnan(found.concentration_mm).any(axis=1),
            "The spectrum does not cover every metabolite of the library in {}.",
        ),
    ]


def _warn_of_matrix(spectra: Dataset, found: Quantities, context: Context) -> None:
    matrix = library_matrix(found)
    if not matrix:
        return
    is_ordinary = spectra.study.is_ordinary
    is_whole = 2 * len(found.signals) > len(built_in_library(matrix))
    if reason := why_unsuited(found, is_ordinary, is_whole):
        context.warn(
            f"The {matrix} library does not seem to suit these spectra: {reason}. Peaks may have been given to the "
            "wrong metabolites. Choose the kind of sample in Metabolite Library."
        )
    if (rows := is_ordinary & lacks_main_compound(found)).any():
        context.warn(
            f"{ALWAYS_PRESENT[matrix]}, which all {matrix} holds, was not found for certain in "
            f"{_some_samples(spectra, rows)}. Its peaks may have moved: look at them in the view, and correct the fit "
            "or leave these samples out."
        )


def note_choices(spectra: Dataset, found: Quantities, settings: Settings, context: Context) -> None:
    share = f"{100 * settings.sample_fraction:g} % sample"
    if found.standard or found.reference_compound in found.calibration:
        context.note(
            f"The scale rests on your settings, which the spectra cannot confirm: {_standard(found, settings)} and "
            f"{share} in the tube. If your protocol differs, every concentration is off by that factor."
        )
    elif ERETIC in found.calibration:
        context.note(f"The scale rests on the ERETIC factor and on your setting of {share} in the tube.")
    repetition_times_s = numbers_or(spectra.samples, "repetition_time_s", np.nan)
    recovered = recovered_share(repetition_times_s[found.calibration == found.reference_compound], USUAL_REFERENCE_T1_S)
    if not settings.standard_t1_s and recovered.min(initial=1) < _NEARLY_RELAXED:
        context.note(
            f"If its T1 is {USUAL_REFERENCE_T1_S:g} s, only {100 * recovered.min():.0f} % of the "
            f"{found.reference_compound.upper()} signal comes back between these scans, and metabolites that relax "
            "quickly read too high. The intervals allow for that, and 'T1 of the standard' makes up for it."
        )
    offsets_ppm = found.sample_offsets_ppm[np.isfinite(found.sample_offsets_ppm)]
    if (np.abs(offsets_ppm) > _NOTABLE_OFFSET_PPM).any():
        context.note(
            f"The samples' signals lie {offsets_ppm.min():+.3f} to {offsets_ppm.max():+.3f} ppm from the library's "
            "shifts, which was allowed for."
        )
    if len(offsets_ppm) and (rows := np.isnan(found.sample_offsets_ppm) & (found.problems == "")).any():
        context.note(f"Too few signals agree on an offset from the library's shifts in {_some_samples(spectra, rows)}.")
    if found.moved.any():
        names = np.array(found.metabolites)[found.moved.any(axis=0)]
        samples = _some_samples(spectra, found.moved.sum(axis=1) > 0)
        context.note(f"Found at unusual shifts: {name_some(names)}, in {samples}.")
    if found.corrected.any():
        context.note(
            f"{counted(found.corrected.sum(), 'value was', 'values were')} fitted at the shifts that you gave."
        )
    if never := [name for name, seen in zip(found.metabolites, found.detected.T, strict=True) if not seen.any()]:
        context.note(f"Never detected, and marked as excluded for the statistics: {name_some(never, 12)}.")
    if found.doubtful.any():
        context.note(f"{found.doubtful.sum():,} of {found.detected.sum():,} detected values carry a flag of doubt.")


def _standard(found: Quantities, settings: Settings) -> str:
    if found.standard:
        return f"{settings.standard_mm:g} mM {found.standard.lower()}"
    return f"{settings.reference_mm:g} mM {found.reference_compound.upper()}"


def methods_text(found: Quantities, settings: Settings) -> str:
    if not len(found.flags):
        return ""
    if settings.method == "fit":
        is_blood = found.is_blood or library_matrix(found) == BLOOD
        baseline = "a penalised spline for the protein and lipid background" if is_blood else "a local baseline"
        how = f"by fitting their multiplets to the 1D spectra, together with neighbouring peaks and {baseline}"
        with_jres = ", guided by J-resolved projections"
    else:
        how = "by integration after local baseline correction and alignment"
        with_jres = ", with J-resolved integrals scaled onto the 1D integrals across the study"
    if found.jres_used.any():
        how += with_jres
    sentences = [f"Metabolites were quantified {how}."]
    if found.corrected.any():
        sentences.append("Where a fit had taken the wrong peak, the signal's shift was set by inspection.")
    added = f"{_standard(found, settings)} in the tube"
    standards = dict.fromkeys("the ERETIC factor" if name == ERETIC else added for name in found.calibration if name)
    sentences.append(
        f"Concentrations were calibrated by {' or '.join(standards)}, and refer to the sample, which made up "
        f"{100 * settings.sample_fraction:g} % of the tube's volume."
    )
    if settings.standard_t1_s and set(found.calibration) - {"", ERETIC}:
        sentences.append(f"The standard's saturation was corrected with a T1 of {settings.standard_t1_s:g} s.")
    sentences.append(f"Values below the detection limit {_BELOW_LIMIT[settings.below_limit]}.")
    return " ".join(sentences)


def citations(found: Quantities, settings: Settings) -> list[str]:
    applies = {KIMBLE: settings.method == "kimble", _PULCON: ERETIC in found.calibration}
    return [citation for citation, is_used in applies.items() if is_used]
