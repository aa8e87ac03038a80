"""From Columns."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from metabonodes.dataset import Dataset, read_ids, require_fits, samples_schema, variables_schema
from metabonodes.errors import UserError, counted, name_some
from metabonodes.nodes.context import Context
from metabonodes.nodes.declaration import DATASET, Node, Port, Result, Schemas
from metabonodes.nodes.settings import column, columns
from metabonodes.tables import TEXT, is_numeric, number_column, with_columns

_SCORE = re.compile(r"(pc|lv)\d+")  # the components of PCA and PLS


@dataclass(frozen=True)
class Settings:
    id_column: str = column("Sample id column", "Without it, the first text column or the row number.", "sample_id")
    value_columns: tuple[str, ...] = columns(
        "Value columns",
        "These become the variables. Choose none for all numeric columns but those known to describe samples, such as "
        "batch, order, factor or age; of a table of scores, the components are then taken.",
        numeric=True,
    )
    other_columns: tuple[str, ...] = columns(
        "Other columns", "Numeric columns that stay with the samples.", numeric=True
    )


def _id_column(settings: Settings, table: pa.Schema) -> str | None:
    if settings.id_column in table.names:
        return settings.id_column
    return next((field.name for field in table if field.type in (TEXT, pa.large_string())), None)


def _value_columns(settings: Settings, table: pa.Schema) -> list[str]:
    from metabonodes.formats.sample_columns import describes_samples

    numeric = [field.name for field in table if is_numeric(field.type)]
    scores = [name for name in numeric if _SCORE.fullmatch(name)] if {"pc1", "lv1"} & set(numeric) else []
    wanted = settings.value_columns or scores or [name for name in numeric if not describes_samples(name)]
    kept_apart = {_id_column(settings, table), *settings.other_columns}
    if not (names := [name for name in wanted if name not in kept_apart]):
        raise UserError("The table has no numeric column to make variables of. Choose them under 'Value columns'.")
    return names


def _kept_columns(table: pa.Schema, value_columns: list[str]) -> list[str]:
    dropped = {*value_columns, "values", "layout"}
    return [name for name in table.names if name not in dropped]


def schemas(settings: Settings, table: pa.Schema) -> Schemas:
    kept = _kept_columns(table, _value_columns(settings, table))
    return samples_schema(pa.schema(map(table.field, kept))), variables_schema({})


def run(settings: Settings, context: Context, table: pa.Table) -> Result:
    names, id_column = _value_columns(settings, table.schema), _id_column(settings, table.schema)
    require_fits(len(table), len(names))
    ids = read_ids(table, id_column) if id_column else [str(row + 1) for row in range(len(table))]
    values = np.empty((len(table), len(names)))
    for index, name in enumerate(names):
        context.progress(index / len(names))
        values[:, index] = number_column(table.select([name]), name)
    if (infinite := np.isinf(values).any(axis=0)).any():
        raise UserError(f"The columns {name_some(np.array(names)[infinite])} hold infinity. Make those cells missing.")
    source = f"column '{id_column}'" if id_column else "the row numbers"
    context.note(f"Sample ids are {source}; {counted(len(names), 'variable')}: {name_some(names, 10)}.")
    kept = table.select(_kept_columns(table.schema, names))
    samples = with_columns(kept, {"sample_id": TEXT}, {"sample_id": ids})
    return Result(Dataset(samples, pa.table({"variable_id": pa.array(names, TEXT)}), values).to_tables())


NODE = Node(
    id="from_columns",
    name="From Columns",
    category="tables",
    summary="Turns an ordinary table with one row for each sample into a dataset.",
    description="""
The numeric columns become variables, named after their columns; all other columns stay with the samples. Use it for
clinical measurements, for a table that you changed with KNIME's own nodes, or for the scores of a PCA.

To cluster PCA scores together with concentrations, pass `scores` through this node, join the result to the
concentrations with **Combine Datasets**, and run the cluster analysis on that.

Check the `variables` output: a numeric column that only describes the samples belongs under **Other columns**.
""",
    settings=Settings,
    inputs=(Port("table", "One row for each sample and one numeric column for each variable."),),
    outputs=DATASET,
    keywords=("wide", "matrix", "collect", "scores"),
    schemas=schemas,
    run=run,
)
