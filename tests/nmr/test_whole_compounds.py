"""Offsets, moved compounds, upper limits, look-alikes, standards and corrections, on spectra from a formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metabonodes.errors import UserError
from metabonodes.nmr.library import urine_library
from metabonodes.nmr.library_table import library_table
from tests.nmr.lorentzians import SIGNALS, spectra_of
from tests.nmr.test_quantification import SINGLE, URINE, assert_finds, quantify, results
from tests.support import run_node

MOVED_ACETATE = {"Creatinine": 5, "Acetate": 0.1, (1.955, 3, SINGLE): 0.5}


def moved(mixture, by_ppm):
    """With every signal of these compounds moved."""
    return {
        (ppm + by_ppm, protons, tuple(lines.items())): mm
        for name, mm in mixture.items()
        for ppm, protons, lines in SIGNALS[name]
    }


def with_library(spectra, names, **settings):
    library = library_table([signal for signal in urine_library() if signal.metabolite in names])
    table = run_node("quantify_metabolites", spectra, library, **settings)["results"]
    return table.to_pandas().set_index("metabolite")


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(-0.04, 0.04))
def test_a_moved_standard_changes_no_concentration(offset_ppm):
    run = quantify(spectra_of([moved(URINE, offset_ppm)]))
    assert_finds(run["results"].to_pandas().set_index("metabolite"), URINE, 0.06)
    assert run["samples"]["library_offset_ppm"][0].as_py() == pytest.approx(offset_ppm, abs=0.002)


def test_one_stray_peak_is_no_offset():
    run = quantify(spectra_of([{(1.9, 3, SINGLE): 1}]))
    assert run["samples"]["library_offset_ppm"].to_pylist() == [None]


@pytest.mark.parametrize(("methyl_ppm", "methylene_ppm"), [(3.029, 4.035), (3.085, 4.16), (3.055, 4.095)])
def test_creatinine_is_followed_where_its_two_signals_agree(methyl_ppm, methylene_ppm):
    others = {name: mm for name, mm in URINE.items() if name != "Creatinine"}
    run = quantify(spectra_of([{**others, (methyl_ppm, 3, SINGLE): 8, (methylene_ppm, 2, SINGLE): 8}]))
    assert_finds(run["results"].to_pandas().set_index("metabolite"), {"Creatinine": 8, "Creatine": 0.3}, 0.1)
    assert run.warnings == []


def test_two_peaks_of_different_amounts_are_not_taken_for_creatinine_and_the_urine_is_named():
    run = quantify(spectra_of([URINE, URINE, {"Alanine": 1, (3.085, 3, SINGLE): 8, (4.16, 2, SINGLE): 1}]))
    assert (
        run["results"].to_pandas().query("sample_id == 's3' and metabolite == 'Creatinine'")["flag"].item()
        == "below_limit"
    )
    assert "Creatinine, which all urine holds, was not found for certain in 1 sample: 's3'" in run.warnings[0]


def test_a_blank_needs_no_creatinine():
    assert quantify(spectra_of([URINE, {"Acetate": 0.1}], sample_type=["sample", "blank"])).warnings == []


def test_the_upper_limit_covers_an_unassigned_peak_that_could_be_the_compound():
    table = results(spectra_of([{"Creatinine": 5, (8.44, 1, SINGLE): 2}]))
    formate = table.loc["Formate"]
    assert formate["flag"] == "below_limit"
    assert 2 < formate["upper_95_mm"] < 6
    assert formate["candidate_ppm"] == pytest.approx(8.44, abs=0.001)
    assert table["upper_95_mm"]["Glycine"] < 0.01


def test_a_lone_signal_that_has_titrated_is_found_but_not_vouched_for():
    table = results(spectra_of([{"Creatinine": 5, (1.965, 3, SINGLE): 2}]))
    assert_finds(table, {"Acetate": 2})
    assert table["flag"]["Acetate"] == "overlapped"


def test_a_compound_is_ok_only_with_its_other_signals():
    quartet = (4.117, 1, ((-10.4, 0.125), (-3.465, 0.375), (3.465, 0.375), (10.4, 0.125)))
    whole, part = (results(spectra_of([{"Lactate": 2, quartet: mm}])).loc["Lactate"] for mm in (2, 0))
    assert (whole["flag"], part["flag"]) == ("ok", "signals_disagree")
    assert part["reason"] == "Its signal at 4.12 ppm is missing."
    assert part["lower_95_mm"] == 0


def test_a_signal_whose_look_alike_the_library_lacks_needs_a_second_one():
    methyl = (2.286, 3, SINGLE)
    alone, both = (
        with_library(spectra_of([{methyl: 1, (3.454, 2, SINGLE): mm}]), ["Acetoacetate"]).loc["Acetoacetate"]
        for mm in (4, 1)
    )
    assert "p-Cresol glucuronide, which the library lacks" in alone["reason"]
    assert (alone["flag"], both["flag"]) == ("overlapped", "ok")


def test_a_lone_signal_that_was_never_seen_in_real_urine_is_not_ok_and_says_so():
    orotate = with_library(spectra_of([{(6.196, 1, SINGLE): 1}]), ["Orotate"]).loc["Orotate"]
    assert (orotate["flag"], orotate["validation"]) == ("overlapped", "published shifts only")


def test_an_added_compound_calibrates_where_there_is_no_tsp():
    spectra = spectra_of([{**URINE, (6.02, 2, SINGLE): 2 / 0.9}], tsp_width_hz=0)
    standard = {"calibration": "standard", "standard_name": "maleate", "standard_mm": 2}
    table = with_library(spectra, [*URINE, "Maleate"], **standard)
    assert_finds(table, URINE, 0.06)
    assert (table["flag"]["Creatinine"], table["calibration"]["Creatinine"]) == ("ok", "standard")
    with pytest.raises(UserError, match="The standard 'maleate' is not among"):
        with_library(spectra, URINE, **standard)


def test_the_standard_is_no_result_and_a_sample_without_it_gets_none():
    run = quantify(spectra_of([URINE, {"Creatinine": 5}]), calibration="standard", standard_mm=0.18)
    assert "Formate" not in run.dataset.variable_ids[run.dataset.included]
    assert set(run["results"].to_pandas().query("sample_id == 's2'")["reason"]) == {"It has no peak of Formate."}


def test_a_standard_that_has_not_relaxed_is_made_up_for():
    spectra = spectra_of([URINE], repetition_time_s=[3.0])
    assert_finds(results(spectra, standard_t1_s=3), {"Creatinine": 8 * (1 - np.exp(-1))})
    assert "repetition_time_s" in quantify(spectra_of([URINE]), standard_t1_s=3).warnings[0]


def test_without_its_t1_the_interval_still_holds_the_truth_behind_a_saturated_standard():
    spectra = spectra_of([URINE], repetition_time_s=[4.0])
    saturated = spectra.values.copy()
    saturated[:, spectra.variables["ppm"].to_numpy() < 0.3] *= 1 - np.exp(-4 / 3.2)
    creatinine = results(spectra.with_values(saturated)).loc["Creatinine"]
    assert creatinine["concentration_mm"] > 1.3 * 8
    assert creatinine["lower_95_mm"] < 8


def test_a_small_peak_is_not_vouched_for_where_a_large_one_may_have_gone_to_the_wrong_compound():
    on_sarcosine = (2.746, 6, SINGLE)
    spectra = spectra_of([{(2.726, 6, SINGLE): 0.1, on_sarcosine: 2}])
    dimethylamine = with_library(spectra, ["Dimethylamine", "Sarcosine"]).loc["Dimethylamine"]
    assert dimethylamine["flag"] == "overlapped"
    assert dimethylamine["upper_95_mm"] > 2


def test_a_value_changes_smoothly_as_an_unknown_shoulder_grows():
    shoulders_mm = np.linspace(0.02, 0.3, 29)
    spectra = spectra_of([{"Formate": 1, (8.4645, 1, SINGLE): mm} for mm in shoulders_mm])
    found_mm = with_library(spectra, ["Formate"])["concentration_mm"].to_numpy()
    assert np.abs(np.diff(found_mm)).max() < 0.03
    assert found_mm == pytest.approx(1, abs=0.15)


def corrected(tmp_path, rows, method="fit"):
    (tmp_path / "corrections.csv").write_text("Sample;Compound;Shift\n" + rows, encoding="utf-8")
    return quantify(spectra_of([MOVED_ACETATE] * 2), corrections_path=str(tmp_path / "corrections.csv"), method=method)


@pytest.mark.parametrize("method", ["fit", "kimble"])
def test_a_correction_moves_one_fit_and_is_on_record(tmp_path, method):
    run = corrected(tmp_path, "s2;acetate;1,956\nabsent;Acetate;1,95\n", method)
    acetate = run["results"].to_pandas().query("metabolite == 'Acetate'")
    assert acetate["concentration_mm"].tolist() == pytest.approx([0.1, 0.5], rel=0.06)
    assert acetate["corrected"].tolist() == [False, True]
    assert "not here: 'absent'" in run.warnings[0]
    assert "set by inspection" in run.result.methods


def test_a_corrected_signal_alone_quantifies_its_compound(tmp_path):
    (tmp_path / "corrections.csv").write_text("sample_id,metabolite,ppm\ns1,Creatinine,3.049\n", encoding="utf-8")
    spectra = spectra_of([{(3.049, 3, SINGLE): 5}])
    creatinine = results(spectra, corrections_path=str(tmp_path / "corrections.csv")).loc["Creatinine"]
    assert creatinine["concentration_mm"] == pytest.approx(5, rel=0.05)
    assert creatinine["reason"] == "Its signal at 4.06 ppm is missing."


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("s1;Acetat;1,95", "names 'Acetat', which the library lacks"),
        ("s1;Acetate;19,5", "fits no signal by which Acetate is quantified"),
        ("s1;Acetate;", "needs a sample, a metabolite and a shift"),
        ("s1;Acetate;1,95\ns1;Acetate;1,96", "Line 3 .* gives a second shift"),
    ],
)
def test_a_bad_correction_is_named(tmp_path, rows, message):
    with pytest.raises(UserError, match=message):
        corrected(tmp_path, rows + "\n")
