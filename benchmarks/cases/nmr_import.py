"""Finding, importing and checking simulated full-size urines."""

from pathlib import Path

import numpy as np
from scipy import fft

from benchmarks.benchmark import Benchmark
from benchmarks.cases.nmr_spectra import after, write_cohort
from benchmarks.inputs import NodeContender, load_tables, save_tables
from metabonodes.examples.urine_nmr import SPECTRA

_PEER_SAMPLES = 10
_POINTS = 65536


def list_cohort(folder: Path, scale: int) -> str:
    size = write_cohort(folder, scale)
    save_tables(folder, NodeContender("find_experiments", path=SPECTRA)(folder)())
    return size


def nmrglue_with_acme(folder: Path):
    """Read, remove the filter, broaden, zero-fill, transform, phase by ACME, and find TSP."""
    import nmrglue
    from nmrglue import proc_autophase, proc_base

    paths = load_tables(folder)[0]["path"].to_pylist()

    def call() -> float:
        for path in paths[:_PEER_SAMPLES]:
            parameters, fid = nmrglue.bruker.read(path, read_pulseprogram=False, read_procs=False)
            fid = nmrglue.bruker.remove_digital_filter(parameters, fid)
            fid = proc_base.em(fid, 1.0 / parameters["acqus"]["SW_h"])
            spectrum = proc_base.rev(proc_base.fft(proc_base.zf_size(fid, _POINTS)))
            real = proc_autophase.autops(spectrum, "acme", disp=False).real
            np.roll(real, -real[int(0.72 * _POINTS) : int(0.76 * _POINTS)].argmax())
        return len(paths) / _PEER_SAMPLES

    return call


def read_and_fft(folder: Path):
    files = [Path(path, "fid") for path in load_tables(folder)[0]["path"].to_pylist()]

    def call() -> None:
        for file in files:
            fft.fft(np.fromfile(file, "<i4").astype(float).view(complex), _POINTS)

    return call


def read_parameter_files(folder: Path):
    return lambda: [len(file.read_bytes()) for file in (folder / SPECTRA).glob("*/*/acqus")]


BENCHMARKS = [
    Benchmark(
        "find_experiments",
        write_cohort,
        NodeContender("find_experiments", path=SPECTRA),
        {"floor: read each acqus": read_parameter_files},
    ),
    Benchmark(
        "import_nmr",
        list_cohort,
        NodeContender("import_nmr"),
        {"nmrglue with ACME": nmrglue_with_acme, "floor: read and one FFT": read_and_fft},
        target="at least 20 times faster than nmrglue with ACME",
    ),
    Benchmark("check_spectra", after(), NodeContender("check_spectra"), {}),
]
