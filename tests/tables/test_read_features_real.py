"""Real exports give the counts and sums that the reference data states."""

from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.support import real_data, run_node

W4M = "w4m-batchcorrection/input-batchcorrection-dataMatrix.tsv"
# file, format, features, samples, empty cells, zeros, sum
TABLES = [
    ("knimet/Test_Batchfeatures.tsv", "XCMS", 4603, 21, 0, 3325, 3.733572727e11),
    ("knimet/Test_LCIMMS_Eicosanoids_Features.tsv", "MassProfiler", 2885, 8, 0, 0, 8.733019317e8),
    ("knimet/Test_QCdilution_features.csv", "MassProfiler", 2000, 9, 0, 0, 3.316999550e9),
    (W4M, "W4M", 113, 108, 317, 0, 1.045425218e11),
    ("sacurine/dataMatrix.tsv", "W4M", 113, 210, 0, 0, 1.585535033e11),
    ("sacurine-ropls", "W4M", 109, 183, 0, 0, 8.366877362e4),
    ("mtbls79/intensities.csv", "plain", 2488, 172, 18222, 0, 9.691380052e10),
    ("man-qc/intensities.csv", "plain", 656, 462, 10837, 0, 4.112332722e11),
    ("npc-devset/peak_area.csv", "plain", 103, 197, 0, 116, 7.172979898e9),
    ("xcms/diffreport.tsv", "XCMS", 9, 9, 0, 0, 9.147226664e7),
    ("xcms/xcms3_features.txt", "XCMS", 20, 10, 8, 0, 1.350133169e6),
    ("mzmine/quant_table.csv", "MZmine", 3726, 13, 0, 6374, 8.413541255e9),
    ("mzmine/full_export.csv", "MZmine", 120, 2, 0, 0, 9.585789000e7),
    ("msdial/v4_lipids_neg.txt", "MS-DIAL", 200, 72, 0, 5, 1.968499970e9),
    ("msdial/v5_height.txt", "MS-DIAL", 31, 6, 0, 0, 1.844114000e6),
    ("msdial/early_version.txt", "MS-DIAL", 200, 6, 0, 15, 1.024224905e7),
    ("progenesis/normalised_and_raw.csv", "Progenesis", 200, 50, 0, 2648, 3.111956208e7),
    ("progenesis/raw_only.csv", "Progenesis", 200, 30, 0, 1476, 2.265109111e7),
    ("compound-discoverer/compounds.xlsx", "Compound Discoverer", 73, 72, 0, 0, 4.933022888e12),
    ("compound-discoverer/gc_scripting_node.txt", "Compound Discoverer", 100, 6, 20, 0, 4.123765893e10),
    ("metaboanalyst/samples_in_rows.csv", "MetaboAnalyst", 63, 77, 0, 0, 1.685109080e6),
    ("metaboanalyst/samples_in_columns.csv", "MetaboAnalyst", 142, 12, 0, 0, 2.403137590e8),
    ("mztab-m/MTBLS263.mztab", "mzTab-M", 136, 12, 816, 0, 3.355039033e10),
    ("mztab-m/msdial5_area.mztab", "mzTab-M", 319, 7, 0, 158, 6.137442200e7),
    ("maf/m_MTBLS1846_LC-MS.tsv", "MAF", 43, 15, 0, 0, 7.425486380e6),
    ("maf/m_MTBLS1846_GC-MS.tsv", "MAF", 118, 15, 0, 0, 1.500000001e7),
]
THOUSANDTHS = {"knimet/Test_LCIMMS_Eicosanoids_Features.tsv": 11452, "knimet/Test_QCdilution_features.csv": 6197}


@cache
def read(name, **settings):
    return run_node("read_features", path=str(real_data(f"ms-tables/{name}")), **settings)


@pytest.mark.parametrize(("name", "program", "features", "samples", "empty", "zeros", "total"), TABLES)
def test_common_exports_are_recognised_without_settings(name, program, features, samples, empty, zeros, total):
    run, markers = read(name), THOUSANDTHS.get(name, 0)
    assert program in run.notes[0]
    assert run.dataset.values.shape == (samples, features)
    assert np.isnan(run.dataset.values).sum() == empty + zeros + markers
    assert np.nansum(run.dataset.values) + 0.001 * markers == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "settings", "total"),
    [
        ("progenesis/normalised_and_raw.csv", {"measure": "normalised"}, 3.782477973e7),
        ("mztab-m/MTBLS263.mztab", {"format": "mztab_molecules"}, 3.355039033e10),
        ("mztab-m/msdial5_area.mztab", {"format": "mztab_molecules"}, 6.137442200e7),
    ],
)
def test_the_other_block_of_an_export_can_be_chosen(name, settings, total):
    dataset = read(name, **settings).dataset
    assert np.nansum(dataset.values) == pytest.approx(total, rel=1e-9)
    assert dataset.variables["mz"].null_count == 0


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("knimet/Test_LCIMMS_Eicosanoids_Features.tsv", {"mz": 319.226, "rt_s": 12.228 * 60, "ccs": 178.76}),
        ("knimet/Test_Batchfeatures.tsv", {"variable_id": "1", "rt_s": 31.2809}),
        ("xcms/diffreport.tsv", {"variable_id": "M51T152", "mz": 51.35343787, "rt_s": 152.2365}),
        ("mzmine/quant_table.csv", {"variable_id": "834", "mz": 150.1277307, "rt_s": 1.051655 * 60}),
        ("mzmine/full_export.csv", {"mz": 337.1048, "rt_s": 4.0509 * 60}),
        ("msdial/v4_lipids_neg.txt", {"mz": 100.93407, "rt_s": 9.274 * 60, "polarity": "negative", "name": None}),
        ("progenesis/raw_only.csv", {"variable_id": "0.80_418.1451n", "rt_s": 0.802766667 * 60}),
        ("compound-discoverer/compounds.xlsx", {"neutral_mass": 103.99597, "rt_s": 0.869 * 60}),
        ("mztab-m/MTBLS263.mztab", {"mz": 428.03564, "name": "ADP", "rt_s": 12.8}),
        ("sacurine/dataMatrix.tsv", {"mz": 147.065655, "rt_s": 4.75 * 60}),
        ("mtbls79/intensities.csv", {"variable_id": "70.03364", "mz": 70.03364}),
    ],
)
def test_the_first_feature_keeps_its_coordinates_with_times_in_seconds(name, first):
    found = read(name)["variables"].to_pylist()[0]
    assert {column: found[column] for column in first} == pytest.approx(first)


@pytest.mark.parametrize(
    ("name", "column", "counts"),
    [
        ("msdial/v4_lipids_neg.txt", "sample_type", {"blank": 5, "qc": 7, "sample": 60}),
        ("msdial/early_version.txt", "injection_order", dict.fromkeys(range(1, 7), 1)),
        ("progenesis/normalised_and_raw.csv", "group", {"QC": 11, "SCQC": 8, "B": 2, "Z": 1, "2": 6}),
        ("progenesis/raw_only.csv", "sample_type", {"blank": 3, "sample": 27}),
        ("metaboanalyst/samples_in_rows.csv", "group", {"cachexic": 47, "control": 30}),
        ("metaboanalyst/samples_in_columns.csv", "group", {"After": 6, "Before": 6}),
        ("mztab-m/msdial5_area.mztab", "group", {"blank": 1, "feces": 3, "plasma": 3}),
        ("sacurine/dataMatrix.tsv", "batch", {"ne1": 104, "ne2": 106}),
        ("knimet/Test_LCIMMS_Eicosanoids_Features.tsv", "sample_type", {"sample": 6, "blank": 2}),
    ],
)
def test_the_design_that_a_file_holds_is_kept(name, column, counts):
    assert Counter(read(name)["samples"][column].to_pylist()).items() >= counts.items()


def test_minutes_in_a_column_of_seconds_are_pointed_out():
    assert any("looks like minutes" in warning for warning in read("mztab-m/msdial5_area.mztab").warnings)


@pytest.mark.parametrize(
    ("name", "first_sample"),
    [("faahko/xcms_centwave_features.csv", "ko15"), ("lb12hl-orbitrap/asari_features.csv", "LB12HL_AB")],
)
def test_every_value_is_in_its_place_and_peak_counts_are_no_samples(name, first_sample):
    path = real_data(f"ms-raw/{name}")
    expected = pd.read_csv(path).loc[:, first_sample:]
    dataset = run_node("read_features", path=str(path), missing="empty").dataset
    assert list(dataset.sample_ids) == list(expected.columns)
    np.testing.assert_allclose(dataset.values, expected.to_numpy().T, rtol=1e-14)
