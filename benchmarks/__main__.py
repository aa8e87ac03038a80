"""`python -m benchmarks [NAME]... [--scale N]`: each contender in a fresh process, with its time and peak memory."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Measurement, find_benchmarks

_MB = 1e6


def measure(name: str, contender: str, folder: Path) -> Measurement:
    command = [sys.executable, "-m", "benchmarks.measure", name, contender, str(folder)]
    as_installed = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    subprocess.run(command, check=True, stdout=sys.stderr, env=as_installed)
    return Measurement(**json.loads((folder / "measurement.json").read_text(encoding="utf-8")))


def row(name: str, size: str, contender: str, measured: Measurement, remark: str) -> str:
    cells = (
        name,
        size,
        contender,
        f"{measured.wall_s:.3g}",
        f"{measured.cpu_s:.3g}",
        f"{measured.peak_bytes / _MB:.0f}",
    )
    return f"| {' | '.join(cells)} | {remark} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="run the benchmarks whose names start like this")
    parser.add_argument("--scale", type=int, help="1 for the usual size, 10 for ten times that (default: both)")
    parser.add_argument("--no-peers", action="store_true", help="measure Metabonodes alone")
    parser.add_argument("--knime", action="store_true", help="repeat each node through KNIME's Python backend")
    arguments = parser.parse_args()
    print("| Benchmark | Size | Contender | Wall s | CPU s | Peak MB | Remark |\n" + "| --- " * 7 + "|")
    for name, benchmark in find_benchmarks().items():
        if not name.startswith(tuple(arguments.names) or ""):
            continue
        usual = None
        for scale in (scale for scale in benchmark.scales if arguments.scale in (None, scale)):
            with tempfile.TemporaryDirectory() as temporary:
                folder = Path(temporary)
                size = benchmark.prepare(folder, scale)
                ours = measure(name, "ours", folder)
                remarks = [f"{ours.wall_s / usual.wall_s:.1f} x the usual time" if usual else benchmark.target]
                if ours.table_bytes:
                    remarks.append(f"memory bound {2.5 * ours.table_bytes / _MB + 500:.0f} MB")
                print(row(name, size, "Metabonodes", ours, "; ".join(filter(None, remarks))), flush=True)
                usual = usual or ours
                others = [] if arguments.no_peers else list(benchmark.peers)
                for other in others + ["through KNIME's backend"] * (
                    arguments.knime and hasattr(benchmark.ours, "node_id")
                ):
                    peer = measure(name, other, folder)
                    ratios = f"{peer.wall_s / ours.wall_s:.3g} x our wall time, {peer.cpu_s / ours.cpu_s:.3g} x our CPU"
                    print(row("", "", other, peer, ratios), flush=True)


if __name__ == "__main__":
    main()
