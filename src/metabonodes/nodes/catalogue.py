"""All nodes, found by their files: a public module in a category's folder declares one `NODE`."""

import importlib
import pkgutil
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache

from metabonodes.errors import UserError, name_some
from metabonodes.nodes.declaration import Node


@dataclass(frozen=True)
class Category:
    id: str
    name: str
    description: str


CATEGORIES = (
    Category("nmr", "NMR", "From raw FIDs to spectra, bins and concentrations."),
    Category("ms", "Mass Spectrometry", "From raw LC-MS and GC-MS runs to annotated features."),
    Category("tables", "Read, Join and Write", "Peak tables, sample sheets and exports."),
    Category("processing", "Filter, Correct and Normalise", "Prepare any dataset for statistics."),
    Category("statistics", "Statistics", "Univariate and multivariate analysis, with views."),
)


@cache
def node_categories() -> dict[str, str]:
    """The category of each node id, without importing any node."""
    return {
        module.name: category.id
        for category in CATEGORIES
        for module in pkgutil.iter_modules(importlib.import_module(f"metabonodes.nodes.{category.id}").__path__)
        if not module.name.startswith("_")
    }


def get_node(node_id: str) -> Node:
    categories = node_categories()
    if node_id not in categories:
        similar = get_close_matches(node_id, categories)
        hint = f"Did you mean {name_some(similar)}?" if similar else "'metabonodes nodes' lists them."
        raise UserError(f"There is no node '{node_id}'. {hint}")
    return importlib.import_module(f"metabonodes.nodes.{categories[node_id]}.{node_id}").NODE


def all_nodes() -> list[Node]:
    return [get_node(node_id) for node_id in node_categories()]
