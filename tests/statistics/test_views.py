"""What the reader can do in the views. The contract suite checks that each draws offline and keeps names as text."""

import numpy as np
import pytest

from metabonodes.views.page import view_page
from metabonodes.views.view import View
from tests.pages import each_panel, open_page
from tests.support import make_dataset, run_node

BLOCKS = ("1d", "jres_center", "jres_inner", "jres_outer")


def spectra(n_points, n_samples=8):
    values = np.random.default_rng(0).normal(9, 1, (n_samples, 4 * n_points))
    variables = {"block": np.repeat(BLOCKS, n_points), "ppm": np.tile(np.linspace(10, 0, n_points), 4)}
    return make_dataset(values, {"group": ["a", "b"] * (n_samples // 2)}, variables)


def test_choosing_a_component_moves_the_points_and_the_ellipse(browser):
    run = run_node("pca", spectra(20))
    with open_page(browser, View(run.result.view.panels[:1])) as page:
        panel = next(each_panel(page))
        panel.locator("select").nth(1).select_option(index=2)
        page.wait_for_function("document.querySelector('.plot').layout.yaxis.title.text.startsWith('PC3')")
        y, top = panel.locator(".plot").evaluate("plot => [Array.from(plot.data[0].y), plot.layout.shapes[0].y1]")
    scores = run["scores"]["pc3"].to_numpy()
    assert y == pytest.approx(scores[::2])
    assert top == pytest.approx(scores.std(ddof=1) * np.sqrt(2 * 7 / 6 * 5.1433), rel=1e-4)  # F(2, 6) from a table


def test_a_spectrum_runs_right_to_left_keeps_its_peaks_and_shows_every_point_when_zoomed(browser):
    run = run_node("stocsy", spectra(10_001))
    covariance = run["correlations"]["covariance"].to_numpy().reshape(4, -1)
    drawn = "plot => [plot.layout.xaxis.range, plot.data.at(-1).y]"
    with open_page(browser, run.result.view) as page:
        panel = next(each_panel(page))
        plot = panel.locator(".plot")
        panel.locator("select").first.select_option(label="JRES inner band")
        ends, heights = plot.evaluate(drawn)
        assert ends == [10, 0]
        assert len(heights) < 2000
        assert (min(heights), max(heights)) == pytest.approx((covariance[2].min(), covariance[2].max()))
        plot.evaluate("plot => Plotly.relayout(plot, {'xaxis.range': [5.1, 5.0]}).then(() => null)")
        assert len(plot.evaluate(drawn)[1]) >= 101
        assert max(plot.evaluate(drawn)[1]) < covariance[2].max()
        plot.evaluate("plot => Plotly.relayout(plot, {'xaxis.autorange': true}).then(() => null)")
        assert plot.evaluate(drawn) == [ends, heights]


@pytest.mark.parametrize("node", ["stocsy", "pca"])
def test_the_longest_spectra_stay_below_15_mb(node):
    settings = {"components": 7, "cross_validate": False} if node == "pca" else {}
    assert len(view_page(run_node(node, spectra(65_536), **settings).result.view, node)) < 15e6


def test_the_largest_heat_map_of_1000_samples_stays_below_15_mb():
    run = run_node("hca", spectra(600, 1000), max_variables=10_000)
    assert len(view_page(run.result.view, "hca")) < 15e6
