"""Metabolite Library."""

from dataclasses import dataclass

import pyarrow as pa

from metabonodes.errors import UserError, counted
from metabonodes.nmr.library import urine_library
from metabonodes.nmr.library_table import COLUMNS, library_table, read_library
from metabonodes.nodes.context import Context
from metabonodes.nodes.declaration import Node, Port, Result, Schemas
from metabonodes.nodes.settings import file_path, switch


@dataclass(frozen=True)
class Settings:
    path: str = file_path(
        "Library file",
        "Leave empty for the built-in urine library. Or choose a CSV or Excel file with one row for each signal.",
    )
    add_built_in: bool = switch(
        "Add the built-in library to the file",
        "Your file then needs only new or changed metabolites. One that it names replaces the built-in one.",
        False,
    )


def schemas(settings: Settings) -> Schemas:
    return [pa.schema(COLUMNS)]


def run(settings: Settings, context: Context) -> Result:
    signals, source = urine_library(), "The built-in urine library"
    if settings.path:
        path = context.input_path(settings.path, "library file")
        own, warnings = read_library(path)
        if not own:
            raise UserError(f"'{path.name}' has a header but no signals. Add a row for each.")
        for warning in warnings:
            context.warn(warning)
        named = {signal.metabolite.casefold() for signal in own}
        kept = [signal for signal in signals if settings.add_built_in and signal.metabolite.casefold() not in named]
        signals, source = kept + own, f"{source}, extended by '{path.name}'," if kept else f"The library '{path.name}'"
    metabolites = counted(len({signal.metabolite for signal in signals}), "metabolite")
    return Result(
        [library_table(signals)], methods=f"{source} gave {counted(len(signals), 'signal')} of {metabolites}."
    )


NODE = Node(
    id="metabolite_library",
    name="Metabolite Library",
    category="nmr",
    summary="Lists the NMR signals by which metabolites are quantified.",
    description="""
Connect this to Quantify Metabolites. The built-in library holds 50 metabolites of human urine, the ketone bodies among
them, for phosphate buffer near pH 7 with TSP at 0 ppm. It is valid at any field.

To add a metabolite, add a row for each of its signals, in a spreadsheet or with any KNIME node. A row needs

- `metabolite`, the name;
- `ppm`, the middle of the multiplet, measured against TSP;
- `multiplicity`: s, d, t, q, p (quintet) or two letters such as dd, with the couplings in `j_hz` and `j2_hz`;
- `protons`, the number of hydrogens behind the signal.

The other columns may stay empty. `search_range_ppm` is how far the signal may lie to either side (0.01).
`extra_width_hz` is how much broader than TSP its lines are (0). `partner_ppm` is the shift of a close coupling partner
that tilts the multiplet, as in citrate. `jres_band` is center, inner, outer or none. With `quantify` false, a signal is
fitted only to keep it out of its neighbours. `deuterated_ppm` is where the CHD form of a CH2 lies that exchanges with
D2O, as creatinine's does.
""",
    settings=Settings,
    outputs=(Port("library", "One row for each signal, with its shift, search range, couplings and protons."),),
    keywords=("urine", "signals", "multiplets", "HMDB", "metabolite parameters"),
    schemas=schemas,
    run=run,
)
