"""Small builders and shortcuts for all tests."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from metabonodes.dataset import Dataset
from metabonodes.nodes.catalogue import get_node
from metabonodes.nodes.context import Context
from metabonodes.nodes.declaration import Result

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("METABONODES_DATA", ROOT.parent / "shared" / "data"))


def real_data(relative):
    """A path in the public reference data. Call it inside a test or fixture: it skips where that is absent."""
    path = DATA / relative
    if not path.exists():
        reason = f"reference data {relative} is not in {DATA} (set METABONODES_DATA)"
        pytest.fail(reason) if os.environ.get("METABONODES_REQUIRE_DATA") else pytest.skip(reason)
    return path


def make_dataset(values, samples=None, variables=None):
    """A dataset with ids s1, s2, ... and v1, v2, ..., and any further columns given as dictionaries."""
    values = np.asarray(values, dtype=float)
    sample_ids = pa.array([f"s{i + 1}" for i in range(values.shape[0])], pa.string())
    variable_ids = pa.array([f"v{i + 1}" for i in range(values.shape[1])], pa.string())
    return Dataset(
        pa.table({"sample_id": sample_ids, **(samples or {})}),
        pa.table({"variable_id": variable_ids, **(variables or {})}),
        values,
    )


@dataclass
class Run:
    """A finished node. `run["scores"]` is an output table."""

    outputs: dict
    result: Result
    warnings: list
    notes: list

    def __getitem__(self, port_name):
        return self.outputs[port_name]

    @property
    def dataset(self):
        return Dataset.from_tables(self["samples"], self["variables"])


def run_node(node_id, *inputs, **settings):
    """Run a node on tables; a Dataset stands for its two."""
    node, context = get_node(node_id), Context()
    tables = [table for given in inputs for table in (given.to_tables() if isinstance(given, Dataset) else [given])]
    result = node.execute(node.make_settings(settings), tables, context)
    outputs = dict(zip((port.name for port in node.outputs), result.tables, strict=True))
    return Run(outputs, result, context.warnings, context.notes)


def knime_sources():
    """The git directory of knime-python. Call it inside a test or fixture: it skips where that is absent."""
    if not os.environ.get("KNIME_PYTHON_SRC"):
        pytest.skip("set KNIME_PYTHON_SRC to a clone of github.com/knime/knime-python")
    return Path(os.environ["KNIME_PYTHON_SRC"]).absolute()
