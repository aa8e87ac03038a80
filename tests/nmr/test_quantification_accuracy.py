"""Quantify Metabolites on real spectra, and on simulated urine that has passed through the real import."""

import numpy as np
import pytest

from metabonodes.examples.urine_simulation import Simulation, Urine, write_urines
from metabonodes.nmr.library import Signal, urine_library
from tests.support import run_node
from validation import quantification as accuracy
from validation.nmr_import import imported

MAIN = [*accuracy.MAIN]


@pytest.mark.parametrize(("method", "least_r"), [("fit", 0.99), ("kimble", 0.98)])
def test_the_main_metabolites_agree_with_brukers_reports(method, least_r):
    figures = accuracy.against_reports(method).loc[MAIN]
    assert figures["median difference %"]["Creatinine"] <= 4
    assert (figures["r"] >= least_r).all()
    assert figures["median ratio"].between(0.8, 1.25).all()


def test_no_report_is_over_three_times_our_upper_limit():
    assert accuracy.above_upper_limits().to_dict() == {}


@pytest.mark.parametrize("name", ["Glucose", "Acetoacetate"])
def test_small_crowded_signals_agree_with_the_reports_or_are_not_ok(name):
    assert accuracy.ok_ratios(name).between(0.8, 1.25).all()


def test_creatinine_is_right_where_a_drug_misled_the_report():
    assert accuracy.misreported_creatinine().tolist() == pytest.approx([0.78, 0.36], rel=0.05)


@pytest.fixture(scope="module")
def replicates():
    return accuracy.replicates()


@pytest.mark.parametrize(
    "name",
    [
        *["Creatinine", "Citrate", "Hippurate", "Glycine", "Alanine", "Formate", "Acetate", "Taurine"],
        *["Proline betaine", "Acetoacetate", "Dimethylglycine", "Succinate", "Tartrate", "Betaine"],
    ],
)
def test_replicates_are_as_precise_as_brukers(replicates, name):
    assert replicates["RSD %"][name] <= replicates["Bruker RSD %"][name]


def test_the_main_metabolites_repeat_within_the_stated_precision(replicates):
    assert replicates["RSD %"]["Creatinine"] < 2
    assert (replicates["RSD %"][MAIN] < 4).all()


@pytest.mark.parametrize("name", MAIN)
def test_mixtures_lie_midway_between_their_parents(replicates, name):
    assert replicates["worst mixture %"][name] <= 5


def test_lactate_is_told_from_threonine_alike_in_every_replicate(replicates):
    assert replicates["RSD %"]["Lactate"] < 10


def test_intervals_cover_the_differences_between_real_mixtures_and_replicates():
    figures = accuracy.real_intervals().loc[["mixture and its parents", "two replicates"]]
    assert (figures["inside 95 % interval"] >= 95).all()
    assert (figures["over 25 % apart"].xs("ok", level=1) < 1).all()


def test_intervals_hold_nine_in_ten_of_brukers_values_which_have_errors_of_their_own():
    figures = accuracy.real_intervals().loc["Bruker's report"]
    assert (figures["inside 95 % interval"].round() >= 90).all()
    assert figures["over 25 % apart"]["ok"] < 10


def test_the_eretic_factor_measures_the_tube_which_is_nine_tenths_urine():
    assert accuracy.tube_against_report() == pytest.approx(0.9, abs=0.04)


def test_a_dilution_series_is_linear():
    assert (accuracy.dilution_correlations() >= 0.995).all()


def test_creatinine_and_citrate_are_found_at_700_mhz_in_another_buffer():
    flags = accuracy.study_results("urine_diabetes_700", "kimble")["flag"].unstack()
    assert (flags[["Creatinine", "Citrate", "Alanine"]] != "below_limit").all(axis=None)


def test_both_methods_agree_on_creatinine_of_which_half_has_exchanged_with_d2o():
    assert accuracy.fit_against_integration("urine_diabetes_700").between(0.85, 1.15).all()


def test_citrate_that_has_relaxed_before_the_jres_sees_it_is_kept():
    spectra = run_node("project_jres", imported("jres_pairs_fruit_600").take_samples(np.arange(2))).dataset
    alone, with_jres = (accuracy.quantified(spectra, use_jres=use).xs("Citrate", level=1) for use in (False, True))
    assert with_jres["concentration_mm"].tolist() == pytest.approx(alone["concentration_mm"].tolist(), rel=0.05)
    assert "below_limit" not in set(with_jres["flag"])


def test_serum_is_sought_on_the_scale_of_glucose_and_its_dilution_is_asked_about():
    run = run_node(
        "quantify_metabolites",
        imported("jres_pairs_serum_600"),
        run_node("metabolite_library", matrix="blood")["library"],
    )
    flags = run["results"].to_pandas().set_index("metabolite")["flag"]
    assert set(flags[["Valine", "Alanine", "Lactate", "Glucose"]]) == {"ok"}
    assert any("like serum or plasma" in warning for warning in run.warnings)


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


def test_the_jres_does_not_take_a_known_multiplets_line_off_a_singlet_again(tmp_path):
    # One line of the triplet lies under acetoacetate, and its mirror image under a line of the unknown doublet.
    doublet = Signal("Unknown", "", "", 2.2543, 0.005, "d", 7.0, None, 3, "")
    truth = {"Creatinine": 8, "Phenylacetylglutamine": 0.6, "Acetoacetate": 0.05, "Unknown": 0.1}
    library = [doublet, *(signal for signal in urine_library() if signal.metabolite in truth)]
    write_urines(tmp_path, [Urine("urine", truth)], Simulation(library=library, unknown_signals=0, mobility=0))
    spectra = run_node("import_nmr", run_node("find_experiments", path=str(tmp_path))["experiments"]).dataset
    found = accuracy.quantified(run_node("project_jres", spectra).dataset).loc["urine", "Acetoacetate"]
    assert found["jres_used"]
    assert found["concentration_mm"] == pytest.approx(0.05, rel=0.1)


def test_integration_scales_the_jres_onto_the_1d():
    spectra, truth = accuracy.simulated(101, 4)
    found = accuracy.quantified(spectra, method="kimble").xs("Creatinine", level=1)
    assert found["jres_used"].all()
    assert found["concentration_mm"].tolist() == pytest.approx(truth.xs("Creatinine", level=1).tolist(), rel=0.08)
