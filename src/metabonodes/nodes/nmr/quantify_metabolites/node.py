"""Quantify Metabolites."""

from dataclasses import fields

import pyarrow as pa

from metabonodes.dataset import Dataset, samples_schema, variables_schema
from metabonodes.errors import UserError, name_some
from metabonodes.nmr.library import Signal
from metabonodes.nmr.library_table import require_library, signals_of_table
from metabonodes.nodes.context import Context
from metabonodes.nodes.declaration import DATASET, Node, Port, Result, Schemas
from metabonodes.nodes.nmr.quantify_metabolites.settings import Settings
from metabonodes.nodes.nmr.quantify_metabolites.tables import (
    RESULT_COLUMNS,
    VARIABLE_COLUMNS,
    added_to_samples,
    concentration_dataset,
    results_table,
)
from metabonodes.nodes.shared.spectra import require_points
from metabonodes.progress import part_of


def schemas(settings: Settings, samples: pa.Schema, variables: pa.Schema, library: pa.Schema) -> Schemas:
    require_points(variables)
    require_library(library)
    return (
        samples_schema(samples, added_to_samples(samples), with_status=True),
        variables_schema(VARIABLE_COLUMNS),
        pa.schema(RESULT_COLUMNS),
    )


def run(settings: Settings, context: Context, samples: pa.Table, variables: pa.Table, library: pa.Table) -> Result:
    from metabonodes.nmr.quantification.study import Options, quantify
    from metabonodes.nodes.nmr.quantify_metabolites import report
    from metabonodes.views.nmr.quantification import quantification_view

    spectra = Dataset.from_tables(samples, variables)
    signals = signals_of_table(library)
    if not any(signal.quantify for signal in signals):
        raise UserError("The library has no signal to quantify. Keep at least one row whose 'quantify' is true.")
    options = Options(**{field.name: getattr(settings, field.name) for field in fields(Options)})
    corrections = _corrections(settings, context, spectra, signals)
    found = quantify(spectra, signals, options, part_of(context.progress, 0, 0.97), settings.workers, corrections)
    if len(found.problems) and (found.problems != "").all():
        raise UserError(
            f"No sample could be quantified. The first, '{spectra.sample_ids[0]}': {found.problems[0]} Check the "
            "setting 'Calibration', the referencing in Import NMR, and that the variables still include 0 ppm."
        )
    report.warn_of_doubts(spectra, found, settings, context)
    report.note_choices(spectra, found, settings, context)
    dataset = concentration_dataset(spectra, found, settings.below_limit)
    return Result(
        [*dataset.to_tables(), results_table(spectra.sample_ids, found)],
        quantification_view(spectra, found, settings.method),
        report.methods_text(found, settings),
        report.citations(found, settings),
    )


def _corrections(
    settings: Settings, context: Context, spectra: Dataset, signals: list[Signal]
) -> dict[str, dict[int, float]]:
    from metabonodes.nmr.quantification.corrections import read_corrections

    if not settings.corrections_path:
        return {}
    path = context.input_path(settings.corrections_path, "corrections file")
    corrections, warnings = read_corrections(path, signals)
    for warning in warnings:
        context.warn(warning)
    if unknown := sorted(set(corrections) - set(spectra.sample_ids)):
        context.warn(f"'{path.name}' corrects samples that are not here: {name_some(unknown)}. Check their spelling.")
    return corrections


NODE = Node(
    id="quantify_metabolites",
    name="Quantify Metabolites",
    category="nmr",
    summary="Measures concentrations in mM, each with its uncertainty, detection limit and flag.",
    description="""
Connect spectra from Import NMR or Project JRES, before any alignment, and the Metabolite Library for your kind of
sample. Then check the two numbers of your preparation: the standard in the tube, and the share of sample. Excluded
areas are ignored. In serum and plasma, calibrate by ERETIC or an added compound, since TSP binds to protein.

The first two ports are a dataset of concentrations for PQN, PCA and the other statistics. A metabolite that was never
detected is marked `excluded`. The last port has every value with its standard uncertainty, 95 % interval, detection
limit, how far the metabolite was validated, and a flag with its `reason`:

- `ok`;
- `below_limit`: nothing stands out at its usual shift. `upper_95_mm` allows for any unassigned peak that could be it;
- `overlapped`: it lies under a neighbour, or the peak could be another compound's;
- `poor_fit`: the peak, or that of the standard, does not have the expected shape;
- `signals_disagree`: the metabolite's signals give different amounts, or one is missing;
- `not_measured`.

The view shows the doubtful samples first. Where a fit has taken the wrong peak, click the right one in the tab
'Correct', save the rows as a file, and choose that as *Corrections file*.

The first run after an installation takes some seconds longer, while the fit is compiled for this computer.
""",
    settings=Settings,
    inputs=(*DATASET, Port("library", "The signals to measure, from Metabolite Library.")),
    outputs=(*DATASET, Port("results", "One row for each sample and metabolite, with uncertainty, limit and flag.")),
    view="The flags of each metabolite, its fits with the doubtful samples first, and a tab to correct them.",
    keywords=("concentration", "targeted", "deconvolution", "profiling", "ERETIC", "TSP", "KIMBLE", "plasma", "serum"),
    schemas=schemas,
    run=run,
)
