"""Measures one contender in this process: `python -m benchmarks.measure AREA NAME CONTENDER FOLDER`."""

import importlib
import json
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil
import pyarrow as pa

from benchmarks import inputs
from benchmarks.benchmark import Benchmark

_SAMPLE_EVERY_S = 0.05
_REPEAT_BELOW_S = 3.0


@dataclass(frozen=True)
class Measurement:
    wall_s: float
    cpu_s: float  # of this process and its workers
    peak_bytes: int  # likewise, inputs included
    table_bytes: int  # the largest input or output table


def benchmarks_of(area: str) -> dict[str, Benchmark]:
    """Those of one module of `cases`. The others stay unimported, so that their libraries do not count as memory."""
    return {benchmark.name: benchmark for benchmark in importlib.import_module(f"benchmarks.cases.{area}").BENCHMARKS}


def _cpu_s() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _memory_bytes(process: psutil.Process) -> int:
    """With its workers. The libraries that the workers have in common count once."""
    workers = [worker.memory_info() for worker in process.children(recursive=True)]
    shared = [getattr(worker, "shared", 0) for worker in workers]  # known on Linux only
    return process.memory_info().rss + sum(worker.rss for worker in workers) - sum(shared) + max(shared, default=0)


def _watch_memory(peak: list[int], stop: threading.Event) -> None:
    process = psutil.Process()
    while True:
        with suppress(psutil.Error):  # a worker may end while it is being looked at
            peak[0] = max(peak[0], _memory_bytes(process))
        if stop.wait(_SAMPLE_EVERY_S):
            return


def _timed(call: Callable[[], object]) -> tuple[float, float, float, int]:
    wall, cpu = time.perf_counter(), _cpu_s()
    returned = call()
    wall, cpu = time.perf_counter() - wall, _cpu_s() - cpu
    tables = returned if isinstance(returned, list | tuple) else ()
    table_bytes = max((table.nbytes for table in tables if isinstance(table, pa.Table)), default=0)
    return wall, cpu, returned if type(returned) is float else 1.0, table_bytes


def measure(call: Callable[[], object]) -> Measurement:
    """Memory is watched in the first call. A short call is timed again, so that imports do not count."""
    peak, stop = [0], threading.Event()
    watcher = threading.Thread(target=_watch_memory, args=(peak, stop), daemon=True)
    watcher.start()
    timings = [_timed(call)]
    stop.set()
    watcher.join()
    if timings[0][0] < _REPEAT_BELOW_S:
        timings += [_timed(call), _timed(call)]
    wall, cpu, multiplier, table_bytes = min(timings)
    return Measurement(wall * multiplier, cpu * multiplier, peak[0], max([table_bytes, *inputs.loaded_sizes]))


def main(area: str, name: str, contender: str, folder: Path) -> None:
    benchmark = benchmarks_of(area)[name]
    if contender == "ours" or contender in benchmark.peers:
        call = benchmark.peers.get(contender, benchmark.ours)(folder)
    else:
        from benchmarks.through_knime import through_knime

        call = through_knime(benchmark.ours, folder)
    (folder / "measurement.json").write_text(json.dumps(asdict(measure(call))), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], sys.argv[3], Path(sys.argv[4]))
