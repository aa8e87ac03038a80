"""One look for all figures, safe for colour-blind readers, and the pieces that most of them share."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
import plotly.graph_objects as go
import pyarrow as pa

from metabonodes.statistics.variable_kinds import labels_or_blank
from metabonodes.tables import TEXT, is_numeric, number_column, text_column, with_columns

# Okabe and Ito's palette. With more groups than colours, the symbols tell them apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, FAINT = "#222222", "#8C8C8C", "#E6E6E6"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x")
SEQUENTIAL = "Viridis"
DIVERGING = [[0.0, "#2166AC"], [0.25, "#92C5DE"], [0.5, "#F7F7F7"], [0.75, "#F4A582"], [1.0, "#B2182B"]]
PPM_TITLE = "Chemical shift (ppm)"
NO_GROUP = "(none)"

_MOST_NUMERIC_GROUPS = 7
_AXIS = {
    "automargin": True,
    "showline": True,
    "linecolor": GREY,
    "ticks": "outside",
    "gridcolor": "#F2F2F2",
    "zeroline": False,
    "exponentformat": "power",
    "title": {"standoff": 8},
}
TEMPLATE = {
    "layout": {
        "font": {"family": "Roboto, Helvetica, Arial, sans-serif", "size": 13, "color": INK},
        "colorway": PALETTE,
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 60, "r": 20, "t": 36, "b": 50},
        "hovermode": "closest",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def plain(text: object) -> str:
    """A user's text for a figure. plotly reads tags and %{...} in every label, name and hover text."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


def new_figure(x_title: str, y_title: str, **layout: Any) -> go.Figure:
    """An empty figure with its axis titles. The page applies the theme and the size."""
    return go.Figure(layout={"template": {}, "xaxis_title": x_title, "yaxis_title": y_title, **layout})


def sample_points(sample_ids: Iterable[str]) -> dict[str, Any]:
    """Trace arguments for points that are samples: they are named on hover, and their selection is shared in KNIME."""
    ids = list(sample_ids)
    return {"customdata": [[name] for name in ids], "hovertext": [plain(name) for name in ids], "meta": "samples"}


def group_marker(index: int) -> dict[str, Any]:
    """Colour and symbol of the index-th group."""
    return {"color": PALETTE[index % len(PALETTE)], "symbol": SYMBOLS[index // len(PALETTE) % len(SYMBOLS)]}


def groups_of(table: pa.Table, column: str) -> dict[str, np.ndarray]:
    """The row indices of each value of a column, sorted by value. A column that is absent gives one group."""
    if column not in table.column_names:
        return {NO_GROUP: np.arange(len(table))}
    labels = text_column(table, column)
    order = np.argsort(number_column(table, column) if is_numeric(table[column].type) else labels, kind="stable")
    return {label or NO_GROUP: np.flatnonzero(labels == label) for label in dict.fromkeys(labels[order])}


def is_continuous(table: pa.Table, column: str) -> bool:
    """Whether a column is better shown on a colour scale than as groups."""
    if column not in table.column_names or not is_numeric(table[column].type):
        return False
    return len(table[column].drop_null().unique()) > _MOST_NUMERIC_GROUPS


def with_types_for_blank_cells(samples: pa.Table, column: str) -> pa.Table:
    """QCs seldom have a group, and the legend should call them QCs."""
    if column not in samples.column_names or samples[column].type != TEXT:
        return samples
    cells, kinds = text_column(samples, column), labels_or_blank(samples, "sample_type")
    labels = np.where((cells == "") & (kinds != "sample"), kinds, cells)
    return with_columns(samples, {column: TEXT}, {column: labels})


def sample_traces(x: np.ndarray, y: np.ndarray, samples: pa.Table, colour_column: str) -> list[go.Scatter]:
    """One point for each row of `samples`, coloured by any of its columns."""
    ids = text_column(samples, "sample_id")

    def trace(rows: np.ndarray, marker: dict[str, Any], name: str, in_legend: bool) -> go.Scatter:
        return go.Scatter(
            x=x[rows],
            y=y[rows],
            mode="markers",
            marker={"size": 9 if len(ids) < 300 else 5, "opacity": 0.85, **marker},
            name=plain(name),
            showlegend=in_legend,
            hovertemplate="%{hovertext}<br>%{x:.4g}, %{y:.4g}",
            **sample_points(ids[rows]),
        )

    if is_continuous(samples, colour_column):
        bar = {"title": {"text": plain(colour_column), "side": "right"}, "thickness": 14}
        marker = {"color": number_column(samples, colour_column), "colorscale": SEQUENTIAL, "colorbar": bar}
        return [trace(np.arange(len(ids)), marker, "", False)]
    groups = groups_of(samples, colour_column)
    return [trace(rows, group_marker(i), name, len(groups) > 1) for i, (name, rows) in enumerate(groups.items())]
