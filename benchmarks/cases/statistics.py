"""Normalisation and statistics, beside NumPy floors and the usual libraries."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.benchmark import Benchmark, Contender
from benchmarks.inputs import NodeContender, load_tables, save_tables
from metabonodes.dataset import Dataset
from metabonodes.tables import number_column

_PEER_VARIABLES = 1000


def _study(n_samples: int, n_variables: int, spectra: bool = False, gaps: float = 0) -> Callable[[Path, int], str]:
    def prepare(folder: Path, scale: int) -> str:
        random, n = np.random.default_rng(0), n_samples * scale
        patterns = random.normal(size=(4, n_variables)) * [[0.5], [0.4], [0.3], [0.1]]
        amounts = random.normal(size=(n, 4))
        values = np.empty((n, n_variables))
        for row, amount in zip(values, amounts, strict=True):
            row[:] = 20 + amount @ patterns + random.normal(size=n_variables)
            row[random.random(n_variables) < gaps] = np.nan
        samples = {
            "sample_id": [f"s{index}" for index in range(n)],
            "group": np.where(amounts[:, 3] > 0, "case", "control"),
            "time": amounts[:, 3],
            "age": random.uniform(20, 70, n),
        }
        variables = {"variable_id": [f"v{index}" for index in range(n_variables)]}
        axis = {"block": ["1d"] * n_variables, "ppm": np.linspace(10, -0.5, n_variables)} if spectra else {}
        save_tables(folder, Dataset(pa.table(samples), pa.table(variables | axis), values).to_tables())
        return f"{n:,} x {n_variables:,}" + (f", {gaps:.0%} missing" if gaps else "")

    return prepare


def _peer(work: Callable[[Dataset], object]) -> Contender:
    def contender(folder: Path) -> Callable[[], object]:
        dataset = Dataset.from_tables(*load_tables(folder))
        # Loading the peer's library must not be timed, least of all where the time is then multiplied.
        work(dataset.take_samples(np.arange(30)).take_variables(np.arange(30)))
        return lambda: work(dataset)

    return contender


def _centre_and_multiply(dataset: Dataset) -> None:
    centred = dataset.values - dataset.values.mean(axis=0)
    centred[:, 0].copy() @ centred


def _statsmodels_loop(*predictors: str) -> Callable[[Dataset], float]:
    def work(dataset: Dataset) -> float:
        from statsmodels.api import OLS, add_constant

        columns = {name: number_column(dataset.samples, name) for name in ("time", "age")}
        columns["group"] = columns["time"] > 0
        design = add_constant(np.column_stack([columns[name] for name in predictors]) * 1.0)
        some = dataset.values.T[:_PEER_VARIABLES]
        for column in some:
            fit = OLS(column, design, missing="drop").fit()
            fit.pvalues, fit.conf_int()
        return dataset.values.shape[1] / len(some)

    return work


def _scikit_learn_pca(dataset: Dataset) -> None:
    from sklearn.decomposition import PCA
    from sklearn.preprocessing import scale

    PCA(5, svd_solver="full").fit(scale(np.nan_to_num(dataset.values, nan=20)))


def _scikit_learn_pls(dataset: Dataset) -> float:
    from sklearn.cross_decomposition import PLSRegression
    from sklearn.model_selection import cross_val_predict

    cross_val_predict(PLSRegression(5), dataset.values, (number_column(dataset.samples, "time") > 0) * 1.0, cv=7)
    return 201.0  # the true response and 200 shuffled ones


def _scipy_mann_whitney(dataset: Dataset) -> None:
    from scipy.stats import mannwhitneyu

    is_case = number_column(dataset.samples, "time") > 0
    mannwhitneyu(dataset.values[is_case], dataset.values[~is_case])


def _scipy_linkage(dataset: Dataset) -> None:
    from scipy.cluster.hierarchy import linkage

    linkage(dataset.values, "average")


def _median_quotients(dataset: Dataset) -> None:
    np.median(dataset.values / np.median(dataset.values, axis=0), axis=1)


_REGRESSION = NodeContender("volcano", design="regression", covariates="age")
_FIFTY_TIMES = "at least 50 times faster than statsmodels"
_ONE_SVD = {"scikit-learn, one full SVD and no Q2": _peer(_scikit_learn_pca)}

BENCHMARKS = [
    Benchmark(
        "stocsy",
        _study(1000, 65_536, spectra=True),
        NodeContender("stocsy"),
        {"centring and one matrix-vector pass": _peer(_centre_and_multiply)},
        "within 3 times the floor",
        scales=(1,),
    ),
    Benchmark(
        "volcano",
        _study(1000, 20_000),
        NodeContender("volcano"),
        {"statsmodels loop": _peer(_statsmodels_loop("group"))},
        _FIFTY_TIMES,
        scales=(1,),
    ),
    Benchmark(
        "volcano_regression",
        _study(1000, 20_000),
        _REGRESSION,
        {"statsmodels loop": _peer(_statsmodels_loop("time", "age"))},
        _FIFTY_TIMES,
        scales=(1,),
    ),
    Benchmark(
        "volcano_gaps",
        _study(1000, 20_000, gaps=0.1),
        _REGRESSION,
        {"statsmodels loop": _peer(_statsmodels_loop("time", "age"))},
        _FIFTY_TIMES,
        scales=(1,),
    ),
    Benchmark(
        "volcano_ranks",
        _study(200, 5000),
        NodeContender("volcano", test="mann_whitney"),
        {"SciPy, p-values without shifts": _peer(_scipy_mann_whitney)},
    ),
    Benchmark("pca", _study(1000, 5000), NodeContender("pca"), _ONE_SVD, "with Q2 within 10 s", scales=(1,)),
    Benchmark("pca_cohort", _study(200, 5000), NodeContender("pca"), _ONE_SVD),
    Benchmark("pca_gaps", _study(200, 5000, gaps=0.1), NodeContender("pca"), _ONE_SVD),
    Benchmark(
        "pls",
        _study(200, 5000),
        NodeContender("pls"),
        {"scikit-learn, 7 folds and 200 permutations": _peer(_scikit_learn_pls)},
    ),
    Benchmark(
        "hca",
        _study(200, 5000),
        NodeContender("hca"),
        {"SciPy, samples only": _peer(_scipy_linkage)},
        "quadratic in samples",
    ),
    Benchmark(
        "pqn_factors",
        _study(400, 32_768, spectra=True),
        NodeContender("pqn_factors"),
        {"two NumPy medians": _peer(_median_quotients)},
    ),
]
