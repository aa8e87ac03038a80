"""Small builders and shortcuts for all tests."""

import os
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from metabonodes.api import run_node
from metabonodes.dataset import Dataset

__all__ = ["DATA", "ROOT", "knime_sources", "make_dataset", "real_data", "run_node"]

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


def knime_sources():
    """The git directory of knime-python. Call it inside a test or fixture: it skips where that is absent."""
    if not os.environ.get("KNIME_PYTHON_SRC"):
        pytest.skip("set KNIME_PYTHON_SRC to a clone of github.com/knime/knime-python")
    return Path(os.environ["KNIME_PYTHON_SRC"]).absolute()
