import numpy as np
import pytest

from metabonodes.errors import UserError
from tests.support import make_dataset, run_node


@pytest.mark.parametrize(("logarithm", "function"), [("log2", np.log2), ("log10", np.log10), ("ln", np.log)])
def test_logarithms_keep_gaps_and_are_recorded(logarithm, function):
    values = np.array([[1, 8], [100, np.nan]])
    run = run_node("transform", make_dataset(values), logarithm=logarithm)
    np.testing.assert_allclose(run.dataset.values, function(values))
    assert run["variables"]["transform"].to_pylist() == [logarithm] * 2
    assert run.warnings == []


def test_zero_and_negative_values_become_missing_with_a_warning():
    run = run_node("transform", make_dataset([[4, 0], [4, -1]]))
    np.testing.assert_array_equal(run.dataset.values, [[2, np.nan]] * 2)
    assert "2 values in 'v2'" in run.warnings[0]


def test_the_generalised_logarithm_follows_its_formula():
    values = np.array([[-50.0, 0, 3, 1e6]])
    found = run_node("transform", make_dataset(values), logarithm="glog", transition=4).dataset.values
    np.testing.assert_allclose(found, np.log2((values + np.sqrt(values**2 + 16)) / 2))


def test_the_automatic_transition_follows_the_unit():
    values = np.random.default_rng(0).normal(3, 2, (9, 9))
    small, large = (run_node("transform", make_dataset(values * k), logarithm="glog").dataset.values for k in (1, 1024))
    np.testing.assert_allclose(large - small, 10)


@pytest.mark.parametrize(("scaling", "divisor"), [("centre", 1), ("pareto", 2), ("unit_variance", 4)])
def test_scaling_is_learnt_without_blanks_and_copes_with_constants(scaling, divisor):
    values = [[6, 0.1], [10, 0.1], [14, 0.1], [np.nan, 0.1], [2, 0.1]]
    dataset = make_dataset(values, {"sample_type": ["sample"] * 4 + ["blank"]})
    run = run_node("transform", dataset, logarithm="none", scaling=scaling)
    np.testing.assert_allclose(run.dataset.values[:, 0], np.array([-4, 0, 4, np.nan, -8]) / divisor)
    np.testing.assert_allclose(run.dataset.values[:, 1], 0, atol=1e-15)
    assert "'v2'" in run.warnings[0]


def test_steps_add_up_in_the_record_and_a_second_logarithm_is_refused():
    logged = run_node("transform", make_dataset([[2], [8]])).dataset
    scaled = run_node("transform", logged, logarithm="none", scaling="pareto")
    assert scaled["variables"]["transform"].to_pylist() == ["log2, pareto"]
    with pytest.raises(UserError, match=r"transformed \(log2\)"):
        run_node("transform", logged)
