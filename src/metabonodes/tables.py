"""Typed access to the columns of Arrow tables, limited to the types that KNIME can hold."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from metabonodes.errors import UserError, name_some

TEXT, NUMBER, INTEGER, BOOLEAN = pa.string(), pa.float64(), pa.int64(), pa.bool_()

Columns = Mapping[str, pa.DataType]  # column name -> type, in order


def is_numeric(kind: pa.DataType) -> bool:
    """Whether a column of this type holds plain numbers."""
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def to_array(cells: Any, kind: pa.DataType) -> pa.Array:
    """Cells as an array of the given type. NaN and None become KNIME's missing value."""
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells.cast(kind)
    return pa.array(cells, kind, from_pandas=True) if len(cells) else pa.array([], kind)


def make_table(columns: Columns, cells: Mapping[str, Any]) -> pa.Table:
    """A table with exactly these columns, from one sequence for each."""
    return pa.table({name: to_array(cells[name], kind) for name, kind in columns.items()})


def table_of_rows(columns: Columns, rows: Iterable[Iterable[Any]]) -> pa.Table:
    """A table from rows whose cells are in the order of `columns`. Without rows it is empty but typed."""
    by_column = list(zip(*rows, strict=True)) or [()] * len(columns)
    return make_table(columns, dict(zip(columns, by_column, strict=True)))


def with_columns(table: pa.Table, columns: Columns, cells: Mapping[str, Any]) -> pa.Table:
    """The table with these columns appended; one that it already has is replaced in its place."""
    for name, kind in columns.items():
        array, index = to_array(cells[name], kind), table.schema.get_field_index(name)
        table = table.append_column(name, array) if index < 0 else table.set_column(index, name, array)
    return table


def with_fields(schema: pa.Schema, columns: Columns) -> pa.Schema:
    """The schema that `with_columns` delivers."""
    for name, kind in columns.items():
        field, index = pa.field(name, kind), schema.get_field_index(name)
        schema = schema.append(field) if index < 0 else schema.set(index, field)
    return schema


def without_fields(schema: pa.Schema, names: Iterable[str]) -> pa.Schema:
    """The schema less those of `names` that it has."""
    dropped = set(names)
    return pa.schema([field for field in schema if field.name not in dropped])


def take_rows(table: pa.Table, rows: np.ndarray) -> pa.Table:
    """The rows picked by a boolean mask or by indices."""
    indices = np.flatnonzero(rows) if rows.dtype == bool else rows
    return table.take(pa.array(indices, INTEGER))


def require_columns(schema: pa.Schema, names: Iterable[str], table_name: str, remedy: str) -> None:
    """Refuse a table that lacks one of `names`. `remedy` is a sentence that says where such columns come from."""
    if missing := [name for name in names if name not in schema.names]:
        raise UserError(f"The {table_name} table has no column {name_some(missing)}. {remedy}")


def require_unique(names: Iterable[str], what: str, remedy: str) -> None:
    """Refuse repeated names. `what` reads like 'sample ids'."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise UserError(f"These {what} occur more than once: {name_some(repeated)}. {remedy}")


def text_column(table: pa.Table, name: str) -> np.ndarray:
    """Any column as an object array of str, with '' for missing cells. Whole numbers have no '.0'."""
    column = _column(table, name)
    if column.type == TEXT:  # far quicker, which tells on the points of a spectrum
        return np.array(column.fill_null("").to_numpy(), dtype=object)
    cells = column.to_numpy().tolist() if column.type == NUMBER else column.to_pylist()
    return np.array([_as_text(cell) for cell in cells], dtype=object)


def number_column(table: pa.Table, name: str) -> np.ndarray:
    """A column as float64, with NaN for missing cells. Text is accepted where every cell spells a number."""
    column = _column(table, name)
    if is_numeric(column.type) or pa.types.is_boolean(column.type):
        return np.array(column.cast(NUMBER, safe=False).to_numpy(), dtype=np.float64)
    numbers = np.full(len(column), np.nan)
    for row, text in enumerate(text_column(table, name)):
        try:
            numbers[row] = float(text) if text.strip() else np.nan
        except ValueError:
            raise UserError(
                f"Column '{name}' must hold numbers, but row {row + 1} holds '{text[:40]}'. "
                "Choose a numeric column, or correct that cell."
            ) from None
    return numbers


def _column(table: pa.Table, name: str) -> pa.ChunkedArray:
    if name not in table.column_names:
        raise UserError(f"There is no column '{name}'. Choose one of {name_some(table.column_names, 12)}.")
    return table[name]


def _as_text(cell: object) -> str:
    if cell is None or cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
