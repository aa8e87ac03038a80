"""Reading and writing feature tables, beside pandas."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.benchmark import Benchmark
from benchmarks.inputs import NodeContender, load_tables, save_tables
from metabonodes.dataset import Dataset
from metabonodes.formats.features.text_writer import write_text


def _study(n_samples: int, n_features: int) -> Dataset:
    random = np.random.default_rng(1)
    logs = random.uniform(7, 15, n_features) + random.normal(0, 0.5, (n_samples, n_features))
    values = np.where(random.random(logs.shape) < 0.1, np.nan, np.exp(logs).round(3))
    variables = {
        "variable_id": [f"FT{index:05}" for index in range(n_features)],
        "mz": random.uniform(70, 1000, n_features).round(5),
        "rt_s": random.uniform(20, 900, n_features).round(2),
    }
    return Dataset(pa.table({"sample_id": [f"S{index:04}" for index in range(n_samples)]}), pa.table(variables), values)


def _prepare(folder: Path, scale: int, *, grow: str = "samples", in_rows: bool = False) -> str:
    n_samples, n_features = (200 * scale, 5000) if grow == "samples" else (200, 5000 * scale)
    study = _study(n_samples, n_features)
    if in_rows:
        write_text(folder / "table.csv", study.samples, ",", names=list(study.variable_ids), values=study.values)
    else:
        names = list(study.sample_ids)
        write_text(folder / "table.csv", study.variables, ",", missing="NA", names=names, values=study.values.T)
    save_tables(folder, study.to_tables())
    return f"{n_samples:,} samples x {n_features:,} features"


def _pandas_read(folder: Path) -> Callable[[], object]:
    import pandas as pd

    return lambda: pd.read_csv(folder / "table.csv", index_col=0).to_numpy()


def _pandas_write(folder: Path) -> Callable[[], object]:
    import pandas as pd

    study = Dataset.from_tables(*load_tables(folder))
    return lambda: pd.DataFrame(study.values, study.sample_ids, study.variable_ids).to_csv(folder / "pandas.csv")


def _reading(name: str, **layout: str | bool) -> Benchmark:
    ours = NodeContender("read_features", "nothing", path="table.csv")
    return Benchmark(name, partial(_prepare, **layout), ours, {"pandas.read_csv": _pandas_read})


BENCHMARKS = [
    _reading("read_features"),
    _reading("read_features_long", grow="features"),
    _reading("read_features_wide", grow="features", in_rows=True),
    Benchmark(
        "write_dataset",
        _prepare,
        NodeContender("write_dataset", path="ours.csv", overwrite=True),
        {"pandas.to_csv": _pandas_write},
    ),
]
