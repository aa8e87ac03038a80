import numpy as np
import pytest
from scipy import stats

from metabonodes.statistics import outliers, pca
from metabonodes.statistics.singular_vectors import leading_directions
from metabonodes.tables import number_column
from tests.contract.running import assert_same_table
from tests.support import make_dataset, run_node


def structured(n=40, width=30, noise=0.1):
    """Two true components."""
    random = np.random.default_rng(0)
    return (random.normal(size=(n, 2)) * [3, 1.5]) @ random.normal(size=(2, width)) + noise * random.normal(
        size=(n, width)
    )


def test_constant_and_empty_variables_are_left_out_and_change_nothing():
    values = structured()
    padded = np.column_stack([values, np.zeros(40), np.full(40, 0.1), np.full(40, np.nan)])
    run, plain = run_node("pca", make_dataset(padded)), run_node("pca", make_dataset(values))
    assert_same_table(run["scores"], plain["scores"], 1e-12)  # BLAS sums in an order that depends on the width
    assert run["loadings"]["left_out"].to_pylist()[-4:] == [None, "constant", "constant", "too many gaps"]
    assert "'v31', 'v32'" in run.warnings[0]


def test_blanks_and_excluded_variables_stay_out_and_scores_keep_the_sample_columns():
    samples = {"sample_type": ["blank", "qc", *["sample"] * 38], "note": list(range(40))}
    run = run_node("pca", make_dataset(structured(), samples, {"excluded": [True] * 5 + [False] * 25}))
    plain = run_node("pca", make_dataset(structured()[1:, 5:]))
    np.testing.assert_allclose(run["scores"]["pc1"], plain["scores"]["pc1"])
    assert run["scores"]["note"].to_pylist() == list(range(1, 40))
    assert not {"values", "layout"} & set(run["scores"].column_names)
    assert len(run["loadings"]) == 25


def test_qcs_without_a_group_are_called_qcs_in_the_legend():
    samples = {"sample_type": ["qc"] * 4 + ["sample"] * 36, "group": [None] * 4 + ["a", "b"] * 18}
    figure = run_node("pca", make_dataset(structured(), samples)).result.view.panels[0].figure
    assert [trace.name for trace in figure.data] == ["a", "b", "qc"]


def test_more_components_than_samples_give_those_that_exist():
    run = run_node("pca", make_dataset(structured(n=4)))
    assert run["summary"]["r2_cumulative"].to_pylist()[2:] == [pytest.approx(1)]
    assert run["scores"]["pc4"].null_count == 4
    assert "only 3 components" in run.warnings[0]


def test_q2_is_high_for_true_components_and_not_for_noise():
    q2 = number_column(run_node("pca", make_dataset(structured(100, noise=1.5)))["summary"], "q2")
    assert q2.argmax() == 1
    assert q2[1] > 0.5
    noise = np.random.default_rng(0).normal(size=(60, 40))
    assert number_column(run_node("pca", make_dataset(noise))["summary"], "q2").max() < 0.01


@pytest.mark.parametrize("scaling", ["centre", "pareto", "unit_variance"])
def test_q2_does_not_depend_on_the_unit(scaling):
    small, large = (run_node("pca", make_dataset(structured() * unit), scaling=scaling) for unit in (1e-4, 1e7))
    np.testing.assert_allclose(small["summary"]["q2"], large["summary"]["q2"])
    assert small["summary"]["q2"][1].as_py() > 0.9


def test_cross_validation_follows_the_seed_and_not_the_row_order():
    dataset = make_dataset(structured(noise=2))
    q2 = run_node("pca", dataset)["summary"]["q2"]
    np.testing.assert_allclose(run_node("pca", dataset.take_samples(np.arange(40)[::-1]))["summary"]["q2"], q2)
    assert not np.allclose(run_node("pca", dataset, seed=2)["summary"]["q2"], q2)


def test_a_sample_without_its_jres_bands_is_not_drawn_to_the_centre():
    values = np.outer(np.linspace(-1, 1, 30), np.linspace(1, 2, 80)) + 0.01 * structured(30, 80, noise=10) / 10
    whole = number_column(run_node("pca", make_dataset(values))["scores"], "pc1")[5]
    values[5, 20:] = np.nan
    scores = {
        gaps: run_node("pca", make_dataset(values), gaps=gaps)["scores"]["pc1"][5].as_py()
        for gaps in ("auto", "pcamethods")
    }
    assert scores["auto"] == pytest.approx(whole, rel=0.05)
    assert abs(scores["pcamethods"]) < 0.3 * abs(whole)


def test_a_sample_without_values_is_left_out_by_name():
    values = structured()
    values[3] = np.nan
    run = run_node("pca", make_dataset(values))
    assert "s4" not in run["scores"]["sample_id"].to_pylist()
    assert "'s4'" in run.warnings[0]


def test_both_kinds_of_outlier_are_flagged():
    values = structured(100)
    values[0] = 8 * values[np.abs(values).sum(axis=1).argmax()] / 3
    values[1] += np.random.default_rng(1).normal(size=30)
    scores = run_node("pca", make_dataset(values), components=2, scaling="centre")["scores"].to_pandas()
    assert (scores["hotelling_t2"].argmax(), scores["residual_distance"].argmax()) == (0, 1)
    assert scores["outlier"][:2].all()
    np.testing.assert_allclose(
        scores["hotelling_t2"], sum((scores[pc] / scores[pc].std()) ** 2 for pc in ("pc1", "pc2"))
    )


def test_with_equal_noise_about_one_normal_sample_in_twenty_is_flagged():
    run = run_node("pca", make_dataset(structured(2000)), components=2, scaling="centre", cross_validate=False)
    assert 0.035 < run["scores"]["outlier"].to_numpy().mean() < 0.07


def test_the_ellipse_holds_95_percent_of_a_large_sample():
    assert outliers.hotelling_radius(10**7) ** 2 == pytest.approx(stats.chi2.ppf(0.95, 2), rel=1e-5)


@pytest.mark.parametrize("rough", [False, True])
def test_large_matrices_give_the_components_of_a_full_svd(rough):
    values = structured(520, 510, noise=1)
    values -= values.mean(axis=0)
    sizes = np.linalg.svd(values, compute_uv=False)
    count = 2 if rough else 5
    np.testing.assert_allclose(pca.decompose(values, count, rough=rough).r2, sizes[:count] ** 2 / np.sum(sizes**2))


def test_the_quick_pca_takes_anything():
    values = structured()
    values[:, 0], values[:, 1], values[0] = np.nan, 1, np.nan
    found = pca.principal_components(values)
    assert np.isnan(found.scores[0]).all()
    assert np.isfinite(found.scores[1:]).all()
    assert pca.principal_components(np.ones((1, 3))).count == 0


@pytest.mark.parametrize("shape", [(520, 600), (600, 520)])
@pytest.mark.parametrize("count", [1, 4])
def test_directions_of_large_matrices_are_exact_even_in_noise(shape, count):
    matrix = np.random.default_rng(0).normal(size=shape)
    cosines = np.linalg.svd(matrix, full_matrices=False)[2][:count] @ leading_directions(matrix, count)
    np.testing.assert_allclose(np.abs(cosines), np.eye(count), atol=1e-8)


@pytest.mark.parametrize("gaps", ["skip", "pcamethods"])
def test_single_precision_for_huge_tables_with_gaps_gives_the_same_model(gaps, monkeypatch):
    values = 1e9 + structured()
    values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    double = run_node("pca", make_dataset(values), gaps=gaps, components=2)
    monkeypatch.setattr(pca, "_HUGE", 0)
    single = run_node("pca", make_dataset(values), gaps=gaps, components=2)
    np.testing.assert_allclose(single["scores"]["pc1"], double["scores"]["pc1"], atol=0.02)
    np.testing.assert_allclose(single["summary"]["q2"], double["summary"]["q2"], atol=1e-4)


@pytest.mark.parametrize(("copies", "width"), [(3, 40), (3, 5), (180, 600)])
def test_copies_of_three_samples_give_two_components_and_no_more(copies, width):
    values = np.tile(np.random.default_rng(0).normal(size=(3, width)), (copies, 1))
    run = run_node("pca", make_dataset(values))
    assert run["summary"]["r2_cumulative"].to_pylist()[1:] == [pytest.approx(1)]
