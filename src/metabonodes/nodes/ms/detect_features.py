"""Detect LC-MS Features."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from metabonodes.dataset import Dataset, read_ids, samples_schema, variables_schema
from metabonodes.errors import UserError
from metabonodes.formats.ms_run import NEGATIVE, POSITIVE, UNKNOWN
from metabonodes.ms.lc.options import Options, RunFile
from metabonodes.ms.lc.tolerance import PRESETS, MassTolerance
from metabonodes.nodes.context import Context
from metabonodes.nodes.declaration import DATASET, Node, Port, Result, Schemas
from metabonodes.nodes.ms._feature_tables import (
    SAMPLE_COLUMNS,
    VARIABLE_COLUMNS,
    empty_dataset,
    feature_ids,
    study_dataset,
)
from metabonodes.nodes.parallel_settings import ParallelSettings
from metabonodes.nodes.settings import choice, column, number, switch, text
from metabonodes.tables import TEXT, require_columns, table_of_rows, text_column, with_columns, without_fields
from metabonodes.views.view import message_view

_SKIPPED = {"sample_id": TEXT, "path": TEXT, "reason": TEXT}
_FINEST_PPM = 0.5
_POLARITIES = {"as_recorded": UNKNOWN, "positive": POSITIVE, "negative": NEGATIVE}


@dataclass(frozen=True)
class Settings(ParallelSettings):
    preset: str = choice(
        "Instrument",
        "Decides how far apart two readings of one ion's m/z may lie.",
        "auto",
        {
            "auto": ("Automatic", "Measure it on the runs. The view states the result."),
            "orbitrap": ("Orbitrap", f"±{PRESETS['orbitrap']}; also for FT-ICR."),
            "qtof": ("Q-TOF", f"±{PRESETS['qtof']}."),
            "unit_resolution": ("Unit resolution", f"±{PRESETS['unit_resolution']}, for quadrupoles and ion traps."),
            "custom": ("Own tolerance", "Enter it in ppm, in Da, or as the sum of both."),
        },
    )
    tolerance_ppm: float = number(
        "Mass tolerance",
        "How far a point may lie above or below its ion's m/z.",
        10,
        unit="ppm",
        minimum=0,
        maximum=1000,
        show_if=("preset", ["custom"]),
    )
    tolerance_da: float = number(
        "Added mass tolerance",
        "Added to the tolerance in ppm. From 0.05 on, the data count as unit resolution.",
        0,
        unit="Da",
        minimum=0,
        maximum=0.5,
        show_if=("preset", ["custom"]),
    )
    signal_to_noise: float = number(
        "Smallest signal-to-noise ratio",
        "A feature must reach this in one run; in the others, 60 % of it counts as found. Raise it for fewer and "
        "cleaner features.",
        5,
        minimum=1,
    )
    min_share_percent: float = number(
        "Smallest share of runs",
        "Keep a feature that is found in this share of the runs of at least one group. QCs form a group; blanks do "
        "not count. Of three runs or more, two must have it. 0 keeps everything.",
        30,
        unit="%",
        minimum=0,
        maximum=100,
    )
    group_column: str = column("Group column", "For the share of runs and for the colours of the view.", "group")
    polarity: str = choice(
        "Polarity",
        "Which scans are used.",
        "as_recorded",
        {
            "as_recorded": ("As recorded", "All. Each polarity is processed apart and gives its own features."),
            "positive": ("Positive", "Positive scans, and those that state no polarity."),
            "negative": ("Negative", "Negative scans, and those that state no polarity."),
        },
    )
    shown_mz: str = text(
        "m/z values to show",
        "The view offers the ion chromatograms of the features at these m/z values, such as `205.0972, 195.0877`, "
        "ahead of the strongest ones.",
    )
    peak_width_s: float = number(
        "Typical peak width",
        "At half height. 0 measures it. Peaks from a third of it to about ten times as much are found.",
        0,
        unit="s",
        minimum=0,
        maximum=600,
        advanced=True,
    )
    noise_level: float = number(
        "Noise level",
        "The intensity of a noise point in one scan. 0 measures it in each run.",
        0,
        minimum=0,
        advanced=True,
    )
    subtract_baseline: bool = switch(
        "Subtract the baseline",
        "Integrate above the ion's local background, which would otherwise shrink fold changes. Switch it off for "
        "areas like xcms's `into`.",
        True,
        advanced=True,
    )
    align: bool = switch(
        "Align the runs", "Correct drift in retention time and m/z before linking.", True, advanced=True
    )
    largest_shift_s: float = number(
        "Largest retention-time shift",
        "How far apart one compound may elute in two runs. 0 takes a tenth of the run, and at least five peak widths.",
        0,
        unit="s",
        minimum=0,
        advanced=True,
        show_if=("align", [True]),
    )


def schemas(settings: Settings, runs: pa.Schema) -> Schemas:
    require_columns(runs, ["sample_id", "path"], "runs", "Connect Find MS Runs.")
    _options(settings)
    return samples_schema(runs, SAMPLE_COLUMNS), variables_schema(VARIABLE_COLUMNS), pa.schema(_SKIPPED)


def run(settings: Settings, context: Context, runs: pa.Table) -> Result:
    from metabonodes.ms.lc.pipeline import detect_features
    from metabonodes.nodes.ms._feature_report import CITATIONS, methods_text, report
    from metabonodes.views.lc_features import features_view

    ids, paths, options = read_ids(runs, "sample_id"), text_column(runs, "path"), _options(settings)
    runs = with_columns(
        runs.select(without_fields(runs.schema, ["values", "layout"]).names), {"sample_id": TEXT}, {"sample_id": ids}
    )
    if not len(runs):
        context.warn("The table lists no runs.")
        return Result(
            [*empty_dataset(runs).to_tables(), table_of_rows(_SKIPPED, [])], message_view("There are no runs.")
        )
    kinds = Dataset(runs, pa.table({}), np.empty((len(runs), 0))).sample_types
    groups = (
        text_column(runs, settings.group_column) if settings.group_column in runs.column_names else [""] * len(runs)
    )
    files = list(map(RunFile, (context.data_area / path for path in paths), kinds, groups))
    study = detect_features(files, options, context.progress, settings.workers)
    dataset = study_dataset(study, runs)
    report(study, dataset, ids, options, context)
    skipped = table_of_rows(_SKIPPED, [(ids[row], paths[row], reason) for row, reason in study.skipped.items()])
    view = features_view(study, files, ids, {polarity: feature_ids(study, polarity) for polarity in study.by_polarity})
    return Result([*dataset.to_tables(), skipped], view, methods_text(study, dataset, options), CITATIONS)


def _options(settings: Settings) -> Options:
    return Options(
        tolerance=_own_tolerance(settings) if settings.preset == "custom" else PRESETS.get(settings.preset),
        peak_width_s=settings.peak_width_s or None,
        noise=settings.noise_level or None,
        signal_to_noise=settings.signal_to_noise,
        subtract_baseline=settings.subtract_baseline,
        min_share=settings.min_share_percent / 100,
        polarity=_POLARITIES[settings.polarity],
        align=settings.align,
        largest_shift_s=settings.largest_shift_s or None,
        shown_mz=_read_mz_list(settings.shown_mz),
    )


def _own_tolerance(settings: Settings) -> MassTolerance:
    if not (settings.tolerance_ppm or settings.tolerance_da):
        raise UserError("The mass tolerance is 0 ppm and 0 Da. Enter one of them, or choose 'Automatic'.")
    return MassTolerance(max(settings.tolerance_ppm, _FINEST_PPM), settings.tolerance_da)


def _read_mz_list(typed: str) -> list[float]:
    words = re.findall(r"[^\s,;]+", typed)
    if re.search(r"(?<![\d.])\d+,\d", typed) or not all(re.fullmatch(r"\d+(\.\d*)?", word) for word in words):
        raise UserError(
            f"The setting 'm/z values to show' is '{typed[:60]}'. Write numbers with points: 205.0972, 195.0877."
        )
    return [float(word) for word in words]


NODE = Node(
    id="detect_features",
    name="Detect LC-MS Features",
    category="ms",
    summary="Turns raw LC-MS runs into an aligned, gap-filled table of peak areas.",
    description="""
Finds the peaks of each run, aligns the runs, links their peaks into features, and integrates every feature in every
run. Profile scans are centroided, polarities are kept apart, and MS2, UV and lock-mass scans are ignored.

Start with the defaults: mass accuracy, peak width and noise are measured on your runs and stated in the view. For
fewer and cleaner features, raise the signal-to-noise ratio. To check a compound, enter its m/z under *m/z values to
show* and look at its ion chromatograms.

**Values** are peak areas (intensity × seconds). Where no peak was found, the same window is integrated all the same;
`filled_in` names these samples for each feature. A cell with no signal at all stays missing.

**Variables.** `isotope` is 0 for a monoisotopic or lone ion, and 1, 2, ... for its isotopologues; keep the rows with 0
to have each ion once. `isotope_group` and `adduct_group` name the leading feature of each group. `adduct` and
`neutral_mass` are suggestions: a fragment can pass for an adduct. A large `rt_spread_s` marks a feature to check.

**Samples** get their number of peaks and how they were aligned. `rt_residual_s` should be well below the peak width.
The reference is a QC or a sample, never a blank.

A run that cannot be read is listed in the last port, and the others are finished.
""",
    settings=Settings,
    inputs=(Port("runs", "From Find MS Runs: `sample_id` and `path`, and if known `sample_type` and a group."),),
    outputs=(*DATASET, Port("skipped", "The runs that could not be used, each with the reason.")),
    view="Total ion currents, the alignment, the feature map, and ion chromatograms of chosen features.",
    keywords=("peak picking", "xcms", "OpenMS", "alignment", "gap filling", "deconvolution", "untargeted"),
    schemas=schemas,
    run=run,
)
