"""The script that shares selections, in a browser. A small double stands for KNIME's selection service."""

import numpy as np
import pyarrow as pa

from metabonodes.views.page import read_asset, view_page
from metabonodes.views.theme import new_figure, sample_traces
from metabonodes.views.view import Panel, View
from tests.pages import each_panel, open_page

SERVICE = """
const sent = [];
const service = {
  replace: (rowIds) => sent.push(rowIds),
  addOnSelectionChangeCallback: (callback) => (window.selectElsewhere = callback),
  baseService: { getConfig: () => ({ initialSelection: ["Row2"] }) },
};
const KnimeUIExtensionService = { SelectionService: { getInstance: async () => service } };
const ROW_IDS = new Map([["a", "Row0"], ["<b>", "Row1"], ["c", "Row2"]]);
"""
MARKED = "JSON.stringify(document.querySelector('.plot').data[0].selectedpoints)"


def test_selections_travel_both_ways_by_row_id(browser):
    figure = new_figure("x", "y", dragmode="select")
    figure.add_traces(sample_traces(np.arange(3.0), np.arange(3.0), pa.table({"sample_id": ["a", "<b>", "c"]}), ""))
    figure.add_scatter(x=[0, 2], y=[0, 2], mode="lines")
    content = view_page(View([Panel("Scores", figure)]), "test", host_script=SERVICE + read_asset("knime_selection.js"))
    with open_page(browser, content) as page:
        next(each_panel(page))
        page.wait_for_function(f"{MARKED} === '[2]'")
        page.evaluate("selectElsewhere({mode: 'ADD', selection: ['Row0']})")
        page.wait_for_function(f"{MARKED} === '[0,2]'")
        assert page.evaluate("sent") == []
        middle = page.locator(".point").nth(1).bounding_box()
        page.mouse.move(middle["x"] - 40, middle["y"] - 40)
        page.mouse.down()
        page.mouse.move(middle["x"] + 40, middle["y"] + 40, steps=4)
        page.mouse.up()
        page.wait_for_function("sent.length > 0")
        assert page.evaluate("sent.at(-1)") == ["Row1"]
