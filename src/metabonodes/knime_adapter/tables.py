"""KNIME's tables as plain Arrow tables and back."""

from pathlib import Path
from typing import Any

import knime.extension as knext
import pyarrow as pa

from metabonodes.errors import UserError
from metabonodes.knime_adapter.schemas import is_path
from metabonodes.tables import TEXT, text_column, with_columns

_ROW_ID = "<RowID>"
_OPENED_COLUMNS = ("path", "jres_path")


def from_knime_table(knime_table: Any, data_area: Path) -> tuple[pa.Table, pa.ChunkedArray]:
    """The table and its RowIDs.

    Path columns, and others that KNIME encodes with a dictionary for each batch, become text: filtering or sorting
    their rows in Arrow would silently blank them.
    """
    table = knime_table.to_pyarrow()
    for column in knime_table.schema:
        if is_path(column.ktype):
            texts = [_path_text(cell, column.name, data_area) for cell in _decoded(knime_table, column.name)]
        elif _is_dictionary_encoded(table[column.name].type):
            texts = [None if cell is None else str(cell) for cell in _decoded(knime_table, column.name)]
        else:
            continue
        table = with_columns(table, {column.name: TEXT}, {column.name: texts})
    return table.remove_column(0), table.column(0)


def row_ids_by_sample(table: pa.Table, row_ids: pa.ChunkedArray) -> dict[str, str]:
    """The RowID of each sample. KNIME shares selections between views by RowID."""
    if "sample_id" not in table.column_names:
        return {}
    return dict(zip(text_column(table, "sample_id"), row_ids.to_pylist(), strict=True))


def to_knime_table(table: pa.Table, row_ids: dict[str, str]) -> Any:
    """A table with one row a sample keeps the samples' RowIDs, or takes their ids; any other is numbered."""
    table = table.combine_chunks()  # KNIME refuses batches of unequal length
    if "sample_id" in table.column_names:
        keys = [row_ids.get(name, name) for name in text_column(table, "sample_id")]
        if all(keys) and len(set(keys)) == len(keys):
            return knext.Table.from_pyarrow(table.add_column(0, _ROW_ID, pa.array(keys, TEXT)), row_ids="keep")
    return knext.Table.from_pyarrow(table, row_ids="generate")


def _decoded(knime_table: Any, name: str) -> list[Any]:
    cells = knime_table[[name]].to_pandas()[name]
    return [None if missing else cell for cell, missing in zip(cells, cells.isna(), strict=True)]


def _is_dictionary_encoded(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.ExtensionType):
        return "dict_encoded" in kind.extension_name or _is_dictionary_encoded(kind.storage_type)
    return any(_is_dictionary_encoded(kind.field(index).type) for index in range(kind.num_fields))


def _path_text(location: Any, column: str, data_area: Path) -> str | None:
    if location is None:
        return None
    if location.fs_category == "LOCAL":
        return location.path
    starts = {"knime.workflow.data": data_area, "knime.workflow": data_area.parent}
    if location.fs_category == "RELATIVE" and location.fs_specifier in starts:
        return str(starts[location.fs_specifier] / location.path)
    if column in _OPENED_COLUMNS:
        raise UserError(
            f"'{location.path}' in column '{column}' lies on a {location.fs_category.lower()} file system, which "
            "cannot be opened here. Copy the files to a local folder or to the workflow data area."
        )
    return location.path
