"""JRES, alignment, bins, the overlay, and the whole urine workflow, on simulated full-size urines."""

import os
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import fft

from benchmarks.benchmark import Benchmark
from benchmarks.inputs import NodeContender, load_tables, save_tables
from metabonodes.api import run_node
from metabonodes.examples.nmr_simulation import Acquisition
from metabonodes.examples.urine_nmr import SAMPLE_SHEET, SPECTRA, urine_workflow
from metabonodes.examples.urine_simulation import Simulation, draw_cohort, write_urines
from metabonodes.tables import TEXT, take_rows, with_columns
from metabonodes.workflow.results import run_to_folder

USUAL_SAMPLES = 400
FFT_POINTS = 65536
_DISTINCT_SAMPLES = 36
_PEER_SAMPLES = _DISTINCT_SAMPLES
_FLOOR_SAMPLES = 40


@cache
def _distinct_urines() -> TemporaryDirectory:
    """Simulated once for all benchmarks, and removed when the process ends."""
    folder, simulation = TemporaryDirectory(), Simulation(Acquisition())
    write_urines(Path(folder.name), draw_cohort(_DISTINCT_SAMPLES, simulation.library), simulation)
    return folder


def _size(scale: int) -> str:
    return f"{USUAL_SAMPLES * scale:,} urines of 32,768 points with a JRES of 40 x 6,144"


def _sample_ids(scale: int) -> list[str]:
    return [f"urine_{index + 1:04d}" for index in range(USUAL_SAMPLES * scale)]


def write_cohort(folder: Path, scale: int) -> str:
    """A few dozen distinct urines, repeated by hard links, and their sample sheet."""
    sources, rows = sorted(Path(_distinct_urines().name).iterdir()), ["sample_id,group,time"]
    for index, name in enumerate(_sample_ids(scale)):
        source = sources[index % len(sources)]
        for file in source.glob("*/*"):
            link = folder / SPECTRA / name / file.relative_to(source)
            link.parent.mkdir(parents=True, exist_ok=True)
            os.link(file, link)
        rows.append(f"{name},{('exercise', 'rest')[index % 2]},{index % 8 * 1.5}")
    (folder / SAMPLE_SHEET).write_text("\n".join(rows) + "\n", encoding="utf-8")
    return _size(scale)


def after(*node_ids: str):
    """A `prepare` that saves the cohort as it is after importing it and running these nodes."""

    def prepare(folder: Path, scale: int) -> str:
        samples, variables = _distinct_after(node_ids)
        ids = _sample_ids(scale)
        repeated = take_rows(samples, np.arange(len(ids)) % len(samples))
        save_tables(folder, [with_columns(repeated, {"sample_id": TEXT}, {"sample_id": ids}), variables])
        return _size(scale)

    return prepare


@cache
def _distinct_after(node_ids: tuple[str, ...]):
    if not node_ids:
        experiments = run_node("find_experiments", path=_distinct_urines().name)["experiments"]
        return run_node("import_nmr", experiments).result.tables[:2]
    samples, variables = _distinct_after(node_ids[:-1])
    outputs = run_node(node_ids[-1], samples, variables).outputs
    return outputs.get("samples", samples), outputs["variables"]


def nmrglue_with_acme(folder: Path):
    """Read, remove the filter, broaden, zero-fill, transform, phase by ACME, and find TSP."""
    import nmrglue
    from nmrglue import proc_autophase, proc_base

    paths = sorted(str(file.parent) for file in (folder / SPECTRA).glob("*/*/fid"))

    def call() -> float:
        for path in paths[:_PEER_SAMPLES]:
            parameters, fid = nmrglue.bruker.read(path, read_pulseprogram=False, read_procs=False)
            fid = nmrglue.bruker.remove_digital_filter(parameters, fid)
            fid = proc_base.em(fid, 1.0 / parameters["acqus"]["SW_h"])
            spectrum = proc_base.rev(proc_base.fft(proc_base.zf_size(fid, FFT_POINTS)))
            real = proc_autophase.autops(spectrum, "acme", disp=False).real
            np.roll(real, -real[int(0.72 * FFT_POINTS) : int(0.76 * FFT_POINTS)].argmax())
        return len(paths) / _PEER_SAMPLES

    return call


def read_and_fft(folder: Path):
    """The floor of a JRES: read, one 256 x 16,384 FFT in single precision, magnitude."""
    files = [Path(path, "ser") for path in load_tables(folder)[0]["jres_path"].to_pylist()]

    def call() -> float:
        for file in files[:_FLOOR_SAMPLES]:
            rows = (
                np.fromfile(file, "<i4").astype(np.float32).view(np.complex64).reshape(Acquisition.jres_increments, -1)
            )
            np.abs(fft.fft(fft.fft(rows, 16384), 256, axis=0))
        return len(files) / len(files[:_FLOOR_SAMPLES])

    return call


def one_fft_pass(folder: Path):
    """The floor of any cross-correlation: each spectrum transformed there and back once."""
    samples = load_tables(folder)[0]
    spectra = samples["values"].chunk(0).flatten().to_numpy().reshape(len(samples), -1)
    size = fft.next_fast_len(spectra.shape[1], real=True)

    def call() -> None:
        for spectrum in spectra:
            fft.irfft(fft.rfft(spectrum, size))

    return call


def one_pass(folder: Path):
    """The floor of anything that looks at every value."""
    values = load_tables(folder)[0]["values"].chunk(0).flatten().to_numpy()
    return lambda: [values.sum()]


def whole_workflow(folder: Path):
    """What `metabonodes run` does with the urine example, its report and result files included."""
    return lambda: run_to_folder(urine_workflow(), folder, folder / "results", overwrite=True)


_WITH_BANDS = ("project_jres", "define_excluded_areas")
_ONE_PASS = {"floor: one sum over the values": one_pass}
BENCHMARKS = [
    Benchmark(
        "project_jres",
        after(),
        NodeContender("project_jres"),
        {"floor: read and one single-precision 2D FFT": read_and_fft},
        "at most 1.2 times the floor's CPU time",
    ),
    Benchmark(
        "align_spectra", after(*_WITH_BANDS), NodeContender("align_spectra"), {"floor: one FFT and back": one_fft_pass}
    ),
    Benchmark("form_bins", after(*_WITH_BANDS), NodeContender("form_bins"), _ONE_PASS),
    Benchmark("intelligent_bins", after(*_WITH_BANDS), NodeContender("form_bins", method="intelligent"), _ONE_PASS),
    Benchmark("integrate_bins", after(*_WITH_BANDS, "form_bins"), NodeContender("integrate_bins"), _ONE_PASS),
    Benchmark("plot_spectra", after(*_WITH_BANDS, "form_bins"), NodeContender("plot_spectra"), _ONE_PASS),
    Benchmark(
        "urine_workflow",
        write_cohort,
        whole_workflow,
        {"nmrglue with ACME, import only": nmrglue_with_acme},
        "a fifth of that peer's CPU time",
    ),
]
