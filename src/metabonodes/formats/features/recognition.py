"""Which program wrote a table, and so how it is laid out."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace

from metabonodes.errors import UserError
from metabonodes.formats.annotations import column_key
from metabonodes.formats.features import programs
from metabonodes.formats.features.layout import Head, Layout, Measure
from metabonodes.formats.features.plain import PlainTable, class_column
from metabonodes.formats.sample_columns import SAMPLE_COLUMNS

_MARKING: dict[str, tuple[Callable[[Head, Measure], Layout | None], str]] = {
    "msdial": (programs.msdial, "an 'Alignment ID' column, with rows of classes and types above the samples"),
    "progenesis": (programs.progenesis, "'Raw abundance' or 'Normalised abundance' above the names of the samples"),
    "mzmine": (programs.mzmine, "columns such as 'S1.mzML Peak area' or 'datafile:S1.mzML:area'"),
    "compound_discoverer": (programs.compound_discoverer, "columns such as 'Area: S1.raw (F1)'"),
}
_SIGNATURES = {  # columns that only this program has together
    "xcms": [("mzmed", "rtmed"), ("mzmin", "rtmin", "rtmax")],
    "mass_profiler": [("id", "rt", "sd", "abundance"), ("id", "abundance", "qscore")],
    "maf": [("databaseidentifier", "metaboliteidentification")],
}
_NAMES = {
    "xcms": "XCMS",
    "mass_profiler": "MassProfiler",
    "maf": "MetaboLights MAF",
    "w4m": "W4M",
    "metaboanalyst": "MetaboAnalyst",
}
PLAIN = "plain"


def recognise(head: Head, wanted: str, measure: Measure, listed: Collection[str] = ()) -> Layout:
    """The layout of the `wanted` format, or of whichever fits if that is 'auto'."""
    for name, (find_layout, sign) in _MARKING.items():
        if wanted in ("auto", name) and (layout := find_layout(head, measure)):
            return layout
        if wanted == name:
            raise UserError(f"'{head.file.name}' is not in the chosen format, which has {sign}. Change 'Format'.")
    if wanted == "auto":
        wanted = next((name for name, signs in _SIGNATURES.items() if any(head.row_with(*s) for s in signs)), "auto")
    signed = next(filter(None, (head.row_with(*sign) for sign in _SIGNATURES.get(wanted, ()))), None)
    table = PlainTable(
        replace(head, rows=[signed, *head.below(signed)]) if wanted == "mass_profiler" and signed else head
    )
    in_rows, doubt = (
        table.samples_in_rows() if wanted in ("auto", "metaboanalyst") else (wanted == "samples_in_rows", "")
    )
    layout = table.layout(_NAMES.get(wanted, PLAIN), in_rows, listed)
    layout.warnings += filter(None, [doubt])
    if not listed:
        layout.group_column = class_column(table, layout)
    if wanted == "auto" and _is_metaboanalyst(layout):
        layout.program = _NAMES["metaboanalyst"]
    if wanted == "xcms":  # XCMS Online and W4M may have converted to minutes
        layout.not_found, layout.time_unit = (
            0,
            "auto" if head.row_with("updown") or head.row_with("featureidx") else "seconds",
        )
    if wanted == "mass_profiler":
        layout.not_found, layout.time_unit = 0.001, "minutes"
        counts = (re.fullmatch(r"(\d+) of \d+ Features", row.cells[0]) for row in head.above(layout.header))
        layout.expected_rows = next((int(found[1]) for found in counts if found), None)
    return layout


def _is_metaboanalyst(layout: Layout) -> bool:
    """Ids, one row or column of classes, and nothing else but values."""
    others = [column_key(layout.header.cells[index]) for index in layout.other_columns]
    if not layout.samples_in_rows:
        return len(others) == 1 and any(column_key(name) in SAMPLE_COLUMNS["group"] for name in layout.column_facts)
    return len(others) == 2 and (layout.group_column is not None or others[1] in SAMPLE_COLUMNS["group"])
