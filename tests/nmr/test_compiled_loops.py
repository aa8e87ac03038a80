"""The compiled loops of quantification, against NumPy, SciPy and the formulas that they stand for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from metabonodes.compiled import compiled
from metabonodes.nmr.quantification.matching import add_template, resampled, supported_areas
from metabonodes.nmr.quantification.peak_model import (
    AREA,
    Multiplet,
    area_prior,
    fit_multiplets,
    prior,
    single_line,
)

HZ = np.arange(-20, 20, 0.3)
DOUBLET = np.array([-3.5, 3.5]), np.array([0.4, 0.6])


def doublet(area, centre_hz, extra_width_hz, gaussian, stretch):
    width_hz = 1.2 + extra_width_hz
    distance = (HZ[:, None] - centre_hz - (1 + stretch) * DOUBLET[0]) / width_hz
    lorentz = 2 / np.pi / (1 + 4 * distance**2)
    gauss = np.sqrt(4 * np.log(2) / np.pi) * np.exp(-4 * np.log(2) * distance**2)
    return area * ((1 - gaussian) * lorentz + gaussian * gauss) @ DOUBLET[1] / width_hz


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_with_priors_and_a_penalised_baseline_ends_where_scipys_does(seed):
    random = np.random.default_rng(seed)
    heights = doublet(3, 0.2, 0.15, 0.3, 0.01) + 0.5 + 0.002 * HZ + random.normal(0, 0.01, len(HZ))
    errors = np.linspace(0.01, 0.02, len(HZ))
    means = np.array([0, 0, 0, 0.2, 0])
    spreads = np.array([np.inf, 0.5, 0.05, 0.05, 0.003])

    def misfit(values):
        model = doublet(*values[:5]) + values[5] + values[6] * HZ
        return np.concatenate([(heights - model) / errors, (values[:5] - means) / spreads, [values[6] / 1e-4]])

    theirs = least_squares(misfit, [2, 0, 0, 0.2, 0, 0, 0], x_scale="jac")
    centre, width, gaussian, stretch = map(prior, means[1:], spreads[1:])
    lines = single_line(1.2).split(*DOUBLET)
    doublet_fit = Multiplet.of(
        lines, area=area_prior(2.0), centre=centre, width=width, gaussian=gaussian, stretch=stretch
    )
    terms = np.array([[*np.ones(len(HZ)), 0], [*HZ, 1 / 1e-4]])
    ours = fit_multiplets(HZ, heights, errors, [doublet_fit], terms)
    assert ours.cost == pytest.approx(2 * theirs.cost, rel=1e-3)
    assert ours.parameters[0] == pytest.approx(theirs.x[:5], abs=2e-3)
    assert ours.area_errors[0] == pytest.approx(np.sqrt(np.linalg.inv(theirs.jac.T @ theirs.jac)[0, 0]), rel=0.01)
    assert ours.baseline == pytest.approx(theirs.x[5] + theirs.x[6] * HZ, abs=1e-3)


def test_two_multiplets_that_coincide_share_the_peak_and_a_dip_gives_no_negative_area():
    lines = single_line(1.2).split(*DOUBLET)
    twins = [Multiplet.of(lines, area=area_prior(1.0), centre=prior(0.0, 0.5), width=prior(0.0, 0.1))] * 2
    level = np.ones((1, len(HZ)))
    peak, dip = (fit_multiplets(HZ, doublet(area, 0, 0, 0, 0), level[0] / 100, twins, level) for area in (3, -3))
    assert peak.parameters[:, AREA].sum() == pytest.approx(3, rel=1e-3)
    assert np.isfinite(peak.area_errors).all()
    assert dip.parameters[:, AREA].tolist() == [0, 0]


@given(st.integers(-80, 80), st.integers(1, 90), st.integers(0, 1), st.integers(0, 59))
def test_support_is_that_of_the_weakest_line_and_zero_at_gaps_and_ends(first, count, n_spoilt, gap):
    random = np.random.default_rng(gap)
    heights = random.normal(size=60)
    heights[gap] = np.nan
    detector = random.normal(size=7)
    lobes = np.array([[-5, 0.5], [0, 1.0], [4, 2.0]])
    answer = np.correlate(np.pad(heights, 200, constant_values=np.nan), detector, "same")
    by_line = [np.fmax(answer[200 + first + int(offset) :][:count] / unit, 0) for offset, unit in lobes]
    expected = np.sort(by_line, axis=0)[n_spoilt]
    assert supported_areas(heights, first, count, detector, lobes, n_spoilt) == pytest.approx(expected)


@given(st.integers(-30, 30))
def test_a_template_is_added_only_inside_the_heights(centre):
    padded = np.zeros(100)
    add_template(padded[45:55], centre, np.arange(1.0, 6.0), 2.0)
    expected = np.zeros(100)
    expected[43 + centre : 48 + centre] = 2 * np.arange(1, 6)
    assert padded.tolist() == [0] * 45 + expected[45:55].tolist() + [0] * 45


@given(st.integers(1, 30))
def test_resampling_is_linear_interpolation(size):
    random = np.random.default_rng(size)
    hz = np.cumsum(random.uniform(0.1, 1, size))
    values = random.normal(size=(2, size))
    new_hz = np.linspace(hz[0], hz[-1], 17)
    assert resampled(hz, values, new_hz) == pytest.approx(np.array([np.interp(new_hz, hz, row) for row in values]))


def test_a_loop_runs_where_nothing_can_be_kept_on_disk():
    without_a_file = eval("lambda number: 2 * number")
    assert compiled(without_a_file)(21) == 42
