"""Tables with one header row: plain ones, and those of XCMS, MassProfiler, MetaboLights, MetaboAnalyst and W4M."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from metabonodes.errors import UserError, name_some
from metabonodes.formats.annotations import column_key
from metabonodes.formats.features import column_roles as roles
from metabonodes.formats.features.layout import Head, Layout, cell_at, first_named, holds_text
from metabonodes.formats.features.orientation import samples_in_rows_by_names, samples_in_rows_by_spread
from metabonodes.formats.sample_columns import SAMPLE_COLUMNS, SAMPLE_FACTS, SAMPLE_ID_NAMES
from metabonodes.formats.spelled_numbers import is_missing, is_number, read_number
from metabonodes.formats.tabular import Row, lacks_corner, without_empty_end
from metabonodes.formats.variable_columns import KNOWN_NAMES, VARIABLE_ID_NAMES

EXPECTED = (
    "Expected: one header row, ids in the first column, then a column of numbers for each sample "
    "(id, mz, rt, Sample1, Sample2, ...) or for each variable (sample_id, group, Alanine, Citrate, ...)."
)
_FACT_ROWS = SAMPLE_FACTS | KNOWN_NAMES - {"name", "compoundname", "metabolitename"}


class PlainTable:
    """The header of a table, the rows of labels around it, and the first rows of its body."""

    def __init__(self, head: Head) -> None:
        self.head, self.name = head, head.file.name
        header = _find_header(head)
        if lacks_corner(head.file, header, head.below(header)):
            header = Row(header.line, ["", *header.cells])
        self.header = header
        below = head.below(header)
        self.columns = [i for i, name in enumerate(header.cells) if name or any(cell_at(row, i) for row in below)]
        self.fact_rows = [row for row in head.above(header) if _is_wide(row, header) and self._label(row) in _FACT_ROWS]
        while len(below) > 1 and (self._label(below[0]) in _FACT_ROWS or self._is_text_row(below[0], below[1:])):
            self.fact_rows.append(below.pop(0))
        self.body = below

    def cells(self, column: int) -> list[str]:
        return [cell_at(row, column) for row in self.body]

    def samples_in_rows(self) -> tuple[bool, str]:
        """The orientation, and a warning if only the numbers told it."""
        labels = {self._label(row) for row in self.fact_rows}
        if labels & _FACT_ROWS:
            return not labels & SAMPLE_FACTS, ""
        header = [self.header.cells[index] for index in self.columns]
        if any(self._label(row) for row in self.fact_rows):  # MetaboAnalyst's row of classes may have any name
            return False, ""
        if (in_rows := samples_in_rows_by_names(header, self.cells(self.columns[0]))) is not None:
            return in_rows, ""
        numbers = [[_rough_number(cell_at(row, i)) for i in self.columns[1:400]] for row in self.body]
        if (in_rows := samples_in_rows_by_spread(np.array(numbers, dtype=float, ndmin=2))) is None:
            raise UserError(
                f"'{self.name}' does not show whether its rows ({name_some(self.cells(self.columns[0])[:2])}) or its "
                f"columns ({name_some(header[1:3])}) are the samples. Set 'Format' to samples in rows or in columns."
            )
        where = "rows" if in_rows else "columns"
        return in_rows, f"Going by its numbers, the samples of '{self.name}' are its {where}. If not, set 'Format'."

    def layout(self, program: str, in_rows: bool, listed: Collection[str] = ()) -> Layout:
        """`listed` are the ids of the value columns, where a second file gives them."""
        header, first = self.header, self.columns[0]
        text = {index for index in self.columns if holds_text(self.cells(index))}
        is_known = roles.is_no_variable if in_rows else roles.describes_variables
        if listed:
            values = [index for index in self.columns[1:] if header.cells[index] in listed]
        else:
            values = [i for i in self.columns[1:] if i not in text and not is_known(header.cells[i])]
        chosen = set(values)
        others = [index for index in self.columns if index not in chosen]
        layout = Layout(program, header, {}, others, first, samples_in_rows=in_rows)
        layout.last_header_line = max(row.line for row in (header, *self.fact_rows))
        if not listed:
            set_aside = self._label_column(values, program) if in_rows else self._summary_columns(values, layout)
            if set_aside and program != "XCMS":
                names = name_some((header.cells[index] for index in set_aside), 8)
                layout.warnings.append(
                    f"The columns {names} were not read as measurements. If they are, list them all under 'Value columns'."
                )
            layout.other_columns = sorted(others + set_aside)
            values = [index for index in values if index not in set_aside]
            if amid := [
                header.cells[i] for i in text if values and values[0] < i < values[-1] and not is_known(header.cells[i])
            ]:
                layout.warnings.append(f"The columns {name_some(amid)} hold text, and were not read as measurements.")
            layout.id_column = self._id_column(layout.other_columns, in_rows)
        layout.value_columns = {index: header.cells[index] for index in values}
        layout.is_own = header.cells[first] in ("sample_id", "variable_id")
        layout.column_facts = self._column_facts(in_rows)
        return layout

    def _label(self, row: Row) -> str:
        return column_key(next((cell for cell in row.cells[:40] if cell), ""))

    def _is_text_row(self, row: Row, following: Sequence[Row]) -> bool:
        """Whether the row has words where the last row at hand has numbers."""
        numeric = [index for index in self.columns[1:200] if is_number(cell_at(following[-1], index))]
        cells = [cell_at(row, index) for index in numeric]
        return sum(not is_missing(cell) and not is_number(cell) for cell in cells) > max(1, len(cells) / 2)

    def _column_facts(self, in_rows: bool) -> dict[str, dict[int, str]]:
        facts = {}
        for row in self.fact_rows:
            label = next(cell for cell in row.cells if cell)
            if not cell_at(row, self.columns[0]) and self._label(row) not in _FACT_ROWS:
                label = "unit" if in_rows else "label"
            facts[label] = dict(enumerate(row.cells))
        if facts and not in_rows and not any(column_key(label) in SAMPLE_FACTS for label in facts):
            facts["group"] = next(iter(facts.values()))
        return facts

    def _id_column(self, others: list[int], in_rows: bool) -> int | None:
        """The first column, unless it merely numbers the rows or is known to hold something else."""
        first, key = self.columns[0], column_key(self.header.cells[self.columns[0]])
        names = SAMPLE_ID_NAMES if in_rows else VARIABLE_ID_NAMES
        named = first_named(self.header, names, others)
        describes = key in SAMPLE_FACTS if in_rows else roles.describes_variables(key)
        if key in names or not (describes or all(cell.isdigit() for cell in self.cells(first))):
            return first
        has_time = first_named(self.header, ["rt", "rtmed", "rts", "rtmin", "retentiontime"], others) is not None
        return named if named is not None else None if describes and has_time else first

    def _label_column(self, values: list[int], program: str) -> list[int]:
        """MetaboAnalyst's second column holds the classes, which may be numbered."""
        if not values or values[0] != self.columns[1]:
            return []
        cells = self.cells(values[0])
        numbered = all(re.fullmatch(r"\d", cell) for cell in cells) and 1 < len(set(cells)) <= len(cells) / 3
        return values[:1] if numbered or program == "MetaboAnalyst" else []

    def _summary_columns(self, values: list[int], layout: Layout) -> list[int]:
        summaries = [index for index in values if roles.is_summary_column(self.header.cells[index])]
        if (n_peaks := first_named(self.header, ["npeaks"], layout.other_columns)) is not None:
            after = [index for index in values if index > n_peaks and index not in summaries]
            summaries += after[: roles.count_class_columns(self.cells(n_peaks), [self.cells(i) for i in after])]
            summaries += [index for index in values if index < n_peaks < values[-1] and index not in summaries]
        return summaries


def class_column(table: PlainTable, layout: Layout) -> int | None:
    """MetaboAnalyst's column of classes: the second, if the table has no other group."""
    second = table.columns[1] if len(table.columns) > 1 else None
    if not layout.samples_in_rows or second not in layout.other_columns or second is None or second == layout.id_column:
        return None
    has_group = first_named(table.header, SAMPLE_COLUMNS["group"], layout.other_columns) is not None
    is_known = roles.is_no_variable(table.header.cells[second])
    repeats = len(set(table.cells(second))) < len(table.body)
    return second if repeats and not has_group and not is_known and len(layout.other_columns) == 2 else None


def _find_header(head: Head) -> Row:
    """Of the full rows before the first numbers, the one with the most names; else the first full row."""
    if not any(len(row.cells) > 1 and any(map(is_number, row.cells)) for row in head.rows):
        raise UserError(f"'{head.file.name}' holds no table of numbers. {EXPECTED}")
    widest = max(head.rows, key=lambda row: sum(map(bool, row.cells)))
    wide = [row for row in head.rows if _is_wide(row, widest) or _is_corner_less(row, widest)] or [widest]
    first_numbers = next((i for i, row in enumerate(wide) if any(map(is_number, row.cells))), len(wide))
    while first_numbers + 1 < len(wide) and _labels_next_row(wide[first_numbers], wide[first_numbers + 1]):
        first_numbers = next(
            (i for i, row in enumerate(wide) if i > first_numbers and any(map(is_number, row.cells))), len(wide)
        )
    worded = [row for row in wide[:first_numbers] if not any(map(is_number, row.cells))]
    named = [row for row in worded if len(set(row.cells)) > len(without_empty_end(row.cells)) / 2] or worded[-1:]
    return max(named, key=lambda row: len(set(row.cells) - {""})) if named else wide[min(first_numbers, len(wide) - 1)]


def _labels_next_row(row: Row, following: Row) -> bool:
    """A row such as 'Batch, 1, 1, 2' above the names of the samples."""
    label = column_key(next(cell for cell in row.cells if cell))
    return label in SAMPLE_FACTS and not any(map(is_number, following.cells))


def _is_wide(row: Row, widest: Row) -> bool:
    return sum(map(bool, row.cells)) > max(1, sum(map(bool, widest.cells)) / 2)


def _is_corner_less(row: Row, widest: Row) -> bool:
    """The header of a single sample beside unnamed ids."""
    return len(widest.cells) == len(row.cells) == 2 and not row.cells[0]


def _rough_number(cell: str) -> float | None:
    number = read_number(cell, ".")
    return read_number(cell, ",") if number is None else number
