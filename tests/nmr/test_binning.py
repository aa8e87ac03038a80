from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metabonodes.errors import UserError
from metabonodes.nmr.binning import equidistant_starts, intelligent_starts, minimum_deviation_starts
from metabonodes.tables import number_column, text_column
from tests.support import make_dataset, run_node

METHODS = ["equidistant", "minimum_deviation", "intelligent"]
PPM = np.arange(6000, 2999, -1) / 1000
CENTRES = np.array([5.2, 4.8, 4.06, 3.57, 3.26, 3.2])


def peaks(areas, width_ppm=0.003):
    return areas @ (np.exp(-0.5 * ((PPM - CENTRES[:, None]) / width_ppm) ** 2) / (width_ppm * np.sqrt(2 * np.pi)))


@pytest.fixture(scope="module")
def study():
    """Six samples with a 1D and one band, which the last sample lacks; and the true area of each peak."""
    random = np.random.default_rng(3)
    areas = random.uniform(1, 5, (6, len(CENTRES)))
    values = np.hstack([peaks(areas), peaks(areas / 2)]) + random.normal(0, 0.01, (6, 2 * len(PPM)))
    values[-1, len(PPM) :] = np.nan
    dataset = make_dataset(values, variables={"ppm": np.tile(PPM, 2), "block": ["1d"] * 3001 + ["jres_inner"] * 3001})
    return run_node("define_excluded_areas", dataset).dataset, areas


def binned(dataset, **settings):
    return run_node("integrate_bins", dataset.to_tables()[0], run_node("form_bins", dataset, **settings)["variables"])


def edges(bins):
    return number_column(bins.variables, "ppm_low"), number_column(bins.variables, "ppm_high")


def test_equidistant_edges_lie_at_multiples_of_the_width():
    assert PPM[equidistant_starts(PPM, 0.5)[1:] - 1].tolist() == [5.5, 5.0, 4.5, 4.0, 3.5]


def test_kimbles_edge_is_the_least_deviation_in_each_equidistant_bin():
    ppm, deviation = np.arange(11.5, 0, -1), np.array([5, 4, 1, 6, 9, 8, 7, 3, 2, 4, 5, 6])
    assert minimum_deviation_starts(ppm, deviation, 4, 0).tolist() == [0, 2, 7, 8]
    assert minimum_deviation_starts(ppm, deviation, 4, 1.5).tolist() == [0, 2, 8]


def test_intelligent_binning_matches_a_plain_restatement_of_the_paper():
    spectra = np.random.default_rng(1).gamma(0.5, size=(3, 40))

    def value(first, last):
        part = spectra[:, first : last + 1]
        return np.mean(((part.max(axis=1) - part[:, 0]) * (part.max(axis=1) - part[:, -1])) ** 0.4)

    def split(first, last):
        halves = {cut: (value(first, cut), value(cut, last)) for cut in range(first + 1, last + 1)}
        sums = {cut: sum(pair) for cut, pair in halves.items() if min(pair) > 0.07**0.8}
        cut = max(sums, key=sums.get, default=None)
        return split(first, cut - 1) + split(cut, last) if cut and sums[cut] > value(first, last) else [first]

    assert len(split(0, 39)) > 4
    assert intelligent_starts(spectra, np.full(3, 0.01), 0.4, 1).tolist() == split(0, 39)


def test_intelligent_binning_gives_each_peak_one_bin_with_its_area_and_does_not_split_noise(study):
    dataset, areas = study
    bins = binned(dataset, method="intelligent").dataset
    (low, high), one_d = edges(bins), text_column(bins.variables, "block") == "1d"
    assert one_d.sum() == 5
    for peak in (0, 2, 3, 4, 5):
        holder = one_d & (low < CENTRES[peak]) & (high > CENTRES[peak])
        np.testing.assert_allclose(bins.values[:, holder][:, 0], areas[:, peak], atol=0.002)


@pytest.mark.parametrize("method", METHODS)
def test_excluded_regions_give_no_bins_and_all_other_area_is_kept(study, method):
    dataset, areas = study
    run = binned(dataset, method=method)
    bins, (low, high) = run.dataset, edges(run.dataset)
    assert not ((high > 4.6) & (low < 5.0) | (high > 5.5)).any()
    one_d = text_column(bins.variables, "block") == "1d"
    expected = np.delete(areas, 1, axis=1).sum(axis=1)
    np.testing.assert_allclose(bins.values[:, one_d].sum(axis=1), expected, atol=0.003)
    np.testing.assert_allclose(bins.values[:-1, ~one_d].sum(axis=1), expected[:-1] / 2, atol=0.003)
    assert np.isnan(bins.values[-1, ~one_d]).all()
    assert "'s6'" in run.warnings[0]
    assert (np.nanstd(bins.values, axis=0) > 0).all()


def test_a_band_that_no_sample_has_gets_equidistant_bins_and_a_warning(study):
    run = run_node("form_bins", study[0].take_samples(np.array([5])))
    assert "'jres_inner'" in run.warnings[0]
    assert run["variables"]["bin"].null_count == np.count_nonzero(~study[0].included)


def test_own_bins_are_split_at_later_exclusions_and_between_blocks(study):
    dataset = replace(study[0], variables=study[0].variables.append_column("bin", pa.repeat("all", 6002)))
    run = run_node("integrate_bins", dataset)
    assert run["variables"]["variable_id"].to_pylist() == [
        "1d_5.250",
        "1d_3.800",
        "jres_inner_5.250",
        "jres_inner_3.800",
    ]
    assert "'all'" in run.warnings[0]


def test_binning_twice_is_refused(study):
    with pytest.raises(UserError, match="before Integrate Bins"):
        run_node("form_bins", binned(study[0]).dataset)


@given(st.sampled_from(METHODS), st.integers(0, 2**16), st.integers(2, 300), st.floats(0.0005, 0.2))
def test_bins_tile_the_included_points_however_they_are_ordered(method, seed, n_points, width_ppm):
    random = np.random.default_rng(seed)
    excluded = np.append(False, random.random(n_points - 1) < 0.05)
    dataset = make_dataset(random.gamma(0.3, size=(3, n_points)), None, {"ppm": PPM[:n_points], "excluded": excluded})
    bins = binned(dataset.take_variables(random.permutation(n_points)), method=method, width_ppm=width_ppm).dataset
    low, high = edges(bins)
    holders = (PPM[:n_points, None] > low) & (PPM[:n_points, None] < high)
    np.testing.assert_array_equal(holders.sum(axis=1), ~excluded)
    np.testing.assert_allclose(bins.values, dataset.values @ holders * 0.001, rtol=1e-9)


def test_logarithms_are_not_integrated(study):
    with pytest.raises(UserError, match="before Transform"):
        binned(run_node("transform", study[0], logarithm="glog").dataset)
