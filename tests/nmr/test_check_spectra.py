import numpy as np
import pytest

from metabonodes.errors import UserError
from tests.simulated_fids import LINES
from tests.support import make_dataset, run_node

PPM = np.linspace(10, -0.5, 21_001)


def spectrum(width_hz=1.0, phase_deg=0.0, lines=LINES):
    distances = (PPM[:, None] - np.array(list(lines))) * 600 / (width_hz / 2)
    shape = (np.array(list(lines.values())) / width_hz / (1 + 1j * distances)).sum(axis=1)
    return (shape * np.exp(1j * np.radians(phase_deg))).real + np.random.default_rng(1).normal(0, 1e-4, len(PPM))


def check(spectra, **settings):
    return run_node("check_spectra", make_dataset(spectra, variables={"ppm": PPM}), **settings)


def test_each_fault_is_measured_and_raises_its_own_flag():
    water = LINES | {4.8: 2 * sum(LINES.values())}
    lifted = spectrum() + 0.25 * spectrum()[(PPM > -0.08) & (PPM < 9.58) & (np.abs(PPM - 4.75) > 0.35)].mean()
    run = check([spectrum(), spectrum(width_hz=2.5), spectrum(lines=water), lifted, spectrum(phase_deg=12)])
    rows = run["samples"].to_pylist()
    assert [row["quality_issues"] for row in rows[:4]] == [None, "line width", "water", "baseline"]
    assert [row["quality_ok"] for row in rows] == [True, False, False, False, False] and rows[4]["bad_phase"]
    assert rows[1]["unbroadened_width_hz"] == pytest.approx(2.5, abs=0.1)
    assert rows[2]["water_percent"] == pytest.approx(200, rel=0.03)
    assert rows[3]["baseline_percent"] == pytest.approx(100 * 0.25 / 1.25, abs=2)
    assert rows[4]["phase_error_deg"] == pytest.approx(12, abs=1)
    assert "4 of 5 spectra failed" in run.warnings[0]


def test_line_broadening_is_not_held_against_the_shim():
    dataset = make_dataset([spectrum(width_hz=2.0)], {"line_broadening_hz": [1.0]}, {"ppm": PPM})
    assert run_node("check_spectra", dataset)["samples"]["quality_ok"].to_pylist() == [True]


def test_what_cannot_be_measured_is_missing_and_an_empty_spectrum_fails():
    without_tsp = spectrum(lines={shift: protons for shift, protons in LINES.items() if shift})
    run = check([without_tsp, np.full(len(PPM), np.nan), np.zeros(len(PPM))])
    assert run["samples"]["bad_line_width"].to_pylist() == [None] * 3
    assert run["samples"]["quality_issues"].to_pylist() == [None, "no signal", "no signal"]
    assert "line width was not checked in 's1'" in run.warnings[1]


def test_a_range_that_was_filtered_out_raises_no_false_flag():
    dataset = make_dataset([spectrum()], variables={"ppm": PPM}).take_variables((PPM < 4.3) | (PPM > 5.2))
    (row,) = run_node("check_spectra", dataset)["samples"].to_pylist()
    assert row["quality_ok"] and row["water_percent"] is None


def test_bins_are_refused():
    with pytest.raises(UserError, match="before any binning"):
        run_node("check_spectra", make_dataset([spectrum()[::80]], variables={"ppm": PPM[::80]}))
