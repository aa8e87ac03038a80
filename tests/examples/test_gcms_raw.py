import numpy as np
import pandas as pd
import pytest

from metabonodes.examples import gcms_raw
from metabonodes.workflow.runner import run_workflow


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    data_area, output = tmp_path_factory.mktemp("data"), tmp_path_factory.mktemp("output")
    steps = {run.step.node.id: run for run in run_workflow(gcms_raw.build(data_area), data_area, output)}
    return steps, pd.read_csv(data_area / gcms_raw.TRUTH), output


def test_every_compound_is_found_once_named_and_indexed(finished):
    steps, truth, output = finished
    found = steps["deconvolute_gc"]["variables"].to_pandas()
    assert found["annotation"].tolist() == truth["name"].tolist()
    np.testing.assert_allclose(found["retention_index"], truth["retention_index"], atol=2)
    assert (output / "results/spectra.msp").read_text().count("Name: ") == len(truth)


def test_the_changed_compounds_come_out_and_the_contaminant_goes(finished):
    steps, truth, _ = finished
    names = steps["deconvolute_gc"]["variables"].to_pandas().set_index("variable_id")["annotation"]
    results = steps["volcano"]["results"].to_pandas().set_index("variable_id").rename(index=names)
    assert "Simulated contaminant" not in results.index
    assert set(results.index[results["significant"]]) == set(truth.loc[truth["case_over_control"] != 1, "name"])
