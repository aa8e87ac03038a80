"""The data model: a `samples` table and a `variables` table, seen as one matrix with its row and column metadata."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa

from metabonodes.errors import UserError, name_some
from metabonodes.study import Study
from metabonodes.tables import (
    INTEGER,
    NUMBER,
    TEXT,
    Columns,
    is_numeric,
    number_column,
    require_columns,
    require_unique,
    take_rows,
    text_column,
    with_columns,
    with_fields,
    without_fields,
)
from metabonodes.value_status import MEASURED, STATUS_COLUMN, STATUS_WORDS

MAX_VALUES = 2**31 - 1  # Arrow's list offsets are 32-bit, and KNIME cannot read the 64-bit kind

_SAMPLE_STORAGE = {"values": pa.list_(NUMBER), "layout": TEXT}
_STATUS_STORAGE = {STATUS_COLUMN: pa.list_(pa.int32())}  # the smallest whole number that KNIME holds
_VARIABLE_STORAGE = {"position": INTEGER, "layout": TEXT}
STORAGE_COLUMNS = ("values", STATUS_COLUMN, "position", "layout")  # of both tables; they mean nothing to a reader
SAMPLE_STORAGE_COLUMNS = ("values", STATUS_COLUMN, "layout")
# Two studies may both number their features F1, F2, ...; the coordinates tell them apart.
_COORDINATES = ("ppm", "mz", "rt_s")
_CONNECT = "Connect the samples table to the upper port and the variables table of the same dataset to the lower one."


@dataclass(frozen=True)
class Dataset:
    """Samples, variables and their matrix, all in the same order.

    `samples` has `sample_id` and `variables` has `variable_id`; the STORAGE_COLUMNS exist only in the two tables of
    `to_tables`. `values` is float64, samples x variables, with NaN for missing. It may be a read-only view of the
    input. `status` is int8 of the same shape, with the codes of `value_status`; None means that all was measured.
    """

    samples: pa.Table
    variables: pa.Table
    values: np.ndarray
    status: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.values.shape != (len(self.samples), len(self.variables)):
            raise ValueError(f"{self.values.shape} values for {len(self.samples)} x {len(self.variables)} rows")
        if self.status is not None and self.status.shape != self.values.shape:
            raise ValueError(f"{self.status.shape} status codes for {self.values.shape} values")

    @classmethod
    def from_tables(cls, samples: pa.Table, variables: pa.Table) -> Self:
        """Read a dataset's two ports, however they were filtered or sorted. A wrong pairing is refused."""
        check_schemas(samples.schema, variables.schema)
        require_fits(len(samples), len(variables))
        sample_ids, variable_ids = read_ids(samples, "sample_id"), read_ids(variables, "variable_id")
        _check_pairing(samples, variables)
        positions = _read_positions(variables)
        values = _read_matrix(samples["values"], positions, sample_ids)
        status = _read_status(samples, positions, sample_ids) if STATUS_COLUMN in samples.column_names else None
        samples = with_columns(samples, {"sample_id": TEXT}, {"sample_id": sample_ids})
        variables = with_columns(variables, {"variable_id": TEXT}, {"variable_id": variable_ids})
        return cls(without_storage(samples), variables.drop_columns([*_VARIABLE_STORAGE]), values, status)

    def to_tables(self) -> tuple[pa.Table, pa.Table]:
        """The `samples` and `variables` ports. A contiguous matrix is shared with them, not copied."""
        n_samples, n_variables = self.values.shape
        require_fits(n_samples, n_variables)
        flat = pa.array(np.ascontiguousarray(self.values, dtype=np.float64).reshape(-1))
        offsets = pa.array(np.arange(n_samples + 1, dtype=np.int64) * n_variables, pa.int32())
        layout = _fingerprint(self.variables)
        rows = {"values": pa.ListArray.from_arrays(offsets, flat), "layout": pa.repeat(layout, n_samples)}
        columns = {"position": np.arange(n_variables), "layout": pa.repeat(layout, n_variables)}
        samples = with_columns(without_storage(self.samples), _SAMPLE_STORAGE, rows)
        if self.status is not None:
            codes = pa.ListArray.from_arrays(offsets, pa.array(self.status.astype(np.int32).reshape(-1)))
            samples = with_columns(samples, _STATUS_STORAGE, {STATUS_COLUMN: codes})
        return samples, with_columns(self.variables, _VARIABLE_STORAGE, columns)

    @property
    def sample_ids(self) -> np.ndarray:
        return text_column(self.samples, "sample_id")

    @property
    def variable_ids(self) -> np.ndarray:
        return text_column(self.variables, "variable_id")

    @property
    def study(self) -> Study:
        return Study(self.samples)

    @property
    def sample_types(self) -> np.ndarray:
        return self.study.roles

    @property
    def value_status(self) -> np.ndarray:
        """The status of each value, also where the dataset holds none. It may be read-only."""
        if self.status is None:
            return np.broadcast_to(np.int8(MEASURED), self.values.shape)
        return self.status

    @property
    def included(self) -> np.ndarray:
        """Mask of the variables that are not marked `excluded`."""
        if "excluded" not in self.variables.column_names:
            return np.ones(len(self.variables), dtype=bool)
        return np.nan_to_num(number_column(self.variables, "excluded")) == 0

    def with_values(self, values: np.ndarray) -> Self:
        """Rescaled or corrected values, which keep their status."""
        return replace(self, values=values)

    def take_samples(self, rows: np.ndarray) -> Self:
        """The samples picked by a mask or by indices. A mask that keeps all copies nothing."""
        if rows.dtype == bool and rows.all():
            return self
        status = None if self.status is None else self.status[rows]
        return replace(self, samples=take_rows(self.samples, rows), values=self.values[rows], status=status)

    def take_variables(self, columns: np.ndarray) -> Self:
        """The variables picked by a mask or by indices. A mask that keeps all copies nothing."""
        if columns.dtype == bool and columns.all():
            return self
        indices = np.flatnonzero(columns) if columns.dtype == bool else columns
        values = self.values.take(indices, axis=1)
        status = None if self.status is None else self.status.take(indices, axis=1)
        return replace(self, variables=take_rows(self.variables, indices), values=values, status=status)


def without_storage(samples: pa.Table) -> pa.Table:
    """The columns of a table of samples that describe them."""
    return samples.drop_columns([name for name in SAMPLE_STORAGE_COLUMNS if name in samples.column_names])


def samples_schema(
    source: pa.Schema | Columns, added: Columns | None = None, *, with_status: bool | None = None
) -> pa.Schema:
    """The schema of a `samples` port written by `to_tables`: the source's own columns, `added`, then the storage.

    It has `value_status` if the source has. A node that makes new values says by `with_status` whether they have one.
    """
    source = pa.schema(source)
    if with_status is None:
        with_status = STATUS_COLUMN in source.names
    own = with_fields(without_fields(source, SAMPLE_STORAGE_COLUMNS), {"sample_id": TEXT, **(added or {})})
    return with_fields(own, _SAMPLE_STORAGE | _STATUS_STORAGE if with_status else _SAMPLE_STORAGE)


def variables_schema(source: pa.Schema | Columns, added: Columns | None = None) -> pa.Schema:
    """The same for a `variables` port."""
    own = with_fields(without_fields(pa.schema(source), _VARIABLE_STORAGE), {"variable_id": TEXT, **(added or {})})
    return with_fields(own, _VARIABLE_STORAGE)


def check_schemas(samples: pa.Schema, variables: pa.Schema) -> None:
    """Refuse two tables that are not the two halves of a dataset, in this order."""
    require_columns(samples, ["sample_id", *_SAMPLE_STORAGE], "samples", _CONNECT)
    require_columns(variables, ["variable_id", *_VARIABLE_STORAGE], "variables", _CONNECT)
    if not _holds_number_lists(samples.field("values").type):
        raise UserError(f"Column 'values' of the samples table must hold lists of numbers. {_CONNECT}")
    if STATUS_COLUMN in samples.names and not _holds_number_lists(samples.field(STATUS_COLUMN).type):
        raise UserError(f"Column '{STATUS_COLUMN}' must hold lists of numbers. If it is your own column, rename it.")


def _holds_number_lists(cell: pa.DataType) -> bool:
    return (pa.types.is_list(cell) or pa.types.is_large_list(cell)) and is_numeric(cell.value_type)


def require_fits(n_samples: int, n_variables: int) -> None:
    """Refuse a dataset that no table can hold. Call it before the work, as soon as the size is known."""
    if n_samples * n_variables > MAX_VALUES:
        raise UserError(
            f"{n_samples:,} samples of {n_variables:,} variables are more than the {MAX_VALUES:,} values that one "
            f"table holds. Work in a chunk loop of at most {MAX_VALUES // n_variables:,} samples, and bin inside it."
        )


def read_ids(table: pa.Table, column: str) -> np.ndarray:
    """The `sample_id` or `variable_id` column as text, checked to be complete and unique."""
    ids = text_column(table, column)
    if (blank := np.flatnonzero(ids == "")).size:
        raise UserError(f"Row {blank[0] + 1} has no {column}. Give it one, or remove the row.")
    require_unique(ids, f"values of {column}", "Rename or remove the repeats; a join can cause them.")
    return ids


def _fingerprint(variables: pa.Table) -> str:
    digest = hashlib.sha256("\0".join(text_column(variables, "variable_id")).encode())
    for name in _COORDINATES:
        if name in variables.column_names and is_numeric(variables[name].type):
            # Rounded, so that the last bit of another machine's arithmetic does not matter.
            coordinates = np.nan_to_num(np.round(number_column(variables, name), 6)) + 0.0
            digest.update(coordinates.astype("<f8").tobytes())
    return "L" + digest.hexdigest()[:12]  # the letter stops CSV readers from taking it for a number


def _check_pairing(samples: pa.Table, variables: pa.Table) -> None:
    written_for = set(samples["layout"].filter(samples["values"].is_valid()).unique().to_pylist())
    described = set(variables["layout"].unique().to_pylist())
    if len(written_for) > 1:
        raise UserError(
            f"The samples table mixes rows that were written for different variables (layouts "
            f"{name_some(sorted(map(str, written_for)))}). Process all rows with the same settings, then concatenate."
        )
    if len(described) > 1:
        raise UserError("The variables table mixes rows of different datasets. Join datasets with Combine Datasets.")
    if None in written_for | described or (written_for and described and written_for != described):
        raise UserError(
            f"The samples table (layout {name_some(written_for)}) does not belong to the variables table (layout "
            f"{name_some(described)}). Take both from the last node that changed the variables."
        )


def _read_positions(variables: pa.Table) -> np.ndarray:
    positions = number_column(variables, "position")
    whole = np.isfinite(positions) & (positions >= 0) & (positions == np.floor(positions))
    if not whole.all() or len(np.unique(positions)) < len(positions):
        raise UserError("Column 'position' of the variables table was altered. Filter or sort rows, but keep it as is.")
    return positions.astype(np.int64)


def _read_matrix(cells: pa.ChunkedArray, positions: np.ndarray, sample_ids: np.ndarray) -> np.ndarray:
    present = cells.is_valid().to_numpy()
    if not (len(positions) and present.any()):
        return np.full((len(cells), len(positions)), np.nan)
    width = _common_length(cells, sample_ids[present], int(positions.max()))
    in_order = np.array_equal(positions, np.arange(width))
    if in_order and cells.num_chunks == 1 and present.all():
        matrix = _chunk_matrix(cells.chunk(0), width)
    else:
        matrix, rows, done = np.empty((len(cells), len(positions))), np.flatnonzero(present), 0
        matrix[~present] = np.nan
        for chunk in cells.chunks:
            for row in _chunk_matrix(chunk, width):
                matrix[rows[done]] = row if in_order else row[positions]
                done += 1
    if infinite := [name for name, row in zip(sample_ids, matrix, strict=True) if np.isinf(row).any()]:
        raise UserError(f"The values of {name_some(infinite)} include infinity. Replace it by a missing value.")
    return matrix


def _read_status(samples: pa.Table, positions: np.ndarray, sample_ids: np.ndarray) -> np.ndarray:
    """A row without a list counts as measured: Concatenate gives such rows to a table that had no status."""
    status = np.full((len(samples), len(positions)), MEASURED, dtype=np.int8)
    for row, (codes, values) in enumerate(zip(samples[STATUS_COLUMN], samples["values"], strict=True)):
        if not (codes.is_valid and values.is_valid):
            continue
        found = codes.values.to_numpy(zero_copy_only=False)
        if len(found) != len(values) or not _are_codes(found):
            raise UserError(
                f"The '{STATUS_COLUMN}' list of '{sample_ids[row]}' was altered: it must hold a code from 0 to "
                f"{max(STATUS_WORDS)} for each of its values. Filter or sort rows, but leave the lists as they are."
            )
        status[row] = found[positions]
    return status


def _common_length(cells: pa.ChunkedArray, sample_ids: np.ndarray, last_position: int) -> int:
    lengths = np.concatenate([chunk.value_lengths().drop_null().to_numpy() for chunk in cells.chunks])
    odd = (lengths != lengths.max()) | (lengths <= last_position)
    if odd.any():
        raise UserError(
            f"The 'values' lists of {name_some(sample_ids[odd])} are shorter than the variables table needs. "
            "To select variables, filter the rows of the variables table and leave the lists as they are."
        )
    return int(lengths[0])


def _chunk_matrix(chunk: pa.ListArray, width: int) -> np.ndarray:
    return chunk.flatten().cast(NUMBER).to_numpy(zero_copy_only=False).reshape(-1, width)


def _are_codes(found: np.ndarray) -> bool:
    if found.dtype.kind == "i":  # far quicker, which tells on the points of a spectrum
        return bool(
            min(STATUS_WORDS) <= found.min(initial=MEASURED) and found.max(initial=MEASURED) <= max(STATUS_WORDS)
        )
    return bool(np.isin(found, list(STATUS_WORDS)).all())
