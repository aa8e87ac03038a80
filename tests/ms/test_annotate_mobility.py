import pyarrow as pa
import pytest

from metabonodes.errors import UserError
from tests.support import real_data, run_node

LIBRARY = """name,formula,adduct,RT (min),CCS
Palmitic acid,C16H32O2,[M-H]-,10,100
Palmitic acid,C16H32O2,[2M-H]-,10,240
Broken,C16H32O2,M-H,10,100
"""
MONOMER, DIMER = 255.23295, 511.47318


@pytest.fixture
def match(tmp_path):
    def run(rows, library=LIBRARY, **settings):
        (tmp_path / "library.csv").write_text(library)
        mz, rt_s, ccs = zip(*rows, strict=True)
        variables = pa.table({"variable_id": [f"F{i}" for i in range(len(rows))], "mz": mz, "rt_s": rt_s, "ccs": ccs})
        return run_node("annotate_mobility", variables, path=str(tmp_path / "library.csv"), **settings)

    return run


def test_time_and_cross_section_give_the_four_verdicts_and_a_limit_counts_as_inside(match):
    run = match([(MONOMER, 672, 102), (MONOMER, 673, 99), (MONOMER, 600, 102.1), (MONOMER, 400, 120)])
    assert run["annotations"]["verdict"].to_pylist() == ["identified", "ccs_only", "rt_only", "rejected"]
    assert run["annotations"]["ccs_error_percent"].to_pylist() == pytest.approx([2, -1, 2.1, 20])
    assert run["variables"]["mobility_match"].to_pylist() == [
        "Palmitic acid",
        "isomer of Palmitic acid",
        "conformer or isomer of Palmitic acid",
        None,
    ]
    assert "'Broken'" in run.warnings[0] and "taken as negative" in run.warnings[1]


@pytest.mark.parametrize(("required", "lone"), [(True, "no_monomer"), (False, "identified")])
def test_a_dimer_needs_its_monomer_beside_it(match, required, lone):
    run = match([(MONOMER, 600.0, 100), (DIMER, 600.6, 240), (DIMER, 610.0, 240)], require_monomer=required)
    assert run["annotations"]["verdict"].to_pylist() == ["identified", "identified", lone]


def test_a_missing_cross_section_never_identifies(match):
    run = match([(MONOMER, 600, float("nan"))])
    assert run["annotations"]["verdict"].to_pylist() == ["rt_only"]
    assert any("nothing counts as identified" in warning for warning in run.warnings)


def test_a_list_without_cross_sections_is_refused(match):
    with pytest.raises(UserError, match="needs a column 'CCS'"):
        match([(MONOMER, 600, 100)], "name,formula\nPalmitic acid,C16H32O2\n")


def test_the_largest_feature_of_knimets_example_is_12_hete():
    table = run_node("read_features", path=str(real_data("ms-tables/knimet/Test_LCIMMS_Eicosanoids_Features.tsv")))
    library = str(real_data("annotation/Eicosanoids_DTIMS_library.csv"))
    best = run_node("annotate_mobility", table["variables"], path=library)["annotations"].to_pylist()[0]
    assert (best["mz"], best["name"], best["adduct"], best["verdict"]) == (
        319.226,
        "(±)12-HETE",
        "M-H;1-",
        "identified",
    )
    assert best["error_ppm"] == pytest.approx(-5.85, abs=0.01)
