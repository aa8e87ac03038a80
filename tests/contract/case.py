"""What the contract suite needs to run a node: each has a module in `cases` with `make_case(folder) -> Case`."""

from dataclasses import dataclass, field

import numpy as np

from tests.support import make_dataset


@dataclass
class Case:
    """Small inputs (tables, in port order) and settings on which the node does its usual work within a second."""

    inputs: tuple = ()
    settings: dict = field(default_factory=dict)


def feature_study(n_features=12):
    """38 injections in two batches, with QCs, blanks, a dilution series, two groups, drift and a few gaps."""
    random = np.random.default_rng(7)
    kinds = ["blank", *["qc", "sample", "sample"] * 5, "qc"] * 2 + ["dilution"] * 4
    n = len(kinds)
    groups = [("case", "control")[i % 2] if kind == "sample" else None for i, kind in enumerate(kinds)]
    dilution = [None] * (n - 4) + [12.5, 25.0, 50.0, 100.0]
    amount = np.array(
        [0.01 if kind == "blank" else (share or 100) / 100 for kind, share in zip(kinds, dilution, strict=True)]
    )
    spread = np.where(np.array(kinds) == "sample", 0.3, 0.03)[:, None]
    logs = random.uniform(8, 13, n_features) + spread * random.normal(size=(n, n_features))
    logs += 0.005 * np.arange(n)[:, None]
    logs[np.array(groups) == "case", :3] += 1
    values = amount[:, None] * np.exp(logs)
    values[[2, 5, 20], [4, 5, 4]] = np.nan
    samples = {
        "sample_type": kinds,
        "batch": ["A"] * 17 + ["B"] * (n - 17),
        "injection_order": np.arange(1, n + 1, dtype=np.int64),
        "group": groups,
        "dilution": dilution,
        "age": random.uniform(20, 70, n),
        "factor": random.uniform(0.5, 2, n),
    }
    variables = {"mz": np.linspace(118.0863, 480.2, n_features), "rt_s": np.linspace(30, 600, n_features)}
    return make_dataset(values, samples, variables)


def spectra_study():
    """8 spectra of 4,096 points with a reference peak, water and a few signals that move a little."""
    random = np.random.default_rng(7)
    ppm = np.linspace(10, -0.5, 4096)
    centres = np.array([0.0, 1.33, 1.48, 2.55, 3.05, 4.06, 4.8, 7.56, 7.84, 8.46])
    shifted = centres + (centres > 0) * random.normal(0, 0.003, (8, len(centres)))
    heights = random.uniform(50, 200, shifted.shape)
    values = (heights[..., None] / (1 + ((ppm - shifted[..., None]) / 0.005) ** 2)).sum(axis=1)
    samples = {"sample_type": ["sample"] * 8, "group": ["case", "control"] * 4}
    return make_dataset(values + random.normal(0, 0.1, values.shape), samples, {"block": ["1d"] * len(ppm), "ppm": ppm})
