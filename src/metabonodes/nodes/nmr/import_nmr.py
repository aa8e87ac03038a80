"""Import NMR."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from metabonodes.dataset import Dataset, read_ids, require_fits, samples_schema, variables_schema
from metabonodes.errors import UserError, counted, name_some
from metabonodes.nodes.context import Context
from metabonodes.nodes.declaration import DATASET, Node, Port, Result, Schemas
from metabonodes.nodes.parallel_settings import ParallelSettings
from metabonodes.nodes.settings import choice, number, switch
from metabonodes.parallel import Failure, map_in_threads
from metabonodes.tables import (
    NUMBER,
    TEXT,
    make_table,
    number_column,
    require_columns,
    table_of_rows,
    take_rows,
    text_column,
    with_columns,
)

MAX_AXIS_POINTS = 2**20

_ADDED = {
    "spectrometer_mhz": NUMBER,
    "line_broadening_hz": NUMBER,
    "phase0_deg": NUMBER,
    "phase1_deg": NUMBER,
    "phase_score": NUMBER,
    "baseline": TEXT,
    "reference": TEXT,
    "reference_shift_ppm": NUMBER,
    "line_width_hz": NUMBER,
    "signal_to_noise": NUMBER,
    "intensity_scale": NUMBER,
    "eretic_factor": NUMBER,
}
_VARIABLES = {"variable_id": TEXT, "block": TEXT, "ppm": NUMBER}
_SKIPPED = {"sample_id": TEXT, "path": TEXT, "reason": TEXT}
_DOUBTFUL_PHASE_SCORE = 0.6
_REFERENCE_WORDS = {
    "tsp": "to TSP or DSS at 0 ppm",
    "glucose": "to the anomeric doublet of glucose at 5.233 ppm",
    "alanine": "to the doublet of alanine at 1.48 ppm",
    "stored": "as stored with the data",
}


@dataclass(frozen=True)
class Settings(ParallelSettings):
    phase: str = choice(
        "Phase",
        "Where the phase comes from. Spectra that are already processed keep theirs.",
        "auto",
        {
            "auto": ("Automatic", "Finds the zero- and first-order phase of each FID."),
            "stored": ("As stored", "Applies the angles that the operator left in TopSpin (Bruker only)."),
            "vendor": ("Vendor's spectrum", "Reads TopSpin's processed spectrum, the 1r file, instead of the FID."),
        },
    )
    line_broadening_hz: float = number(
        "Line broadening",
        "Exponential broadening lowers the noise and widens each line by this much. Areas stay the same.",
        0.3,
        unit="Hz",
        minimum=0,
        maximum=50,
        show_if=("phase", ["auto", "stored"]),
    )
    reference: str = choice(
        "Chemical shift reference",
        "The signal that fixes the ppm scale. A sample that lacks it stays as it is, with a warning.",
        "auto",
        {
            "auto": ("Automatic", "TSP or DSS; glucose where that is missing, or broadened by protein as in blood."),
            "tsp": ("TSP, DSS or TMS", "The singlet at 0 ppm."),
            "glucose": ("Glucose", "The anomeric doublet at 5.233 ppm, for serum and plasma."),
            "alanine": ("Alanine", "The doublet at 1.48 ppm, for serum, plasma and tissue."),
            "stored": ("As stored", "The reference that the operator left in TopSpin, or that a spectrum came with."),
            "none": ("None", "The spectrometer's own scale, from the lock."),
        },
    )
    baseline: str = choice(
        "Baseline correction",
        "The baseline is fitted where there is no signal, so peak areas and the broad signals of proteins stay.",
        "auto",
        {
            "auto": ("Automatic", "A straight line, or a curve if that does not fit. Processed spectra stay as is."),
            "straight": ("Straight line", "Removes an offset and a tilt."),
            "curved": ("Curve", "Also removes a slow roll and the far tails of water."),
            "none": ("None", "Leaves the baseline as it is."),
        },
    )
    high_ppm: float = number(
        "Axis from", "The left end of the common axis.", 10, unit="ppm", minimum=-100, maximum=100, advanced=True
    )
    low_ppm: float = number(
        "Axis to", "The right end of the common axis.", -0.5, unit="ppm", minimum=-100, maximum=100, advanced=True
    )
    step_ppm: float = number(
        "Point spacing",
        "Takes the place of zero filling: the default is 0.15 Hz at 600 MHz, as fine as 131,072 points over 20 ppm. "
        "A wider spacing saves memory and keeps areas, but is too coarse for line-shape fits beyond 0.0005 ppm.",
        0.00025,
        unit="ppm",
        minimum=0.00001,
        maximum=0.1,
        advanced=True,
    )
    scale_intensities: bool = switch(
        "Correct for scans and receiver gain",
        "Divides by the number of scans, the receiver gain and the spectral width in kHz, so that samples compare "
        "however these were set. Switch off to keep the vendor's scale.",
        True,
        advanced=True,
    )

    @property
    def n_points(self) -> int:
        return int((self.high_ppm - self.low_ppm) / self.step_ppm + 1e-6) + 1


def schemas(settings: Settings, experiments: pa.Schema) -> Schemas:
    require_columns(experiments, ["sample_id", "path"], "experiments", "Connect Find NMR Experiments.")
    if not 2 <= settings.n_points <= MAX_AXIS_POINTS:
        raise UserError(
            f"An axis from {settings.high_ppm:g} down to {settings.low_ppm:g} ppm in steps of {settings.step_ppm:g} "
            f"must have 2 to {MAX_AXIS_POINTS:,} points. Let 'Axis from' be the higher end, or change the spacing."
        )
    return samples_schema(experiments, _ADDED), variables_schema(_VARIABLES), pa.schema(_SKIPPED)


def run(settings: Settings, context: Context, experiments: pa.Table) -> Result:
    from metabonodes.nmr.importing import Recipe, import_spectrum
    from metabonodes.nmr.resampling import Axis

    require_fits(len(experiments), settings.n_points)
    ids, paths = read_ids(experiments, "sample_id"), text_column(experiments, "path")
    has_problems = "problem" in experiments.column_names
    reasons = text_column(experiments, "problem") if has_problems else np.full(len(ids), "", dtype=object)
    reasons[(paths == "") & (reasons == "")] = "The row has no path. Take it from Find NMR Experiments."
    axis = Axis(settings.high_ppm, settings.step_ppm, settings.n_points)
    recipe = Recipe(
        axis,
        settings.line_broadening_hz,
        settings.phase,
        settings.baseline,
        settings.reference,
        settings.scale_intensities,
    )
    rows = np.flatnonzero(reasons == "")
    files = [str(context.data_area / path) for path in paths[rows]]
    outcomes = map_in_threads(partial(import_spectrum, recipe=recipe), files, context.progress, settings.workers)
    values, n_done = _allocate(len(rows), axis.size), 0
    cells: dict[str, list] = {name: [] for name in _ADDED}
    for row, outcome in zip(rows, outcomes, strict=True):
        if isinstance(outcome, Failure):
            reasons[row] = outcome.reason
            continue
        values[n_done] = outcome.values
        n_done += 1
        for name, column in cells.items():
            column.append(getattr(outcome, name))
    failed = reasons != ""
    if len(ids) and failed.all():
        raise UserError(
            f"No sample could be imported, of {len(ids):,}. The first, '{ids[0]}' in '{paths[0]}': {reasons[0]}"
        )
    if failed.any():
        context.warn(f"Skipped {counted(failed.sum(), 'sample')}: {name_some(ids[failed])}. The last port says why.")
    kept = with_columns(take_rows(experiments, ~failed), {"sample_id": TEXT}, {"sample_id": ids[~failed]})
    kept = kept.drop_columns([name for name in ("values", "layout") if name in kept.column_names])
    dataset = Dataset(with_columns(kept, _ADDED, cells), _variables(axis.ppm), values[:n_done])
    _warn_of_doubts(dataset, settings, context)
    skipped = table_of_rows(_SKIPPED, zip(ids[failed], paths[failed], reasons[failed], strict=True))
    return Result([*dataset.to_tables(), skipped], methods=_methods(dataset.samples, settings, failed.sum()))


def _allocate(n_samples: int, n_points: int) -> np.ndarray:
    try:
        return np.empty((n_samples, n_points))
    except MemoryError:
        raise UserError(
            f"{n_samples:,} spectra need {n_samples * n_points * 8 / 1e9:.1f} GB of memory, which is not free. "
            "Work in a chunk loop, or widen the point spacing."
        ) from None


def _variables(ppm: np.ndarray) -> pa.Table:
    ppm = np.round(ppm, 9) + 0.0
    ids = [f"{value:.5f}" for value in np.round(ppm + 1e-9, 5) + 0.0]
    return make_table(_VARIABLES, {"variable_id": ids, "block": ["1d"] * len(ids), "ppm": ppm})


def _warn_of_doubts(dataset: Dataset, settings: Settings, context: Context) -> None:
    references = text_column(dataset.samples, "reference")
    doubts = {
        "The reference signal was not found, so the ppm scale may be off, in": (references == "none")
        & (settings.reference != "none"),
        "The automatic phase is doubtful (see 'phase_score') in": number_column(dataset.samples, "phase_score")
        < _DOUBTFUL_PHASE_SCORE,
        "Part of the axis was not measured, and is left missing, in": np.isnan(dataset.values.sum(axis=1)),
    }
    for doubt, rows in doubts.items():
        if rows.any():
            context.warn(f"{doubt} {counted(rows.sum(), 'sample')}: {name_some(dataset.sample_ids[rows])}.")
    used = Counter(references[references != "none"])
    if len(used) > 1:
        shares = " and ".join(f"{count:,} to {name}" for name, count in used.items())
        context.warn(f"The samples were referenced differently, {shares}. Choose one reference for all.")
    elif used and settings.reference == "auto":
        context.note(f"Chemical shifts were referenced {_REFERENCE_WORDS[min(used)]}.")


def _methods(samples: pa.Table, settings: Settings, n_skipped: int) -> str:
    if not len(samples):
        return ""
    n_fids = len(samples) - samples["phase0_deg"].null_count
    mhz = sorted({round(value) for value in samples["spectrometer_mhz"].drop_null().to_pylist()})
    field = f" ({', '.join(map(str, mhz))} MHz)" if mhz else ""
    sentences = [f"1H NMR spectra{field} of {counted(len(samples), 'sample')} were imported"]
    sentences[0] += f"; {n_skipped:,} more could not be used." if n_skipped else "."
    if n_fids:
        phased = "automatically in zero and first order" if settings.phase == "auto" else "with the stored angles"
        sentences.append(
            f"FIDs were multiplied by an exponential window of {settings.line_broadening_hz:g} Hz, Fourier "
            f"transformed and phased {phased}."
        )
    if n_fids < len(samples):
        sentences.append(f"{counted(len(samples) - n_fids, 'spectrum was', 'spectra were')} read already processed.")
    if shapes := sorted({*text_column(samples, "baseline")} - {"none"}, reverse=True):
        sentences.append(f"A {' or '.join(shapes)} baseline, fitted to the signal-free regions, was subtracted.")
    if used := [words for name, words in _REFERENCE_WORDS.items() if name in text_column(samples, "reference")]:
        sentences.append(f"Chemical shifts were referenced {' or '.join(used)}.")
    sentences.append(
        f"Spectra were sampled from {settings.high_ppm:g} to {settings.low_ppm:g} ppm in steps of "
        f"{np.format_float_positional(settings.step_ppm)} ppm."
    )
    if (number_column(samples, "intensity_scale") != 1).any():
        sentences.append("Intensities were divided by the number of scans, the receiver gain and the spectral width.")
    return " ".join(sentences)


NODE = Node(
    id="import_nmr",
    name="Import NMR",
    category="nmr",
    summary="Turns raw FIDs into phased, referenced spectra on one common axis.",
    description="""
Connect Find NMR Experiments. Each FID is broadened, Fourier transformed, phased, levelled and referenced. The defaults
suit urine, blood and extracts; follow with Check Spectra to see how each sample came out. If the operator has already
phased the spectra in TopSpin, you can take those phases or the processed spectra instead.

Each sample reports its phase angles with a score (1 is best), its reference and the shift applied, the width of the
reference line, and the signal-to-noise ratio of its tallest peak. Bruker IVDr data also gets its `eretic_factor`, for
absolute concentrations.

The axis follows from the settings alone, so studies and chunks that were imported with equal settings can be
concatenated. A sample that cannot be read is listed in the last port with the reason, and the rest go on.
""",
    settings=Settings,
    inputs=(Port("experiments", "One row for each sample, with `sample_id` and `path`, from Find NMR Experiments."),),
    outputs=(*DATASET, Port("skipped", "The samples that could not be imported, each with the reason.")),
    keywords=("FID", "Fourier", "phase", "baseline", "reference", "Bruker", "1r"),
    schemas=schemas,
    run=run,
)
