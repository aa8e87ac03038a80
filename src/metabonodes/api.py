"""Metabonodes from a notebook or script. docs/python.md has examples."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from metabonodes.dataset import Dataset
from metabonodes.errors import UserError
from metabonodes.nodes.catalogue import get_node
from metabonodes.nodes.context import Context
from metabonodes.workflow import runner
from metabonodes.workflow.model import Step
from metabonodes.workflow.overrides import with_overrides
from metabonodes.workflow.reader import open_workflow
from metabonodes.workflow.runner import StepRun

__all__ = ["Dataset", "StepRun", "UserError", "run_node", "run_workflow", "show"]


def run_node(node_id: str, /, *inputs: pa.Table | Dataset, **settings: Any) -> StepRun:
    """Run one node. The inputs are in port order, where a Dataset stands for its two tables."""
    node = get_node(node_id)
    tables = [table for given in inputs for table in (given.to_tables() if isinstance(given, Dataset) else [given])]
    return runner.run_step(Step(1, node, node.make_settings(settings), ()), tables, Context())


def run_workflow(path: str | Path, settings: Mapping[str, Any] | None = None) -> dict[int, StepRun]:
    """Run a .knwf file, and give its steps by node number. `settings` maps 'NODE.SETTING' to a value, as --set does.

    Nodes that write files put them in the current folder.
    """
    with open_workflow(Path(path)) as (workflow, data_area):
        runs = runner.run_workflow(with_overrides(workflow, settings or {}), data_area, Path.cwd())
        return {run.step.number: run for run in runs}


@dataclass(frozen=True, repr=False)
class _Frame:
    page: str

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{html.escape(self.page)}" style="width: 100%; height: 600px; border: 0"></iframe>'


def show(run: StepRun) -> object:
    """The node's view, as the last expression of a notebook cell."""
    return _Frame(run.view_html())
