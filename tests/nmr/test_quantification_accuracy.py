"""Quantify Metabolites on real spectra, and on simulated urine that has passed through the real import."""

import pytest

from benchmarks.accuracy import quantification as accuracy
from benchmarks.accuracy.nmr_import import imported
from tests.support import run_node

MAIN = [*accuracy.MAIN]


@pytest.mark.parametrize("method", ["fit", "kimble"])
def test_the_main_metabolites_agree_with_brukers_reports(method):
    figures = accuracy.against_reports(method).loc[MAIN]
    assert figures["median difference %"]["Creatinine"] <= 4
    assert (figures["r"] >= 0.97).all()
    assert figures["median ratio"].between(0.8, 1.25).all()


def test_creatinine_is_right_where_a_drug_misled_the_report():
    assert accuracy.misreported_creatinine().tolist() == pytest.approx([0.78, 0.36], rel=0.05)


def test_replicates_are_as_precise_as_brukers():
    figures = accuracy.replicates().loc[MAIN]
    assert figures["RSD %"]["Creatinine"] < 2  # the spectra themselves vary by 1.6 %
    compared = figures.drop("Creatinine").dropna()
    assert len(compared) == 6
    assert (compared["RSD %"] <= compared["Bruker RSD %"]).all()


def test_mixtures_lie_midway_between_their_parents():
    assert (accuracy.replicates()["worst mixture %"][MAIN].drop("Acetate") <= 5).all()  # acetate: see the docs


def test_a_dilution_series_is_linear():
    assert (accuracy.dilution_correlations() >= 0.995).all()


def test_creatinine_and_citrate_are_found_at_700_mhz_in_another_buffer():
    flags = accuracy.study_results("urine_diabetes_700", "kimble")["flag"].unstack()
    assert (flags[["Creatinine", "Citrate", "Alanine"]] != "below_limit").all(axis=None)


def test_pure_gaba_gives_no_confident_urine_metabolite_and_its_jres_rules_out_acetate():
    spectra = run_node("project_jres", imported("jres_pair_gaba_500")).dataset
    alone, with_jres = (accuracy.quantified(spectra, use_jres=use).droplevel(0)["flag"] for use in (False, True))
    assert "ok" not in {*alone, *with_jres}
    assert (alone["Acetate"], with_jres["Acetate"]) == ("overlapped", "below_limit")  # a line of GABA's quintet


def test_simulated_urine_is_quantified_with_honest_intervals_and_jres_removes_false_peaks():
    alone, with_jres = (accuracy.against_truth((101, 102, 103), 4, use_jres=use) for use in (False, True))
    for figures in (alone, with_jres):
        assert figures["median error above 10 limits"] <= 5
        assert 92 <= figures["the same above 10 limits"] <= 98
    assert with_jres["absent, above limit"] < alone["absent, above limit"]


def test_integration_scales_the_jres_onto_the_1d():
    spectra, truth = accuracy.simulated(101, 4)
    found = accuracy.quantified(spectra, method="kimble").xs("Creatinine", level=1)
    assert found["jres_used"].all()
    assert found["concentration_mm"].tolist() == pytest.approx(truth.xs("Creatinine", level=1).tolist(), rel=0.08)
