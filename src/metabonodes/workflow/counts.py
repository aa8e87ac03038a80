"""How many samples and variables go into and come out of a step."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from metabonodes.nodes.declaration import Port
from metabonodes.tables import text_column
from metabonodes.workflow.runner import StepRun

_SAMPLE_PORTS, _VARIABLE_PORTS = ("samples", "experiments", "runs", "scores"), ("variables",)


@dataclass(frozen=True)
class Count:
    """`before` and `after` are None where the step has no such port."""

    before: int | None
    after: int | None
    dropped: int


def count_samples(run: StepRun) -> Count:
    return _count(run, _SAMPLE_PORTS, "sample_id")


def count_variables(run: StepRun) -> Count:
    return _count(run, _VARIABLE_PORTS, "variable_id")


def _count(run: StepRun, port_names: tuple[str, ...], id_column: str) -> Count:
    def ids(ports: Sequence[Port], tables: Sequence[pa.Table]) -> set[str] | None:
        for port, table in zip(ports, tables, strict=True):
            if port.name.endswith(port_names) and id_column in table.column_names:
                return set(text_column(table, id_column))
        return None

    before, after = ids(run.step.node.inputs, run.inputs), ids(run.step.node.outputs, run.result.tables)
    # New variables, such as bins, replace the old ones: that is not dropping.
    dropped = len(before - after) if before is not None and after is not None and after <= before else 0
    return Count(None if before is None else len(before), None if after is None else len(after), dropped)
