"""What a benchmark is. Each module of `benchmarks/cases` lists its own in `BENCHMARKS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

# Loads its inputs from the folder, untimed, and returns the call to be timed. Each runs in a process of its own.
Contender = Callable[[Path], Callable[[], object]]


@dataclass(frozen=True)
class Benchmark:
    """`prepare(folder, scale)` makes the inputs at `scale` times the usual size, and says that size in words.

    A peer that is too slow for all the input may do a part: its timed call then returns the float by which its times
    are to be multiplied. If our call returns Arrow tables, their size counts for the memory bound, as does that of
    the `.arrow` files that it loaded with `benchmarks.inputs.load_tables`.
    """

    name: str
    prepare: Callable[[Path, int], str]
    ours: Contender
    peers: Mapping[str, Contender]
    target: str = ""
    scales: tuple[int, ...] = (1, 10)
