import numpy as np
import pandas as pd
import pytest

from metabonodes.errors import UserError
from tests.support import run_node

PPM = np.linspace(4, -0.4, 3001)
NAMES = ["007", "a/b #2"]


def peaks(ppm):
    return np.array([[1.0], [2.0]]) * sum(100 / (1 + ((ppm - shift) / 0.008) ** 2) for shift in (0, 1.33, 3.05))


FRAME = pd.DataFrame(peaks(PPM), pd.Index(NAMES, name="Sample"), pd.Index(PPM.round(4), name="ppm"))


def read(path, **settings):
    experiments = run_node("find_experiments", path=str(path))["experiments"]
    return run_node("import_nmr", experiments, high_ppm=3.9, low_ppm=-0.3, step_ppm=0.001, **settings)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("rows.csv", FRAME.to_csv),
        ("columns.csv", FRAME.T.to_csv),
        ("rising.tsv", lambda path: FRAME.T[::-1].to_csv(path, sep="\t")),
        ("german.csv", lambda path: FRAME.T.to_csv(path, sep=";", decimal=",", encoding="utf-16")),
        ("from_r.csv", lambda path: FRAME.T.reset_index().to_csv(path)),
        ("described.csv", lambda path: FRAME.add_suffix(" ppm").assign(group="case").to_csv(path)),
        ("ppm_last.csv", lambda path: FRAME.T.assign(ppm=PPM).to_csv(path, index=False)),
        ("columns.xlsx", FRAME.T.to_excel),
    ],
)
def test_spectra_in_rows_or_columns_come_onto_the_axis(tmp_path, name, save):
    save(tmp_path / name)
    dataset = read(tmp_path / name).dataset
    assert dataset.sample_ids.tolist() == NAMES
    assert dataset.values == pytest.approx(peaks(dataset.variables["ppm"].to_numpy()), abs=1)


def test_a_folder_of_two_column_exports_is_a_study(tmp_path):
    for name, values in zip(["s2", "s10"], peaks(PPM), strict=True):
        np.savetxt(tmp_path / f"{name}.txt", np.column_stack([PPM + 0.05, values]), delimiter="\t")
    (tmp_path / "samples.csv").write_text("sample,age\n" + "".join(f"{n},50\n" for n in range(400)))
    run = read(tmp_path / "samples.csv")
    assert run.dataset.sample_ids.tolist() == ["s2", "s10"]
    assert run["samples"]["reference_shift_ppm"].to_pylist() == pytest.approx([-0.05] * 2, abs=1e-4)


def test_a_range_that_was_cut_out_stays_missing(tmp_path):
    FRAME.loc[:, (PPM < 2) | (PPM > 2.5)].to_csv(tmp_path / "cut.csv")
    dataset = read(tmp_path / "cut.csv").dataset
    ppm, missing = dataset.variables["ppm"].to_numpy(), np.isnan(dataset.values[0])
    assert [ppm[missing].min(), ppm[missing].max()] == pytest.approx([2, 2.5], abs=0.004)
    assert dataset.values[:, ~missing] == pytest.approx(peaks(ppm[~missing]), abs=2.5)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (FRAME.rename(index={"007": NAMES[1]}), "more than once"),
        (FRAME.T.rename(index={FRAME.columns[900]: 9.9}), "out of order"),
        (FRAME.T.rename(index={4.0: "n/a"}), "'n/a' among its ppm values"),
        (FRAME.rename(columns={-0.4: "(0.4)"}), "among its ppm values"),
        (FRAME.astype(object).mask(FRAME > 199, "high"), "'high', which is not a number"),
    ],
)
def test_a_faulty_table_is_refused_with_the_cause(tmp_path, frame, words):
    frame.to_csv(tmp_path / "bad.csv")
    with pytest.raises(UserError, match=words):
        read(tmp_path / "bad.csv")


def test_a_guessed_encoding_and_a_cut_off_last_line_are_each_warned_of_once(tmp_path):
    text = FRAME.rename(index={"007": "Müller"}).to_csv()
    (tmp_path / "spectra.csv").write_bytes(text[:-5].encode("cp1252"))
    encoding, cut_off = read(tmp_path / "spectra.csv").warnings
    assert "does not state its encoding" in encoding and "cut off" in cut_off
