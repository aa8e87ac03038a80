from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metabonodes.errors import UserError
from metabonodes.nmr.exclusions import Area, parse_areas
from tests.support import make_dataset, run_node


def spectrum(ppm, **columns):
    return make_dataset(np.ones((1, len(ppm))), variables={"ppm": ppm, **columns})


@pytest.mark.parametrize(
    ("typed", "area"),
    [
        ("ethanol: 1.15 to 1.22", ("ethanol", 1.15, 1.22)),
        ("ethanol 1.22-1.15 ppm", ("ethanol", 1.15, 1.22)),
        ("3-hydroxybutyrate CH3 = 1,15 \u2013 1,22", ("3-hydroxybutyrate CH3", 1.15, 1.22)),
        ("EDTA\t3.2\t3.25", ("EDTA", 3.2, 3.25)),
        ("4.5, 5", ("other", 4.5, 5)),
        ("TSP: -0.1-0.1", ("TSP", -0.1, 0.1)),
        ("edge: \u22120.2 to -0.5", ("edge", -0.5, -0.2)),
    ],
)
def test_areas_are_read_as_people_type_them(typed, area):
    assert parse_areas(f"\r\n {typed} ;") == [Area(*area)]


@pytest.mark.parametrize(
    "typed",
    [
        "water",
        "4.7",
        "4,7",
        "1 to 1",
        "1.15 -1.22",
        "1 2 3",
        "4.5 to 5 6 to 7",
        "nan to 3",
        "water: 4.5 to 5, urea: 5.5 to 6",
    ],
)
def test_an_unclear_area_is_refused_and_quoted(typed):
    with pytest.raises(UserError, match=typed):
        parse_areas(typed)


@given(st.text("0123456789.,-+: to;\nab", max_size=40))
def test_any_text_gives_areas_or_our_error(typed):
    with suppress(UserError):
        assert all(area.low_ppm < area.high_ppm for area in parse_areas(typed))


def test_presets_and_own_areas_are_labelled_in_every_block():
    ppm = [9.8, 8.0, 5.8, 5.0, 4.8, 4.59, 1.2, 0.3, 0.0]
    dataset = spectrum(ppm * 2, block=["1d"] * 9 + ["jres_inner"] * 9)
    marked = run_node("define_excluded_areas", dataset, areas="ethanol: 1.15 to 1.22")["variables"]
    labels = ["baseline", None, "urea", "water", "water", None, "ethanol", "baseline", "reference"] * 2
    assert marked["exclusion"].to_pylist() == labels
    assert marked["excluded"].to_pylist() == [label is not None for label in labels]


def test_earlier_exclusions_stay_unless_lifted():
    first = run_node("define_excluded_areas", spectrum([5.8, 4.8, 3.0]), presets="water").dataset
    for keep, labels in [(True, ["urea", "water", None]), (False, ["urea", None, None])]:
        second = run_node("define_excluded_areas", first, presets="urea", keep_earlier=keep)
        assert second["variables"]["exclusion"].to_pylist() == labels


def test_a_bin_is_excluded_if_it_reaches_into_an_area():
    bins = spectrum([5.2, 5.02, 4.5], ppm_low=[5.1, 4.94, 4.4], ppm_high=[5.3, 5.1, 4.6])
    assert run_node("define_excluded_areas", bins).dataset.included.tolist() == [True, False, True]


def test_an_area_off_the_axis_warns_and_one_over_all_of_it_is_refused():
    assert "47 to 49 ppm" in run_node("define_excluded_areas", spectrum([3.0, 2.0]), areas="47 to 49").warnings[0]
    with pytest.raises(UserError, match="every variable"):
        run_node("define_excluded_areas", spectrum([3.0, 2.0]), areas="0 to 9")
