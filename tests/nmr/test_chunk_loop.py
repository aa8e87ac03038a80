"""The chunk loop of docs/large-studies.md."""

import shutil

import numpy as np
import pyarrow as pa
import pytest

from metabonodes.dataset import Dataset
from metabonodes.errors import UserError
from metabonodes.examples.nmr_simulation import Acquisition
from metabonodes.examples.urine_simulation import Simulation, draw_cohort, write_urines
from tests.support import run_node

SMALL = Acquisition(width_ppm=12, points=4096, jres_width_ppm=12, jres_points=1024, jres_increments=16)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Six urines, of which the third to fifth have no JRES."""
    folder, simulation = tmp_path_factory.mktemp("study"), Simulation(SMALL, unknown_signals=10)
    write_urines(folder, draw_cohort(6, simulation.library), simulation)
    for number in (3, 4, 5):
        shutil.rmtree(folder / f"urine_000{number}" / "11")
    return folder


def find(folder, **settings):
    return run_node("find_experiments", path=str(folder), **settings)["experiments"]


def spectra_of(experiments, always_append=True):
    imported = run_node("import_nmr", experiments, step_ppm=0.001).dataset
    bands = run_node("project_jres", imported, always_append=always_append).dataset
    return run_node("define_excluded_areas", bands)


@pytest.fixture(scope="module")
def subset(folder):
    return spectra_of(find(folder, subset_size=4))


@pytest.fixture(scope="module")
def layout(subset):
    return run_node("form_bins", subset.dataset)["variables"]


def test_chunks_give_the_bins_of_one_go_also_where_one_has_no_jres(folder, subset, layout):
    experiments = find(folder)
    chunks = [run_node("integrate_bins", spectra_of(experiments[i : i + 2])["samples"], layout) for i in (0, 2, 4)]
    bin_variables = run_node("integrate_bins", subset["samples"], layout)["variables"]
    looped = Dataset.from_tables(pa.concat_tables(chunk["samples"] for chunk in chunks), bin_variables)
    whole = run_node("integrate_bins", spectra_of(experiments)["samples"], layout).dataset
    np.testing.assert_array_equal(looped.values, whole.values)
    assert looped.samples.equals(whole.samples) and looped.variables.equals(whole.variables)
    in_band = np.array(looped.variables["block"].to_pylist()) != "1d"
    assert in_band.any() and np.array_equal(np.isnan(looped.values), np.outer([0, 0, 1, 1, 1, 0], in_band))


def test_a_chunk_that_was_left_without_bands_is_refused(folder, layout):
    with pytest.raises(UserError, match="does not belong"):
        run_node("integrate_bins", spectra_of(find(folder)[2:4], always_append=False)["samples"], layout)
