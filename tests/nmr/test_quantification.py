"""Quantify Metabolites on spectra computed from a formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metabonodes import value_status
from metabonodes.errors import UserError
from metabonodes.nmr.library import urine_library
from metabonodes.nmr.library_table import library_table
from metabonodes.nmr.quantification.peak_model import AREA, CENTRE, Multiplet, fit_multiplets, single_line
from tests.nmr.lorentzians import SIGNALS, spectra_of
from tests.pages import each_panel, open_page
from tests.support import run_node

URINE = {"Creatinine": 8, "Creatine": 0.3, "Alanine": 0.3, "Formate": 0.2, "Glycine": 1, "Acetate": 0.1}
URINE |= {"Betaine": 0.1, "Trimethylamine N-oxide": 0.4, "Trigonelline": 0.3, "Citrate": 2, "Hippurate": 2}
LIBRARY = library_table([signal for signal in urine_library() if signal.metabolite in (*SIGNALS, "Threonine")])
SINGLE = ((0.0, 1.0),)


def quantify(spectra, **settings):
    return run_node("quantify_metabolites", spectra, LIBRARY, **settings)


def results(spectra, sample="s1", **settings):
    return quantify(spectra, **settings)["results"].to_pandas().query("sample_id == @sample").set_index("metabolite")


def assert_finds(table, truth, tolerance=0.05):
    assert table["concentration_mm"][[*truth]].to_dict() == pytest.approx(truth, rel=tolerance)


@pytest.mark.parametrize("mhz", [500, 600, 900])
def test_overlapping_signals_are_quantified_at_any_field(mhz):
    table = results(spectra_of([URINE], mhz=mhz))
    assert_finds(table, URINE, 0.06)
    assert set(table["flag"].drop([*URINE])) == {"below_limit"}
    assert table["found_ppm"]["Formate"] == pytest.approx(8.461, abs=2e-4)


@pytest.mark.parametrize("shim", [{0: 0.6, 1.8: 0.4}, {0: 0.7, -0.7: 0.2, -1.6: 0.1}], ids=["split", "skewed"])
def test_a_bad_shim_is_learnt_from_the_reference_peak(shim):
    assert_finds(results(spectra_of([URINE], shim=shim)), URINE, 0.07)


def test_integration_finds_free_standing_signals():
    truth = {name: URINE[name] for name in ("Creatinine", "Alanine", "Formate", "Citrate", "Hippurate")}
    assert_finds(results(spectra_of([URINE]), method="kimble"), truth)


@pytest.mark.parametrize(
    ("present", "absent"),
    [
        ("Creatinine", "Creatine"),
        ("Trimethylamine N-oxide", "Betaine"),
        ("Betaine", "Trimethylamine N-oxide"),
        ("Lactate", "Threonine"),
    ],
)
def test_an_absent_compound_does_not_take_its_neighbours_peak(present, absent):
    table = results(spectra_of([{present: 5}]))
    assert_finds(table, {present: 5})
    assert table["flag"][absent] == "below_limit"


@pytest.mark.parametrize("method", ["fit", "kimble"])
def test_a_line_of_an_unknown_doublet_is_no_confident_singlet(method):
    doublet_on_acetate = (1.931, 3, ((-3.5, 0.5), (3.5, 0.5)))
    assert results(spectra_of([{doublet_on_acetate: 1}]), method=method)["flag"]["Acetate"] == "overlapped"


def test_a_drug_on_one_signal_does_not_count_and_is_flagged():
    table = results(spectra_of([{"Creatinine": 5, (3.049, 6, SINGLE): 2}]))
    assert_finds(table, {"Creatinine": 5})
    assert table["flag"]["Creatinine"] in ("signals_disagree", "overlapped")


def test_a_broad_stranger_in_place_of_a_singlet_is_flagged():
    hump = (8.462, 1, tuple((offset_hz, 0.2) for offset_hz in (-1.4, -0.7, 0, 0.7, 1.4)))
    assert results(spectra_of([{hump: 1}]))["flag"]["Formate"] in ("poor_fit", "overlapped")


def test_creatinine_that_has_exchanged_with_deuterium_is_counted():
    share = 0.15
    chd = (4.042, 2 * share * (1 - share), ((-2.6, 1 / 3), (0.0, 1 / 3), (2.6, 1 / 3)))
    mixture = {(3.049, 3, SINGLE): 5, (4.062, 2 * (1 - share) ** 2, SINGLE): 5, chd: 5}
    table = results(spectra_of([mixture]))
    assert_finds(table, {"Creatinine": 5})
    assert table["flag"]["Creatinine"] == "ok"


@pytest.mark.parametrize("apart_hz", [-0.6, 0.0, 0.6])
def test_lactate_and_threonine_in_one_peak_are_shared_out_by_their_couplings(apart_hz):
    threonine = (1.335 + apart_hz / 600, 3, ((-3.29, 0.5), (3.29, 0.5)))
    assert_finds(results(spectra_of([{"Lactate": 0.2, threonine: 0.1}])), {"Lactate": 0.2, "Threonine": 0.1}, 0.25)


def test_dss_is_recognised_and_moves_the_library():
    methylene = (0.63, 2, ((-8.0, 0.3), (0.0, 0.4), (8.0, 0.3)))
    table = results(spectra_of([{methylene: 0.4 / 0.9, (1.925 - 0.015, 3, SINGLE): 1}]))
    assert_finds(table, {"Acetate": 1})
    assert set(table["calibration"]) == {"dss"}


def test_the_reference_concentration_and_the_buffer_scale_the_result():
    assert_finds(results(spectra_of([URINE]), reference_mm=1.2, sample_fraction=0.45), {"Creatinine": 8 * 3 * 2})


def test_eretic_is_used_where_there_is_one_and_a_mixed_study_is_warned_of():
    spectra = spectra_of([URINE, URINE], eretic_factor=[2 / 600, None])
    run = quantify(spectra)
    assert run["samples"]["calibration"].to_pylist() == ["eretic", "tsp"]
    assert run.dataset.values[:, run.dataset.variable_ids == "Creatinine"].ravel() == pytest.approx([4, 8], rel=0.03)
    assert "Unlike the rest" in run.warnings[0]
    second = results(spectra, "s2", calibration="eretic")
    assert second["concentration_mm"].isna().all()
    assert set(second["reason"]) == {"It has no ERETIC factor."}


def test_without_a_reference_peak_eretic_still_serves_and_nothing_else_is_guessed():
    assert_finds(results(spectra_of([URINE], tsp_width_hz=0, eretic_factor=[1 / 600])), URINE)
    with pytest.raises(UserError, match="no ERETIC factor and no peak of TSP"):
        quantify(spectra_of([URINE], tsp_width_hz=0))


def test_a_reference_broadened_by_protein_is_warned_of_and_not_taken_as_the_line_shape():
    spectra = spectra_of([URINE], tsp_width_hz=4)
    assert "broadened" in quantify(spectra).warnings[0]
    table = results(spectra)
    assert_finds(table, URINE)
    assert "ok" not in set(table["flag"])


def test_a_reference_peak_of_unusual_size_is_warned_of():
    spectra = spectra_of([URINE] * 3)
    bound = spectra.values.copy()
    bound[1, spectra.variables["ppm"].to_numpy() < 0.3] *= 0.6
    assert quantify(spectra).warnings == []
    assert "unusually small or large in 1 sample: 's2'" in quantify(spectra.with_values(bound)).warnings[0]


def test_the_user_is_told_that_the_scale_rests_on_the_tsp_setting():
    assert "rests on your settings" in quantify(spectra_of([URINE])).notes[0]


def test_a_sample_that_could_not_be_referenced_gets_no_concentrations():
    spectra = spectra_of([URINE, URINE], eretic_factor=[1 / 600] * 2, reference=["tsp", "missing"])
    table = results(spectra, "s2")
    assert table["concentration_mm"].isna().all()
    assert set(table["flag"]) == {"not_measured"}
    assert "'s2'" in quantify(spectra).warnings[0]


def test_normalised_spectra_give_true_concentrations_and_their_factor_is_pending_again():
    normalised = run_node("apply_factors", spectra_of([URINE], eretic_factor=[1 / 600], factor=[4.0])).dataset
    assert_finds(results(normalised), {"Creatinine": 8})
    run = quantify(normalised)
    assert (run["samples"]["factor"].to_pylist(), run["samples"]["applied_factor"].to_pylist()) == ([4], [1])
    assert "normalised" in run.warnings[0]


def test_aligned_spectra_are_warned_of():
    assert "aligned" in quantify(spectra_of([URINE], alignment_shift_ppm=[0.001])).warnings[0]


def test_marked_exclusions_change_nothing():
    spectra = spectra_of([URINE])
    marked = run_node("define_excluded_areas", spectra).dataset
    assert not marked.included.all()
    assert results(marked).equals(results(spectra))


@pytest.mark.parametrize("how", ["filtered", "zeroed"])
def test_a_signal_in_a_removed_stretch_is_not_measured_rather_than_absent(how):
    spectra = spectra_of([URINE])
    kept = np.abs(spectra.variables["ppm"].to_numpy() - 3.6) > 0.1
    table = results(spectra.take_variables(kept) if how == "filtered" else spectra.with_values(spectra.values * kept))
    assert table["flag"]["Glycine"] == "not_measured"
    assert np.isnan(table["concentration_mm"]["Glycine"])
    assert_finds(table, {"Creatinine": 8})


def test_points_too_far_apart_give_no_value_that_is_ok():
    run = quantify(spectra_of([URINE], step_ppm=0.004))
    assert "too far apart" in run.warnings[0]
    assert "ok" not in run["results"]["flag"].to_pylist()


def test_the_field_is_asked_for_where_the_samples_do_not_state_it():
    spectra = spectra_of([URINE], spectrometer_mhz=[np.nan])
    with pytest.raises(UserError, match=r"'s1'.*Spectrometer frequency"):
        quantify(spectra)
    assert_finds(results(spectra, spectrometer_mhz=600), {"Alanine": 0.3})


def test_what_the_dataset_holds_below_the_limit():
    spectra = spectra_of([{"Creatinine": 5}, {"Creatinine": 5, "Formate": 0.2}])
    formate = results(spectra).loc["Formate"]
    held = {}
    for choice in ("floor", "measured", "missing"):
        dataset = quantify(spectra, below_limit=choice).dataset
        held[choice] = dataset.values[0, dataset.variable_ids == "Formate"].item()
    assert formate["detection_limit_mm"] / 2 <= held["floor"] <= formate["detection_limit_mm"]
    assert held["measured"] == formate["concentration_mm"]
    assert np.isnan(held["missing"])
    assert set(dataset.variable_ids[dataset.included]) == {"Creatinine", "Formate"}


def test_the_flags_travel_on_as_the_status_of_each_value():
    doublet_on_acetate = (1.931, 3, ((-3.5, 0.5), (3.5, 0.5)))
    dataset = quantify(spectra_of([{"Creatinine": 5, doublet_on_acetate: 1}], quality_ok=[False])).dataset
    status = dict(zip(dataset.variable_ids, dataset.status[0], strict=True))
    assert status["Creatinine"] == value_status.MEASURED
    assert status["Acetate"] == value_status.DOUBTFUL
    assert status["Formate"] == value_status.BELOW_LIMIT
    assert dataset.samples["quality_ok"].to_pylist() == [False]


def test_processes_give_the_same_as_one_thread():
    spectra = spectra_of([{"Creatinine": 1.0 + i / 4} for i in range(61)], step_ppm=0.0005)
    library = library_table([signal for signal in urine_library() if signal.metabolite == "Creatinine"])
    one, two = (run_node("quantify_metabolites", spectra, library, worker_count=count) for count in (1, 2))
    assert one["results"].equals(two["results"])


def test_the_view_puts_the_doubtful_sample_first_and_writes_the_row_that_corrects_it(browser, tmp_path):
    spectra = spectra_of([{"Acetate": 1}, {(1.955, 3, SINGLE): 0.5, "Acetate": 0.1}, {"Acetate": 2}])
    with open_page(browser, quantify(spectra).result.view, 1200, 330) as page:
        _, fits, correct = each_panel(page)
        assert fits.locator(".annotation-text").all_text_contents()[1].startswith("s2")
        x, y = correct.locator(".plot").evaluate(
            """plot => {
                const [axis, box] = [plot._fullLayout.xaxis, plot.getBoundingClientRect()];
                return [box.left + axis._offset + axis.l2p(1.955), box.top + box.height / 3];
            }"""
        )
        page.mouse.move(x, y)
        page.mouse.click(x, y)
        page.wait_for_function("document.querySelector('textarea').value.includes('s2')")
        (tmp_path / "corrections.csv").write_text(correct.locator("textarea").input_value())
    assert_finds(results(spectra, "s2", corrections_path=str(tmp_path / "corrections.csv")), {"Acetate": 0.5})


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.1, 10), st.floats(1.5, 6), st.floats(-1, 1))
def test_the_fit_recovers_two_overlapping_lines_on_a_slope(area, distance_hz, slope):
    hz = np.arange(-15, 15, 0.3)
    lines = [size / np.pi * 0.6 / ((hz - centre) ** 2 + 0.36) for size, centre in ((1, 0), (area, distance_hz))]
    limits = [[0] * 5, [1e6] * 5, [0, -9, -1, 0, 0], [np.inf, 9, 1, 0, 0]]
    starts = ([size, centre, 0, 0, 0] for size, centre in ((0.7, -0.1), (0.7 * area, distance_hz + 0.1)))
    multiplets = [Multiplet(single_line(1.0), np.array([start, *limits])) for start in starts]
    fit = fit_multiplets(hz, sum(lines) + 3 + slope * hz, np.ones(len(hz)), multiplets, np.vander(hz, 2).T, 40)
    assert fit.parameters[:, AREA] == pytest.approx([1, area], rel=1e-3)
    assert fit.parameters[:, CENTRE] == pytest.approx([0, distance_hz], abs=1e-3)
