"""The signals by which metabolites are quantified, and the lines that each gives at any field."""

import csv
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

# The number of equivalent neighbours behind each letter of a multiplicity.
NEIGHBOURS = {"s": 0, "d": 1, "t": 2, "q": 3, "p": 4}
DEUTERIUM_TRIPLET = "1:1:1"


@dataclass(frozen=True)
class Signal:
    """One multiplet of a metabolite. `ppm` is the midpoint of its lines, found within +- `search_range_ppm`.

    `multiplicity` is one or two letters of NEIGHBOURS, split by `j_hz` and `j2_hz`, or DEUTERIUM_TRIPLET.
    `partner_ppm` is the fixed shift of the protons behind `j_hz` where they lie close enough to tilt the multiplet.
    `extra_width_hz` is how much wider than the reference peak the lines usually are.
    A signal without `quantify` is fitted only for its neighbours' sake.
    `deuterated_ppm` is where the CHD form of a CH2 lies that exchanges with D2O.
    """

    metabolite: str
    hmdb_id: str
    signal: str
    ppm: float
    search_range_ppm: float
    multiplicity: str
    j_hz: float | None
    j2_hz: float | None
    protons: float
    jres_band: str
    partner_ppm: float | None = None
    extra_width_hz: float = 0.0
    quantify: bool = True
    deuterated_ppm: float | None = None


def multiplet_lines(signal: Signal, spectrometer_mhz: float) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of a signal's lines from its midpoint in Hz (rising with ppm), and their weights, which sum to 1.

    Splitting is first order. Lines nearer to `partner_ppm` are taller, by the roof effect of a pair of spins.
    """
    if signal.multiplicity == DEUTERIUM_TRIPLET:
        return np.arange(-1, 2) * (signal.j_hz or 0.0), np.full(3, 1 / 3)
    offsets_hz, weights = np.zeros(1), np.ones(1)
    couplings = zip(signal.multiplicity, (signal.j_hz, signal.j2_hz), (signal.partner_ppm, None), strict=False)
    for letter, j_hz, partner_ppm in couplings:
        if not j_hz:
            continue
        distance_hz = np.inf if partner_ppm is None else (partner_ppm - signal.ppm) * spectrometer_mhz
        roof = np.sign(distance_hz) * j_hz / np.hypot(distance_hz, j_hz)
        for _ in range(NEIGHBOURS[letter]):
            offsets_hz = np.concatenate([offsets_hz - j_hz / 2, offsets_hz + j_hz / 2])
            weights = np.concatenate([weights * (1 - roof) / 2, weights * (1 + roof) / 2])
    distinct_hz, line = np.unique(offsets_hz.round(6), return_inverse=True)
    return distinct_hz, np.bincount(line, weights)


def urine_library() -> list[Signal]:
    """The built-in signals, for urine in phosphate buffer near pH 7 at 300 K, with TSP at 0 ppm."""
    text = files("metabonodes.nmr").joinpath("urine_library.csv").read_text(encoding="utf-8")
    numbers = ("ppm", "search_range_ppm", "j_hz", "j2_hz", "protons", "partner_ppm", "extra_width_hz", "deuterated_ppm")
    signals = []
    for row in csv.DictReader(text.splitlines()):
        cells: dict = {name: (float(cell) if cell else None) if name in numbers else cell for name, cell in row.items()}
        cells["quantify"] = row["quantify"] == "true"
        signals.append(Signal(**cells))
    return signals
