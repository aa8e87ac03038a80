"""Principal component analysis of a matrix that may have gaps, and its cross-validation."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import svds

from metabonodes.progress import Progress, no_progress, part_of
from metabonodes.statistics.scaling import Scaling, divide, scale_in_place

_LARGEST_GRAM = 500  # beyond it, iterating on the matrix is quicker than forming its cross products
_LARGE, _HUGE = 2**22, 2**24  # cells beyond which the copies for folds, and for NIPALS, have single precision
_NEGLIGIBLE_SHARE = 1e-12
_NIPALS_ROUNDS = 500
_EXTRA_DIRECTIONS, _POWER_ROUNDS = 10, 7


@dataclass(frozen=True)
class Components:
    """`scores` is samples x components and `loadings` variables x components; `r2` is each one's share of variance.

    Components that the data cannot give, and the scores of a sample without values, are NaN.
    """

    scores: np.ndarray
    loadings: np.ndarray
    r2: np.ndarray

    @property
    def count(self) -> int:
        return int(np.isfinite(self.r2).sum())


def principal_components(values: np.ndarray, n_components: int = 2, scaling: Scaling = "unit_variance") -> Components:
    """A quick PCA of samples x variables, for a plot. Gaps and constant or empty variables are allowed."""
    return decompose(
        scale_in_place(np.array(values, dtype=np.float64), scaling), n_components, rough=True, overwrite=True
    )


def decompose(
    scaled: np.ndarray,
    n_components: int,
    progress: Progress = no_progress,
    *,
    skip_gaps: bool = True,
    rough: bool = False,
    overwrite: bool = False,
) -> Components:
    """The leading components of a centred matrix: by SVD, or with gaps by NIPALS (Wold 1966).

    Without `skip_gaps`, each step counts a gap as zero, as R's pcaMethods does. That draws the scores of a sample
    towards the centre by the share of its values that is missing.
    `rough` stops early on large matrices, where only components of nearly equal size then stay mixed. The largest
    loading of each component is positive. `overwrite` allows `scaled` to be used up.
    """
    with_gaps = np.flatnonzero([np.isnan(row).any() for row in scaled])
    has_gaps, present = bool(len(with_gaps)), np.array([~np.isnan(scaled[row]) for row in with_gaps])
    filled = scaled
    if has_gaps:
        filled = scaled if overwrite else scaled.astype(np.float32 if scaled.size > _HUGE else scaled.dtype)
        for row, has in zip(with_gaps, present, strict=True):
            filled[row, ~has] = 0
    total = np.einsum("ij,ij->", filled, filled, dtype=np.float64)
    scores, loadings = np.full((len(scaled), n_components), np.nan), np.full((scaled.shape[1], n_components), np.nan)
    r2 = np.full(n_components, np.nan)
    if total > 0:
        found = _leading_loadings(filled, min(n_components, len(scaled) - 1, scaled.shape[1]), rough or has_gaps)
        if has_gaps:
            tolerance = 1e-5 if rough or filled.dtype == np.float32 else 1e-13
            fitted, found, explained = _nipals(filled, with_gaps, present, found, skip_gaps, tolerance, progress)
            fitted[with_gaps[~present.any(axis=1)]] = np.nan
        else:
            fitted = filled @ found
            explained = (fitted**2).sum(axis=0)
        count = int(np.cumprod(explained > _NEGLIGIBLE_SHARE * total).sum())
        signs = np.sign(found[np.abs(found).argmax(axis=0), np.arange(found.shape[1])])
        scores[:, :count], loadings[:, :count] = (fitted * signs)[:, :count], (found * signs)[:, :count]
        r2[:count] = explained[:count] / total
    return Components(scores, loadings, r2)


def cross_validated_q2(
    scaled: np.ndarray,
    model: Components,
    scaling: Scaling,
    folds: tuple[np.ndarray, np.ndarray],
    progress: Progress = no_progress,
    *,
    skip_gaps: bool = True,
) -> np.ndarray:
    """Q2 of the models with 1, 2, ... components, given the fold of each sample and of each variable.

    Each block of cells is predicted by scores found without its variables and loadings found without its samples
    (Krzanowski 1987, Biometrics 43, 575). Each subset is given `scaling` again. R's pcaMethods repeats that of
    the model; for Pareto scaling, which changes scaled data once more, 'centre' is the sound choice.
    """
    row_sets, column_sets = ([np.flatnonzero(fold == label) for label in np.unique(fold)] for fold in folds)
    fits = len(row_sets) + len(column_sets)
    kind = np.float32 if scaled.size > _LARGE else np.float64

    def without(left_out: np.ndarray, axis: int, done: int) -> Components:
        progress(done / fits)
        subset = scale_in_place(_copy_without(scaled, left_out, axis, kind), scaling)
        stage = part_of(progress, done / fits, (done + 1) / fits)
        return decompose(subset, model.count, stage, skip_gaps=skip_gaps, rough=True, overwrite=True)

    scores = [_facing(without(columns, 1, i).scores, model.scores) for i, columns in enumerate(column_sets)]
    press, total = np.zeros(len(model.r2)), 0.0
    press[model.count :] = np.nan
    for done, rows in enumerate(row_sets, len(column_sets)):
        loadings = _facing(without(rows, 0, done).loadings, model.loadings)
        for columns, fold_scores in zip(column_sets, scores, strict=True):
            residual = scaled[np.ix_(rows, columns)]
            present = ~np.isnan(residual)
            total += np.sum(residual**2, where=present)
            for index in range(model.count):
                residual -= np.outer(fold_scores[rows, index], loadings[columns, index])
                press[index] += np.sum(residual**2, where=present)
    return 1 - press / total


def _leading_loadings(matrix: np.ndarray, count: int, rough: bool) -> np.ndarray:
    wide = matrix.shape[0] < matrix.shape[1]
    side = min(matrix.shape)
    if side <= max(_LARGEST_GRAM, 4 * count):
        gram = matrix @ matrix.T if wide else matrix.T @ matrix
        vectors = linalg.eigh(gram, subset_by_index=(side - count, side - 1))[1][:, ::-1]
        vectors = matrix.T @ vectors if wide else vectors
        return np.nan_to_num(divide(vectors, np.linalg.norm(vectors, axis=0)))
    random = np.random.default_rng(0)
    if not rough:
        _, sizes, directions = svds(matrix, count, v0=random.normal(size=side))
        return directions[np.argsort(-sizes)].T
    # Subspace iteration (Halko et al. 2011); scikit-learn has it too, but takes longer to import than this to run.
    basis = random.normal(size=(len(matrix), count + _EXTRA_DIRECTIONS)).astype(matrix.dtype)
    for _ in range(_POWER_ROUNDS):
        basis = np.linalg.qr(matrix @ np.linalg.qr((basis.T @ matrix).T)[0])[0]
    return np.linalg.svd(basis.T @ matrix, full_matrices=False)[2][:count].T


def _nipals(
    residual: np.ndarray,
    with_gaps: np.ndarray,
    present: np.ndarray,
    starts: np.ndarray,
    skip_gaps: bool,
    tolerance: float,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scores, loadings and explained sums of squares. `residual` has 0 in the gaps, and is used up.

    `present` masks the values of the rows `with_gaps` only, which in a large set of spectra are few.
    """
    count, kind = starts.shape[1], residual.dtype
    scores, loadings, explained = np.zeros((len(residual), count)), np.zeros(starts.shape), np.zeros(count)
    masks, weights = dict(zip(with_gaps, present, strict=True)), present.astype(np.float32 if skip_gaps else bool)
    for index in range(count):
        loading, fit = starts[:, index], 0.0
        for _ in range(_NIPALS_ROUNDS):
            progress(index / count)
            products, lengths = residual @ loading.astype(kind), np.ones(len(residual))
            if skip_gaps:
                lengths[with_gaps] = weights @ (loading**2).astype(np.float32)
            score = np.nan_to_num(divide(products, lengths))
            scores[:, index], loadings[:, index] = score, loading
            fit, earlier = float(score @ products), fit
            if fit - earlier <= tolerance * fit:
                break
            loading = score.astype(kind) @ residual
            if skip_gaps:
                lengths = np.delete(score**2, with_gaps).sum() + (score[with_gaps] ** 2).astype(np.float32) @ weights
                loading = np.nan_to_num(divide(loading, lengths))
            loading = loading / (np.linalg.norm(loading.astype(np.float64)) or 1)
        for number, row in enumerate(residual):
            explained[index] += row @ row
            row -= scores[number, index] * loadings[:, index] * masks.get(number, 1)
            explained[index] -= row @ row
    return scores, loadings, explained


def _copy_without(matrix: np.ndarray, left_out: np.ndarray, axis: int, kind: type) -> np.ndarray:
    kept = np.delete(np.arange(matrix.shape[axis]), left_out)
    rows, columns = (kept, slice(None)) if axis == 0 else (np.arange(len(matrix)), kept)
    subset: np.ndarray = np.empty((len(rows), len(kept) if axis else matrix.shape[1]), kind)
    for target, row in zip(subset, rows, strict=True):
        target[:] = matrix[row, columns]
    return subset


def _facing(vectors: np.ndarray, full: np.ndarray) -> np.ndarray:
    """The columns of `vectors`, each turned to correlate positively with its counterpart in the full model."""
    full = full[:, : vectors.shape[1]]
    vectors = np.where(np.isnan(vectors) & np.isfinite(vectors).any(axis=0), 0, vectors)
    return vectors * np.where((vectors * (full - full.mean(axis=0))).sum(axis=0) < 0, -1, 1)
