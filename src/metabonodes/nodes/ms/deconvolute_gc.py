"""Deconvolute GC-MS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from metabonodes.dataset import Dataset, read_ids, samples_schema, variables_schema
from metabonodes.errors import UserError, counted
from metabonodes.formats.whole_file import refuse_existing
from metabonodes.nodes.context import Context
from metabonodes.nodes.declaration import DATASET, Node, Port, Result, Schemas
from metabonodes.nodes.ms import _gc_tables as tables
from metabonodes.nodes.ms._gc_settings import Settings
from metabonodes.parallel import Failure, map_in_processes
from metabonodes.progress import part_of
from metabonodes.tables import TEXT, require_columns, table_of_rows, text_column, with_columns, without_fields
from metabonodes.views.view import message_view

if TYPE_CHECKING:
    from metabonodes.formats.msp import MspFile
    from metabonodes.ms.gc.deconvolution import Detection
    from metabonodes.ms.gc.library_match import Hit
    from metabonodes.ms.gc.retention_index import Ladder
    from metabonodes.ms.gc.study import GcStudy

_SKIPPED = {"sample_id": TEXT, "path": TEXT, "reason": TEXT}
_ACCURATE_MASS = {"auto": None, "unit_resolution": False, "high_resolution": True}


def schemas(settings: Settings, runs: pa.Schema) -> Schemas:
    require_columns(runs, ["sample_id", "path"], "runs", "Connect Find MS Runs.")
    _ = settings.ions_to_avoid, settings.carbons  # a typing slip is refused in the dialog
    if 0 < settings.end_s <= settings.start_s:
        raise UserError("'End at' must be later than 'Start at', or 0.")
    return samples_schema(runs, tables.SAMPLE_COLUMNS), variables_schema(tables.VARIABLE_COLUMNS), pa.schema(_SKIPPED)


def run(settings: Settings, context: Context, runs: pa.Table) -> Result:
    from metabonodes.formats.msp import MspFile, write_msp
    from metabonodes.ms.gc.deconvolution import Detection
    from metabonodes.ms.gc.linking import Linking
    from metabonodes.ms.gc.study import deconvolute_study
    from metabonodes.nodes.ms import _gc_report as words
    from metabonodes.views.gc_compounds import compounds_view

    ids, given = read_ids(runs, "sample_id"), text_column(runs, "path")
    runs = runs.select(without_fields(runs.schema, ["values", "layout"]).names)
    runs, paths = with_columns(runs, {"sample_id": TEXT}, {"sample_id": ids}), [context.data_area / p for p in given]
    if not len(runs):
        context.warn("The table lists no runs.")
        empty = [*tables.empty_dataset(runs).to_tables(), table_of_rows(_SKIPPED, [])]
        return Result(empty, message_view("There are no runs."))
    detection = Detection(
        _ACCURATE_MASS[settings.preset],
        settings.peak_width_s,
        settings.signal_to_noise,
        settings.min_ions,
        settings.start_s,
        settings.end_s,
    )
    linking = Linking(
        settings.link_similarity, settings.min_share_percent / 100, settings.signal_to_noise, settings.largest_shift_s
    )
    # Whatever is wrong with these files should show before the long work.
    library = MspFile(context.input_path(settings.library_path, "spectral library")) if settings.library_path else None
    msp_path = _msp_path(settings, context, paths, library) if settings.msp_path else None
    ladder = _read_ladder(settings, context, detection) if settings.ladder_path else None
    groups, kinds = _groups(runs, settings.group_column)
    study = deconvolute_study(
        paths,
        np.unique(groups, return_inverse=True)[1],
        kinds == "blank",
        detection,
        linking,
        settings.ions_to_avoid,
        part_of(context.progress, 0.03, 0.9),
        settings.workers,
    )
    indices = ladder.index_of(study.compounds.rt_s) if ladder else np.full(len(study.compounds), np.nan)
    hits, searched = _search(library, study, indices, settings, context) if library else ([[]] * len(indices), "")
    dataset = tables.study_dataset(study, runs, indices, hits)
    words.report(study, dataset, ids, context)
    if ladder:
        words.report_ladder(ladder, study, indices, context)
    if msp_path:
        write_msp(msp_path, tables.library_spectra(study.compounds, dataset.variables), overwrite=settings.overwrite)
    return Result(
        [*dataset.to_tables(), table_of_rows(_SKIPPED, [(ids[r], given[r], why) for r, why in study.skipped.items()])],
        compounds_view(study, dataset, groups[study.kept], hits, ladder),
        words.methods_text(study, linking, ladder) + searched,
        [words.DECONVOLUTION_CITATION] + [words.INDEX_CITATION] * bool(ladder),
    )


def _groups(runs: pa.Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Each run's group, which for QCs and blanks is their type, and its type."""
    kinds = Dataset(runs, pa.table({}), np.empty((len(runs), 0))).sample_types
    named = text_column(runs, column) if column in runs.column_names else kinds
    return np.where((kinds == "sample") & (named != ""), named, kinds), kinds


def _msp_path(settings: Settings, context: Context, runs: Sequence[Path], library: MspFile | None) -> Path:
    path = context.output_path(settings.msp_path, "MSP file")
    if library and path.resolve() == library.text.path.resolve():
        raise UserError(f"'{path}' is the spectral library. Write the spectra to another file.")
    if path.parent in {each.parent for each in runs}:
        raise UserError(f"'{path}' is in a folder of raw data, which is never written to. Choose another folder.")
    refuse_existing([path], settings.overwrite)
    return path


def _read_ladder(settings: Settings, context: Context, detection: Detection) -> Ladder:
    from metabonodes.formats.ladder_table import read_ladder_table
    from metabonodes.formats.ms_files import run_name, vendor_of
    from metabonodes.ms.gc.deconvolution import deconvolute_file
    from metabonodes.ms.gc.retention_index import Ladder, find_ladder

    path = context.input_path(settings.ladder_path, "alkane ladder")
    if run_name(path) is None and not vendor_of(path):
        times_s, indices, warnings = read_ladder_table(path)
        context.warnings += warnings
        return Ladder(times_s, indices)
    job = partial(deconvolute_file, detection=replace(detection, start_s=0, end_s=0))
    (outcome,) = map_in_processes(job, [path], part_of(context.progress, 0, 0.03), settings.workers)
    if isinstance(outcome, Failure):
        raise UserError(f"The alkane ladder cannot be used. {outcome.reason}")
    return replace(find_ladder(outcome.components, settings.carbons), scan_s=outcome.survey.raw_scan_s)


def _search(
    library: MspFile, study: GcStudy, indices: np.ndarray, settings: Settings, context: Context
) -> tuple[list[list[Hit]], str]:
    """Each compound's hits, and a sentence for the methods."""
    from metabonodes.ms.gc.library_match import search_library

    stream, name = library.spectra(part_of(context.progress, 0.9, 0.98)), library.text.path.name
    found = search_library(
        study.compounds.spectra, indices, study.mass_range, stream, settings.min_similarity, settings.ri_tolerance
    )
    context.warnings += filter(None, [library.text.doubt])
    if library.faults:
        reasons = "; ".join(f"that at line {line} {reason}" for line, reason in library.faults[:3])
        context.warn(f"Left out {counted(len(library.faults), 'record')} of '{name}': {reasons}.")
    by_index = bool(found.n_with_index and np.isfinite(indices).any())
    n_named = sum(map(bool, found.hits))
    if not n_named and len(indices):
        context.warn(f"No compound matches '{name}'." + " Check the ladder and the index tolerance." * by_index)
    elif not by_index:
        context.note("Names rest on the spectrum alone. Isomers and homologues need retention indices on both sides.")
    return found.hits, (
        f" {n_named:,} of them were putatively named from {name} ({counted(found.n_spectra, 'spectrum', 'spectra')}; "
        f"weighted cosine at least {settings.min_similarity:g}"
        + (f", retention index within {settings.ri_tolerance:g} where both had one)." if by_index else ").")
    )


NODE = Node(
    id="deconvolute_gc",
    name="Deconvolute GC-MS",
    category="ms",
    summary="Turns raw GC-MS runs into a table of compounds, each with its spectrum and its peak areas.",
    description="""
Gathers the ions that elute together into compounds, separates those that overlap, links them across runs by time and
spectrum, and measures each by one ion in every run. Start with the defaults: peak width, noise and mass scale are
measured on your runs and stated in the view. For fewer and cleaner spectra, raise the signal-to-noise ratio.

**Values** are the areas (intensity × seconds) of the quantifier ion `mz`. Where a run did not reveal a compound, the
same fit is made all the same; `filled_in` names these samples. A cell with nothing but noise stays missing.

**Variables.** `spectrum` lists m/z:intensity. A `quantifier_purity` well below 1 means that a neighbour shares the
ion. With an alkane ladder you get `retention_index`, and with an MSP library the `annotation` columns. A library match
is a candidate, not an identification. Leave the ladder out of the runs, or it counts as a sample.

Compounds that elute at the very same time in every run come out as one. A run that cannot be read is listed in the
last port, and the others are finished.
""",
    settings=Settings,
    inputs=(Port("runs", "From Find MS Runs: `sample_id` and `path`, and if known `sample_type` and a group."),),
    outputs=(*DATASET, Port("skipped", "The runs that could not be used, each with the reason.")),
    view="The separated peaks, each spectrum beside its library match, the total ion currents and the alignment.",
    keywords=("AMDIS", "EI", "MSP", "NIST", "retention index", "Kovats", "pseudo-spectra", "deconvolution"),
    schemas=schemas,
    run=run,
)
