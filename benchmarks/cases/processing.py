"""The steps from a feature table to a finished matrix, on a simulated study with about 8 % of gaps."""

from functools import partial

import numpy as np

from benchmarks.benchmark import Benchmark
from benchmarks.inputs import NodeContender, load_tables, save_tables
from metabonodes.dataset import Dataset
from metabonodes.examples.feature_simulation import simulate_study
from metabonodes.examples.ms_feature_table import table_workflow, write_study
from metabonodes.workflow.runner import run_workflow

_PEER_FEATURES, _KNN_FEATURES = 100, 1000


def _study(n_injections, n_features, batch_size=100):
    study = simulate_study(n_injections, n_features, max(1, n_injections // batch_size))
    return study, f"{n_injections:,} injections x {n_features:,} features"


def _save(folder, n_injections, n_features, batch_size=100):
    study, size = _study(n_injections, n_features, batch_size)
    save_tables(folder, study.dataset.to_tables())
    return size


def more_samples(folder, scale):
    return _save(folder, 200 * scale, 5000)


def more_features(folder, scale):
    return _save(folder, 200, 5000 * scale)


def like_mtbls79(folder, scale):
    return _save(folder, 176 * scale, 2500, batch_size=22)


def study_samples_only(n_features, folder, scale):
    study, _ = _study(240 * scale, n_features)
    dataset = study.dataset.take_samples(np.isin(study.dataset.sample_types, ["sample"]))
    dataset = dataset.take_variables(np.isnan(dataset.values).mean(axis=0) < 0.5)
    save_tables(folder, dataset.to_tables())
    return "{:,} samples x {:,} features".format(*dataset.values.shape)


def files(wide, folder, scale):
    study, size = _study(200, 5000 * scale) if wide else _study(200 * scale, 5000)
    write_study(study, folder)
    return size


def whole_workflow(folder):
    def run():
        for path in (folder / "results").glob("*"):
            path.unlink()
        largest = []
        for step in run_workflow(table_workflow(), folder):
            largest = largest or step.result.tables
        return largest

    return run


def _logs(folder):
    return np.log(Dataset.from_tables(*load_tables(folder)).values)


def one_pass(folder):
    """A floor: the logarithm of every value, and each feature's median."""
    values = Dataset.from_tables(*load_tables(folder)).values
    return lambda: np.sort(np.log(values), axis=0)


def _sequence(dataset):
    from metabonodes.processing.drift.sequence import Sequence

    batch = np.unique(np.array(dataset.samples["batch"]), return_inverse=True)[1]
    qcs, order = dataset.sample_types == "qc", np.array(dataset.samples["injection_order"], dtype=float)
    return Sequence(batch, order, qcs, dataset.sample_types == "sample", qcs)


def loess_fit(folder):
    from metabonodes.processing.drift.loess import fit_loess

    dataset = Dataset.from_tables(*load_tables(folder))
    return partial(fit_loess, dataset.values, _sequence(dataset), np.ones(len(dataset.values), dtype=bool))


def statsmodels_lowess(folder):
    """One robust fit for each feature and batch, without the five more that measure the held-out RSD."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    dataset = Dataset.from_tables(*load_tables(folder))
    sequence, logs = _sequence(dataset), np.log(dataset.values[:, :_PEER_FEATURES])
    batches = list(zip(sequence.batches, sequence.references, strict=True))

    def run():
        with np.errstate(all="ignore"):
            for feature in logs.T:
                for rows, qcs in batches:
                    if np.isfinite(feature[qcs]).sum() > 2:
                        lowess(feature[qcs], sequence.order[qcs], xvals=sequence.order[rows])
        return dataset.values.shape[1] / _PEER_FEATURES

    return run


def iterative_forest(folder):
    """Like ours: 100 trees, and the square root of the features at each split. One of its five rounds is run."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    forest = RandomForestRegressor(100, max_features="sqrt", min_samples_split=4, random_state=1)
    imputer, logs = IterativeImputer(forest, max_iter=1, tol=1e9, skip_complete=True), _logs(folder)

    def run():
        imputer.fit_transform(logs)
        return 5.0

    return run


def knn_imputer(folder):
    from sklearn.impute import KNNImputer

    logs = _logs(folder)

    def run():
        KNNImputer(n_neighbors=10).fit_transform(logs[:, :_KNN_FEATURES])
        return logs.shape[1] / _KNN_FEATURES

    return run


_FLOOR = {"logs and one sort": one_pass}
_NODES = {
    "filter_by_qc": (NodeContender("filter_by_qc"), _FLOOR),
    "filter_by_blanks": (NodeContender("filter_by_blanks"), _FLOOR),
    "correct_drift": (NodeContender("correct_drift"), {"statsmodels lowess, one fit": statsmodels_lowess}),
    "correct_drift_correlated": (NodeContender("correct_drift", method="correlated"), _FLOOR),
    "correct_batches": (NodeContender("correct_batches"), _FLOOR),
    "impute": (NodeContender("impute"), _FLOOR),
    "impute_left_censored": (NodeContender("impute", method="left_censored"), _FLOOR),
    "impute_knn": (NodeContender("impute", method="knn"), {"scikit-learn KNNImputer": knn_imputer}),
}
_WIDE = ("filter_by_qc", "correct_drift", "correct_batches", "impute", "impute_knn")

BENCHMARKS = [
    *(Benchmark(name, more_samples, ours, peers) for name, (ours, peers) in _NODES.items()),
    *(Benchmark(f"{name}_wide", more_features, *_NODES[name], scales=(10,)) for name in _WIDE),
    Benchmark(
        "drift_loess_fit",
        like_mtbls79,
        loess_fit,
        {"statsmodels lowess": statsmodels_lowess},
        "at least 20 times faster than statsmodels",
    ),
    Benchmark(
        "impute_forest",
        partial(study_samples_only, 100),
        NodeContender("impute", method="random_forest", estimate_error=False, worker_count=1),
        {"scikit-learn IterativeImputer, 5 rounds": iterative_forest},
        "under half the time of IterativeImputer",
        scales=(1,),
    ),
    Benchmark("table_workflow", partial(files, False), whole_workflow, {}),
    Benchmark("table_workflow_wide", partial(files, True), whole_workflow, {}, scales=(10,)),
]
