"""Intervals and flags on real FIDs with known additions, and quantification of real plasma and culture medium."""

import numpy as np
import pytest

from metabonodes.nmr.library import built_in_library
from metabonodes.nmr.quantification.study import quantify
from metabonodes.parallel import Workers
from validation import quantification_additions as additions
from validation import quantification_blood as blood
from validation.nmr_import import imported

SAMPLES = [("urine", ("20", "100")), ("blood", ("100",))]


@pytest.mark.parametrize(("matrix", "samples"), SAMPLES)
def test_added_amounts_are_recovered_within_their_intervals(matrix, samples):
    figures = additions.summary(additions.additions(matrix, samples, "usual shifts"))
    assert figures["median error %"] < 5
    assert figures["inside interval %"] >= 95
    assert figures["ok"] > figures["n"] / 2
    assert figures["ok but over 30 % off"] == 0


@pytest.mark.parametrize(("matrix", "samples"), SAMPLES)
def test_a_moved_compound_is_found_or_lies_under_the_upper_limit(matrix, samples):
    table = additions.additions(matrix, samples, "moved peaks")
    assert (table["truth_mm"] < table["upper_95_mm"]).all()
    assert additions.summary(table)["ok but over 30 % off"] == 0
    assert table.loc[["Creatinine"]].eval("concentration_mm / truth_mm").between(0.9, 1.1).all()


def test_look_alikes_give_no_wrong_value_that_is_ok():
    assert additions.summary(additions.additions("urine", ("20", "100"), "look-alikes"))["ok but over 30 % off"] == 0


def test_moving_only_the_standard_changes_nothing():
    table = additions.moved_standard(("100",), (0.008, 0.015))
    assert table["concentration_mm"].tolist() == pytest.approx(table["truth_mm"].tolist(), rel=0.05)


def test_creatinine_at_3_029_and_4_035_ppm_keeps_its_amount():
    before = additions.as_measured("urine", "100").loc["Creatinine"]
    moves = [(3.048, 3.029 - before["found_ppm"]), (4.06, -0.025)]
    run = additions.quantify_fids("urine", "100", [additions.with_moved_peaks("urine", "100", moves, 0.06)])
    after = additions.results_of(run)[0].loc["Creatinine"]
    assert after["concentration_mm"] == pytest.approx(before["concentration_mm"], rel=0.05)


def test_phenylalanine_is_measured_as_such_and_not_as_phenylacetylglutamine():
    ring = [(multiplet, 1.0) for multiplet in additions.LOOK_ALIKES["Phenylacetylglutamine"]]
    fid = additions.with_added("urine", "100", ring, np.random.default_rng(0))
    after = additions.results_of(additions.quantify_fids("urine", "100", [fid]))[0]
    gain_mm = after["concentration_mm"] - additions.as_measured("urine", "100")["concentration_mm"]
    assert gain_mm["Phenylalanine"] == pytest.approx(1, abs=0.2)
    assert abs(gain_mm["Phenylacetylglutamine"]) < 0.05 or after["flag"]["Phenylacetylglutamine"] != "ok"


def test_plasma_agrees_with_brukers_reports():
    ratios = blood.plasma_by_metabolite()["ratio"]
    agreeing = set(ratios.index[ratios.between(0.8, 1.25)])
    assert len(agreeing) >= 12
    assert {"Leucine", "Isoleucine", "Glutamine", "Phenylalanine"} <= agreeing
    assert (blood.plasma_ok_errors() > 0.3).mean() <= 0.1


def test_the_lines_of_blood_are_not_taken_to_be_as_broad_as_its_bound_tsp():
    spectra = blood.imported("nmr-blood/plasma_smolesy_600")
    found = quantify(spectra, built_in_library("blood")[:3], workers=Workers(1))
    assert found.reference_broadened.all()
    assert max(each.reference.width_hz for each in found.measurements) < 2


@pytest.mark.parametrize("shim", [{0: 0.6, 1.8: 0.4}, {-1.2: 0.25, 0: 0.5, 1.2: 0.25}], ids=["split", "broad"])
def test_a_worse_shim_changes_no_ok_value_of_plasma_by_over_30_percent(shim):
    spectra = blood.imported(blood.PLASMA).take_samples(np.arange(3))
    step_hz = 600 * abs(np.diff(spectra.variables["ppm"].to_numpy()[:2]).item())
    blurred = sum(share * np.roll(spectra.values, round(hz / step_hz), axis=1) for hz, share in shim.items())
    before, after = (
        blood.run_on(each, "blood")["results"].to_pandas() for each in (spectra, spectra.with_values(blurred))
    )
    ratios = (after["concentration_mm"] / before["concentration_mm"])[
        (before["flag"] == "ok") & (after["flag"] == "ok")
    ]
    assert len(ratios) > 20
    assert ratios.between(0.7, 1.3).all()
    assert ratios.median() == pytest.approx(1, abs=0.1)


def test_formate_that_has_not_relaxed_is_not_ok_and_its_interval_reaches_the_report():
    formate = blood.plasma().xs("Formate", level=1)
    assert "ok" not in set(formate["flag"])
    assert (formate["upper_95_mm"] > formate["reference_mm"]).all()


def test_formate_as_the_standard_draws_a_warning_about_its_relaxation():
    run = blood.run_on(blood.imported(blood.PLASMA).take_samples(np.arange(1)), "blood", calibration="standard")
    assert any("Formate relaxes slowly" in warning for warning in run.warnings)


def test_a_cpmg_is_calibrated_by_the_noesy_of_its_tube():
    ratios = blood.cpmg_against_noesy()
    assert len(ratios) >= 10
    assert ratios.between(0.55, 1.1).all()
    assert ratios.median() > 0.85


def test_caffeine_in_media_is_within_a_tenth_once_dss_has_relaxed_and_a_fifth_without():
    assert blood.caffeine_recovery(standard_t1_s=3.5).between(0.9, 1.1).all()
    assert blood.caffeine_recovery().between(1, 1.2).all()


def test_the_intervals_of_caffeine_hold_the_amount_that_was_added():
    caffeine = blood.medium().xs("Caffeine", level=1)
    assert (caffeine["lower_95_mm"] < blood.CAFFEINE_MM).all()
    assert (caffeine["upper_95_mm"] > blood.CAFFEINE_MM).all()


def test_spent_medium_has_no_glucose_that_is_ok_and_keeps_its_formate():
    assert blood.medium()["flag"]["101", "Glucose"] != "ok"
    assert (blood.medium()["concentration_mm"].xs("Formate", level=1) > 0.3).all()


@pytest.mark.parametrize("library", ["urine", "blood", "medium"])
@pytest.mark.parametrize("matrix", ["urine", "blood", "medium"])
def test_only_the_library_of_their_own_matrix_suits_the_spectra(matrix, library):
    folders = {"blood": blood.PLASMA, "medium": blood.MEDIUM}
    spectra = blood.imported(folders[matrix]) if matrix in folders else imported("urine_mixtures_600")
    warnings = blood.run_on(spectra.take_samples(np.arange(1)), library).warnings
    assert any("does not seem to suit" in warning for warning in warnings) == (matrix != library)
