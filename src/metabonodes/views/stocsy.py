"""The view of a STOCSY."""

import pyarrow as pa

from metabonodes.tables import number_column
from metabonodes.views.variable_plot import variable_panel
from metabonodes.views.view import View


def stocsy_view(correlations: pa.Table, caption: str, driver_row: int | None) -> View:
    """From the node's table. `driver_row` is the driver's row in it, if it has one."""
    r = number_column(correlations, "correlation")
    caption += " Signals of one molecule have r near 1. Drag to zoom; double-click to see all."
    heights = {
        "Covariance": ("Covariance with the driver (arbitrary units)", number_column(correlations, "covariance"))
    }
    heights["Correlation"] = ("Correlation with the driver (Pearson's r)", r)
    return View(
        [variable_panel(title, correlations, dict([y]), caption, r, driver_row) for title, y in heights.items()]
    )
