import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform
from sklearn.metrics.pairwise import nan_euclidean_distances

from metabonodes.statistics.clustering import cluster_rows
from tests.support import make_dataset, run_node


@pytest.mark.parametrize("gap_share", [0, 0.1])
@pytest.mark.parametrize("distance", ["euclidean", "pearson"])
def test_trees_equal_those_from_the_distances_of_pandas_and_scikit_learn(distance, gap_share):
    random = np.random.default_rng(0)
    values = np.where(random.random((300, 25)) < gap_share, np.nan, random.normal(size=(300, 25)))
    square = (
        nan_euclidean_distances(values) if distance == "euclidean" else 1 - pd.DataFrame(values.T).corr().to_numpy()
    )
    expected = linkage(squareform(square, checks=False), "average")
    np.testing.assert_allclose(cluster_rows(values, distance, "average").merges, expected)


def blocks():
    """Odd and even samples differ, in opposite directions for the first and the last three variables."""
    pattern = np.outer([1, -1] * 5, [1, 1, 1, -1, -1, -1])
    return pattern + np.random.default_rng(0).normal(5, 0.1, pattern.shape)


def test_both_trees_are_cut_into_the_true_clusters_and_drawn_in_leaf_order():
    run = run_node("hca", make_dataset(blocks()), sample_clusters=2, variable_clusters=2, scaling="centre")
    samples, variables = run["sample_clusters"], run["variable_clusters"]
    assert samples["cluster"].to_pylist() == [1, 2] * 5
    assert variables["cluster"].to_pylist() == [1, 1, 1, 2, 2, 2]
    drawn = run.result.view.panels[0].figure.data[0].z
    by_input = drawn[np.ix_(variables["leaf_order"].to_numpy() - 1, samples["leaf_order"].to_numpy() - 1)]
    np.testing.assert_allclose(by_input.T, blocks() - blocks().mean(axis=0), rtol=1e-6)


def test_the_merges_name_leaves_by_their_order_and_earlier_steps_by_number():
    run = run_node("hca", make_dataset([[0.0], [10], [1]]), scaling="centre")
    place = run["sample_clusters"]["leaf_order"].to_pylist()
    first, second = run["merges"].to_pylist()
    assert ({first["left"], first["right"]}, first["height"]) == ({-place[0], -place[2]}, pytest.approx(1))
    assert ({second["left"], second["right"]}, second["height"]) == ({-place[1], 1}, pytest.approx(9.5))


def test_the_cap_keeps_the_most_variable_of_each_source_and_leaves_the_sample_tree_alone():
    values = np.random.default_rng(0).normal(size=(30, 6)) * [1e3, 1e5, 1e4, 1e6, 0.1, 0.001]
    dataset = make_dataset(values, variables={"source": ["bins"] * 4 + ["metabolites"] * 2})
    capped, whole = run_node("hca", dataset, max_variables=4), run_node("hca", dataset)
    assert [cell is None for cell in capped["variable_clusters"]["left_out"].to_pylist()] == [
        False,
        True,
        False,
        True,
        True,
        True,
    ]
    assert capped["sample_clusters"].equals(whole["sample_clusters"])


def test_scores_cluster_with_the_concentrations_that_make_them():
    values = np.random.default_rng(1).normal(size=(60, 2))[:, [0, 0, 0, 1, 1]] + np.random.default_rng(2).normal(
        0, 0.1, (60, 5)
    )
    dataset = make_dataset(values)
    scores = run_node("from_columns", run_node("pca", dataset, components=2)["scores"]).dataset
    run = run_node("hca", run_node("combine_datasets", dataset, scores).dataset, variable_clusters=2)
    assert run["variable_clusters"]["cluster"].to_pylist() == [1, 1, 1, 2, 2, 1, 2]


def test_pairs_without_shared_values_are_put_apart_with_a_warning():
    values = blocks()
    values[0, :3] = values[1, 3:] = np.nan
    assert "1 pair of samples" in run_node("hca", make_dataset(values)).warnings[0]
