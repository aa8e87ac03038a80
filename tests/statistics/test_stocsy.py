import numpy as np
import pandas as pd
import pytest

from metabonodes.errors import UserError
from metabonodes.tables import number_column
from tests.support import make_dataset, run_node

PPM = np.linspace(9, 1, 4001)


def two_molecules(**variables):
    """One has signals at 7.836 and 3.97 ppm, the other at 2.5 ppm."""
    random = np.random.default_rng(0)
    lines = np.exp(-(((PPM - np.array([[7.836], [3.97], [2.5]])) / 0.004) ** 2))
    values = random.uniform(1, 9, (30, 2))[:, [0, 0, 1]] @ lines + random.normal(0, 0.01, (30, len(PPM)))
    return make_dataset(values, variables={"ppm": PPM, **variables})


def test_the_driver_moves_to_the_top_of_its_peak_and_lights_up_its_molecule():
    table = run_node("stocsy", two_molecules())["correlations"]
    assert table["driver"][0].as_py() == "the signal at 7.8360 ppm"
    lit = PPM[number_column(table, "correlation") > 0.9]
    assert set(np.round(lit, 1)) == {7.8, 4.0}


def test_gaps_are_skipped_pair_by_pair_as_in_pandas():
    random = np.random.default_rng(0)
    values = np.where(random.random((25, 8)) < 0.2, np.nan, random.normal(1e6, 1, (25, 8)))
    table, frame = (
        run_node("stocsy", make_dataset(values), driver="variable", driver_variable="V3")["correlations"],
        pd.DataFrame(values - 1e6),
    )
    np.testing.assert_allclose(table["correlation"], frame.corr()[2], atol=1e-8)
    np.testing.assert_allclose(table["covariance"], frame.cov()[2], atol=1e-8)
    assert table["n"].to_pylist() == list(frame.dropna(subset=[2]).count())


def test_a_sample_column_drives_and_qcs_may_hold_text_in_it():
    samples = {"time": ["1", "2", "3", "pool"], "sample_type": ["sample"] * 3 + ["qc"]}
    run = run_node("stocsy", make_dataset([[2, 3, 0.1], [4, 2, 0.1], [6, 1, 0.1], [0, 0, 0]], samples), driver="column")
    assert run["correlations"]["covariance"].to_pylist() == pytest.approx([2, -1, 0])
    assert run["correlations"]["correlation"].to_pylist() == [pytest.approx(1), pytest.approx(-1), None]
    assert "'v3'" in run.warnings[0]


def test_two_groups_drive_in_a_stated_direction():
    dataset = make_dataset([[5.0], [1], [6], [2]], {"group": ["case", "control"] * 2})
    row = run_node("stocsy", dataset, driver="column", driver_column="group")["correlations"].to_pylist()[0]
    assert row["driver"] == "group (control = 0, case = 1)"
    assert row["correlation"] > 0.9


@pytest.mark.parametrize("position", [12, 4.8])
def test_a_position_off_the_axis_or_in_an_exclusion_is_refused(position):
    with pytest.raises(UserError, match="excluded or lies off the axis"):
        run_node("stocsy", two_molecules(excluded=np.abs(PPM - 4.8) < 0.2), driver_ppm=position)


def test_a_constant_driver_is_refused():
    with pytest.raises(UserError, match="v1, is constant"):
        run_node("stocsy", make_dataset(np.ones((4, 2))), driver="variable", driver_variable="v1")
