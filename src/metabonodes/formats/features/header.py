"""Finding the header of a plain table among titles, notes and rows of labels."""

from collections.abc import Sequence
from dataclasses import dataclass

from metabonodes.errors import UserError
from metabonodes.formats.annotations import column_key
from metabonodes.formats.features.layout import Head, are_numbered_classes, cell_at
from metabonodes.formats.sample_columns import SAMPLE_FACTS
from metabonodes.formats.spelled_numbers import is_missing, is_number
from metabonodes.formats.tabular import Row, count_filled, lacks_corner
from metabonodes.formats.variable_columns import KNOWN_NAMES

EXPECTED = (
    "Expected: one header row, ids in the first column, then a column of numbers for each sample "
    "(id, mz, rt, Sample1, Sample2, ...) or for each variable (sample_id, group, Alanine, Citrate, ...)."
)
FACT_LABELS = SAMPLE_FACTS | (KNOWN_NAMES - {"name", "z"})


@dataclass(frozen=True)
class PlainTable:
    """`fact_rows` describe the columns, as a row of classes does. `body` is the first rows of values."""

    name: str
    header: Row
    columns: list[int]  # those that hold anything
    fact_rows: list[Row]
    body: list[Row]

    def cells(self, column: int) -> list[str]:
        return [cell_at(row, column) for row in self.body]


def find_table(head: Head) -> PlainTable:
    header = _find_header(head)
    body = head.below(header)
    if lacks_corner(head.file, header, body):
        header = Row(header.line, ["", *header.cells])
    columns = [index for index, name in enumerate(header.cells) if name or any(cell_at(row, index) for row in body)]
    facts = [row for row in head.above(header) if _is_wide(row, count_filled(header)) and label_of(row) in FACT_LABELS]
    while len(body) > 1 and (label_of(body[0]) in FACT_LABELS or _holds_labels(body[0], body[-1], columns[1:200])):
        facts.append(body.pop(0))
    return PlainTable(head.file.name, header, columns, facts, body)


def label_of(row: Row) -> str:
    return column_key(next(cell for cell in row.cells if cell))


def _find_header(head: Head) -> Row:
    """Of the full rows above the first numbers, the one with the most names. Samples may also be numbered."""
    if not any(len(row.cells) > 1 and _has_number(row) for row in head.rows):
        raise UserError(f"'{head.file.name}' holds no table of numbers. {EXPECTED}")
    width = max(map(count_filled, head.rows))
    full = [row for row in head.rows if _is_wide(row, width)] or head.rows
    worded = []
    for row, following in zip(full, [*full[1:], full[-1]], strict=True):
        if not _has_number(row):
            worded.append(row)
        elif label_of(row) not in SAMPLE_FACTS or _has_number(following):  # not 'Batch, 1, 1, 2' above the names
            names = [other for other in worded if label_of(other) not in SAMPLE_FACTS or _is_distinct(other)]
            return max(names or worded or [row], key=lambda other: len(set(other.cells) - {""}))
    return full[0]


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _is_distinct(row: Row) -> bool:
    return len(set(row.cells) - {""}) == count_filled(row)


def _is_wide(row: Row, width: int) -> bool:
    """The column of ids may have no name."""
    return count_filled(row) + (width == 2 and not row.cells[0]) > max(1, width / 2)


def _holds_labels(row: Row, values: Row, columns: Sequence[int]) -> bool:
    """Whether the row has words or class numbers where a row of values has measurements."""
    numeric = [index for index in columns if is_number(cell_at(values, index))]
    cells = [cell_at(row, index) for index in numeric]
    if are_numbered_classes(cells):
        return all(len(cell_at(values, index)) > 1 for index in numeric) and len(numeric) == len(columns)
    return sum(not is_missing(cell) and not is_number(cell) for cell in cells) > max(1, len(cells) / 2)
