"""Testing every variable against groups or a number, with repeated samples of a subject counted once."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from metabonodes.progress import Progress, no_progress
from metabonodes.statistics import rank_tests
from metabonodes.statistics.linear_models import Design, linear_tests
from metabonodes.statistics.scaling import column_chunks, column_moments, divide
from metabonodes.statistics.spread import median
from metabonodes.statistics.univariate import Tests, welch_test

GroupTest = Literal["welch", "student", "mann_whitney", "paired", "signed_rank", "anova", "kruskal_wallis"]

RANK_TESTS = {
    "mann_whitney": rank_tests.mann_whitney,
    "signed_rank": rank_tests.signed_rank,
    "kruskal_wallis": rank_tests.kruskal_wallis,
}


@dataclass(frozen=True)
class Study:
    """The `rows` (indices) of `values` that are tested, and for each its `predictor` and `covariates`.

    The predictor is a number or a group's code from 0. With `subjects` (codes), changes within subjects are tested.
    """

    values: np.ndarray
    rows: np.ndarray
    predictor: np.ndarray
    covariates: np.ndarray
    subjects: np.ndarray | None = None

    def design(self, n_groups: int = 0) -> Design:
        """The linear model for so many groups, or with none for a regression."""
        tested = self.predictor[:, None] == np.arange(1, n_groups) if n_groups else self.predictor[:, None]
        return Design(tested, self.covariates, self.subjects)

    @property
    def row_selector(self) -> np.ndarray | slice:
        return slice(None) if len(self.rows) == len(self.values) else self.rows


@dataclass(frozen=True)
class Findings:
    """For each variable its test, its number of values, its effect in standard deviations and two group averages."""

    tests: Tests
    count: np.ndarray
    standardised: np.ndarray
    reference_average: np.ndarray
    compared_average: np.ndarray


def combine_repeats(study: Study, subjects: np.ndarray) -> tuple[Study, np.ndarray]:
    """Average the samples of a subject that share their predictor. Also gives the `rows` that cannot be used.

    If a subject has several values of the predictor, each subject serves as its own control, and those with only one
    value say nothing. Otherwise the subjects are independent. Rows come out sorted by subject, then predictor.
    """
    subject_codes = np.unique(subjects, return_inverse=True)[1]
    cells, places = np.unique(np.column_stack([subject_codes, study.predictor]), axis=0, return_inverse=True)
    places, owners = places.ravel(), cells[:, 0].astype(np.int64)
    changes = np.bincount(owners)[owners] > 1
    kept = np.flatnonzero(changes if changes.any() else ~changes)
    add_up = sparse.csr_matrix((np.ones(len(places)), (places, np.arange(len(places)))))[kept]
    codes = np.unique(owners[kept], return_inverse=True)[1]
    by_subject = sparse.csr_matrix((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    means = np.empty((len(kept), study.values.shape[1]))
    for columns in column_chunks(study.values.shape):
        chunk = study.values[study.rows, columns]
        counts = add_up @ np.isfinite(chunk)
        if changes.any():  # a value whose partners are all missing must not enter the group averages either
            counts *= (by_subject @ (counts > 0))[codes] > 1
        means[:, columns] = divide(add_up @ np.nan_to_num(chunk), counts)
    covariates = add_up @ study.covariates / (add_up @ np.ones((len(places), 1)))
    combined = Study(means, np.arange(len(kept)), cells[kept, 1], covariates, codes if changes.any() else None)
    return combined, study.rows[~np.isin(places, kept)]


def regress(study: Study, progress: Progress = no_progress) -> Findings:
    """The slope of each variable on the predictor."""
    tests, count, deviation = linear_tests(study.values, study.row_selector, study.design(), progress)
    no_groups = np.full(len(count), np.nan)
    return Findings(tests, count, divide(tests.effect * study.predictor.std(ddof=1), deviation), no_groups, no_groups)


def compare_groups(study: Study, n_groups: int, test: GroupTest, progress: Progress = no_progress) -> Findings:
    """Differences from group 0. The averages are medians for the tests on ranks, and means for the others."""
    groups = [study.rows[study.predictor == code] for code in range(n_groups)]
    moments = [column_moments(study.values, rows) for rows in groups]
    counts, averages = np.array([group.count for group in moments]), np.array([group.mean for group in moments])
    if test == "welch":
        tests = welch_test(*moments)
    elif test in RANK_TESTS:
        tests = RANK_TESTS[test](study.values, groups, progress)
        for columns in column_chunks(study.values.shape):
            averages[:, columns] = [median(study.values[rows, columns]) for rows in groups]
    else:
        tests = linear_tests(study.values, study.row_selector, study.design(n_groups), progress)[0]
    enough = np.where((counts > 1).sum(axis=0) > 1, 1.0, np.nan)
    tests = replace(tests, **{name: getattr(tests, name) * enough for name in ("low", "high", "statistic", "p")})
    degrees = np.maximum(counts - 1, 0)
    pooled = np.sqrt(divide((degrees * [group.deviation**2 for group in moments]).sum(axis=0), degrees.sum(axis=0)))
    compared = averages[tests.compared, np.arange(len(pooled))]
    return Findings(tests, counts.sum(axis=0), divide(tests.effect, pooled), averages[0], compared)
