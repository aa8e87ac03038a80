"""To Columns, From Columns and Combine Datasets."""

import numpy as np
import pyarrow as pa
import pytest

from metabonodes.errors import UserError
from tests.contract.case import feature_study
from tests.support import make_dataset, run_node

NAN = np.nan


def test_a_wide_table_has_missing_cells_and_unique_names_but_no_excluded_variables():
    variables = {"name": ["group", None, "water"], "excluded": [False, False, True]}
    study = make_dataset([[1, NAN, 3]], {"sample_id": ["007"], "group": ["x"]}, variables)
    table = run_node("to_columns", study, name_column="name")["table"]
    assert table.to_pylist() == [{"sample_id": "007", "group": "x", "group_2": 1, "v2": None}]


def test_a_table_too_wide_for_knime_is_refused():
    with pytest.raises(UserError, match="limit of 10,000 columns"):
        run_node("to_columns", make_dataset(np.ones((1, 10_001))))


def test_from_columns_undoes_to_columns():
    study = feature_study()
    back = run_node("from_columns", run_node("to_columns", study)["table"]).dataset
    np.testing.assert_array_equal(back.values, study.values)
    assert back.samples == study.samples


def test_what_our_nodes_record_about_samples_does_not_become_a_variable():
    study = feature_study()
    samples = run_node("pqn_factors", study)["samples"].append_column("line_width_hz", [np.ones(38)])
    wide = run_node("to_columns", samples, study.to_tables()[1])["table"]
    assert list(run_node("from_columns", wide).dataset.variable_ids) == list(study.variable_ids)


def test_ids_are_found_by_name_and_a_number_among_the_text_is_pointed_out():
    table = pa.table({"group": ["x", "x"], "Sample": [7, 8], "rack": [1, 2], "site": ["p", "q"], "a": [1, 2]})
    run = run_node("from_columns", table)
    assert list(run.dataset.sample_ids) == ["7", "8"]
    assert "'rack'" in run.warnings[0]


def test_value_and_id_columns_can_be_chosen():
    table = pa.table({"tube": [7, 10], "site": ["x", "x"], "a": [1, 2], "b": [0.5, None], "c": [3, 4]})
    dataset = run_node("from_columns", table, id_column="tube", other_columns="c").dataset
    assert list(dataset.sample_ids) == ["7", "10"]
    np.testing.assert_array_equal(dataset.values, [[1, 0.5], [2, NAN]])
    assert run_node("from_columns", table, id_column="tube", value_columns="c").dataset.values.tolist() == [[3], [4]]


def test_pca_scores_can_be_clustered_with_concentrations():
    study = feature_study()
    scores = run_node("pca", study, components=2, cross_validate=False)["scores"]
    combined = run_node("combine_datasets", study, run_node("from_columns", scores).dataset).dataset
    assert list(combined.variable_ids) == [*study.variable_ids, "pc1", "pc2"]
    assert combined.values[:, -1].tolist() == scores["pc2"].to_pylist()
    assert len(run_node("hca", combined)["variable_clusters"]) == 14


FIRST = make_dataset([[1], [2]], {"sample_id": ["007", "7"], "batch": ["A", None]}, {"unit": ["mM"]})
SECOND = make_dataset([[30, 31], [20, 21]], {"sample_id": ["8", "7"], "batch": [3, 2]}, {"ppm": [3.05, 2.55]})


@pytest.mark.parametrize(
    ("keep", "ids", "values"),
    [
        ("shared", ["7"], [[2, 20, 21]]),
        ("first", ["007", "7"], [[1, NAN, NAN], [2, 20, 21]]),
        ("all", ["007", "7", "8"], [[1, NAN, NAN], [2, 20, 21], [NAN, 30, 31]]),
    ],
)
def test_datasets_are_joined_by_id_and_lone_samples_are_named(keep, ids, values):
    run = run_node("combine_datasets", FIRST, SECOND, keep=keep)
    assert list(run.dataset.sample_ids) == ids
    np.testing.assert_array_equal(run.dataset.values, values)
    assert run["samples"]["batch"].to_pylist() == [{"007": "A", "7": "2", "8": "3"}[name] for name in ids]
    assert "'007'" in run.warnings[0]
    assert "'8'" in run.warnings[1]


def test_variables_remember_where_they_came_from_also_when_combined_again():
    once = run_node("combine_datasets", FIRST, SECOND, first_name="conc", second_name="bins").dataset
    twice = run_node("combine_datasets", once, FIRST, second_name="more").dataset
    assert twice.variables.select(["variable_id", "source", "source_id", "ppm"]).to_pydict() == {
        "variable_id": ["conc:v1", "bins:v1", "v2", "v1"],
        "source": ["conc", "bins", "bins", "more"],
        "source_id": ["v1", "v1", "v2", "v1"],
        "ppm": [None, 3.05, 2.55, None],
    }


def test_datasets_without_a_shared_sample_are_refused():
    with pytest.raises(UserError, match="share no sample id"):
        run_node("combine_datasets", FIRST, make_dataset([[1]]))
