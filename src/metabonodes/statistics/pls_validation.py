"""Cross-validation of PLS, for the true response and many shuffled ones at once.

PLS needs the variables only through X X', which does not change with the response (Raennar et al. 1994, J. Chemometr.
8, 111). So each fold is scaled once, and all shuffles go through it together as matrix products. Arrays of responses
are samples x shuffles x responses.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from metabonodes.progress import Progress, no_progress, part_of
from metabonodes.statistics.scaling import Scaling, column_chunks, column_moments, divide, scale_in_place

_LARGEST_KERNEL = 5000
_CELLS_AT_ONCE = 2**20
_HUGE = 2**25
_NEGLIGIBLE = 1e-10
_WORTHWHILE_GAIN = 0.01

_Kernel = Callable[[np.ndarray], np.ndarray]  # multiplies samples x anything by X X'


@dataclass(frozen=True)
class Validation:
    """`q2` is shuffles x components, cumulative; `counts` is how many components each would keep.

    `predictions` (components x samples x responses) are those of left-out samples, for the first shuffle.
    """

    q2: np.ndarray
    counts: np.ndarray
    predictions: np.ndarray


def cross_validate(
    values: np.ndarray,
    y: np.ndarray,
    shuffles: np.ndarray,
    folds: np.ndarray,
    n_components: int,
    scaling: Scaling,
    progress: Progress = no_progress,
) -> Validation:
    """Means, scaling and the filling of gaps are learnt without the fold that is predicted.

    `values` is unscaled and `y` is samples x responses; each row of `shuffles` is an order of the rows of `y`.
    Components are kept while each adds 0.01 to Q2.
    """
    press, predictions = np.zeros((len(shuffles), n_components)), np.zeros((n_components, *y.shape))
    labels = np.unique(folds)
    for done, label in enumerate(labels):
        stage = part_of(progress, done / len(labels), (done + 1) / len(labels))
        train = folds != label
        kernel = _kernel(values, train, scaling, len(shuffles) * n_components, part_of(stage, 0, 0.5))
        for batch in _batches(y, shuffles, part_of(stage, 0.5, 1)):
            responses = y[shuffles[batch].T]
            centred = responses - responses[train].mean(axis=0)
            for index, (errors, _) in enumerate(islice(_residuals(kernel, centred, train), n_components)):
                press[batch, index] += _squares(errors[~train])
                if batch.start == 0:
                    predictions[index, ~train] = (responses - errors)[~train, 0]
        del kernel
    totals = np.array([y[order].var(axis=0).sum() * len(y) for order in shuffles])
    q2 = 1 - press / totals[:, None]
    return Validation(q2, _count_while(np.diff(q2, prepend=0) >= _WORTHWHILE_GAIN), predictions)


def cross_validate_like_ropls(
    values: np.ndarray,
    y: np.ndarray,
    shuffles: np.ndarray,
    folds: np.ndarray,
    n_components: int,
    scaling: Scaling,
    orthogonal: bool,
    progress: Progress = no_progress,
) -> Validation:
    """The scheme of R's ropls and of SIMCA, in which left-out samples have helped to scale the data.

    For PLS, each component is validated on what the earlier ones, fitted to all samples, left over, and Q2 is one less
    the product of their PRESS / RSS. The rules for keeping a component are those of ropls too.
    """
    everyone = np.ones(len(y), dtype=bool)
    kernel = _kernel(values, everyone, scaling, len(shuffles) * n_components * 8, part_of(progress, 0, 0.3))
    press, left = np.zeros((len(shuffles), n_components)), np.zeros((len(shuffles), n_components + 1))
    predictions = np.zeros((n_components, *y.shape))
    for batch in _batches(y, shuffles, part_of(progress, 0.3, 1)):
        responses = y[shuffles[batch].T]
        centred = responses - responses.mean(axis=0)
        fits = [(centred, ()), *islice(_residuals(kernel, centred, everyone), n_components)]
        left[batch] = np.transpose([_squares(residual) for residual, _ in fits])
        for label in np.unique(folds):
            train = folds != label
            whole_model = _residuals(kernel, centred, train)
            for index, (residual, scores) in enumerate(fits[:-1]):
                errors, _ = next(whole_model if orthogonal else _residuals(_without(kernel, scores), residual, train))
                press[batch, index] += _squares(errors[~train])
                if batch.start == 0:
                    predictions[index, ~train] = (responses - errors)[~train, 0]
    if orthogonal:
        q2 = 1 - press / left[:, :1]
        predictive = np.diff(q2, prepend=0) >= _WORTHWHILE_GAIN
    else:
        ratios = np.nan_to_num(divide(press, left[:, :-1]), nan=1)
        q2, predictive = 1 - np.cumprod(ratios, axis=1), 1 - ratios >= (0 if len(y) > 100 else 0.05)
    return Validation(q2, _count_while(predictive & (-np.diff(left) >= _WORTHWHILE_GAIN * left[:, :1])), predictions)


def scaled_for_pls(values: np.ndarray, train: np.ndarray, scaling: Scaling, overwrite: bool = False) -> np.ndarray:
    """All rows, centred and scaled by the rows in the mask `train`. Gaps get the mean, which is 0."""
    scaled = values if overwrite else np.empty(values.shape)
    for columns in column_chunks(values.shape):
        chunk = values[:, columns].copy()
        scale_in_place(chunk, scaling, column_moments(chunk, train))
        scaled[:, columns] = np.where(np.isnan(chunk), 0, chunk)
    return scaled


def _kernel(values: np.ndarray, train: np.ndarray, scaling: Scaling, uses: int, progress: Progress) -> _Kernel:
    """X X' is formed if that is cheaper than multiplying `uses` vectors by X twice, or spares a huge copy of X."""
    n, width = values.shape
    is_slower = n * width + 2 * n * uses > 4 * width * uses
    if n > _LARGEST_KERNEL or (is_slower and values.size < _HUGE):
        scaled = scaled_for_pls(values, train, scaling)
        return lambda vectors: scaled @ (scaled.T @ vectors)
    products = np.zeros((n, n))
    for columns in column_chunks(values.shape, progress, 4 * _CELLS_AT_ONCE):
        chunk = scaled_for_pls(values[:, columns], train, scaling)
        products += chunk @ chunk.T
    return lambda vectors: products @ vectors


def _residuals(
    kernel: _Kernel, centred: np.ndarray, train: np.ndarray
) -> Iterator[tuple[np.ndarray, tuple[np.ndarray, ...]]]:
    """After each component fitted to `train`: the errors of all samples, and the scores so far (of length 1)."""
    weight = train.astype(np.float64)[:, None]
    scores: list[np.ndarray] = []
    errors, first_length = centred, None
    while True:
        known = errors * weight[..., None]
        candidates = kernel(known.reshape(len(known), -1)).reshape(known.shape)
        if known.shape[2] > 1:
            mixture = np.linalg.eigh(known.transpose(1, 2, 0) @ candidates.transpose(1, 0, 2))[1][..., -1]
            score = np.einsum("nsr,sr->ns", candidates, mixture)
        else:
            score = candidates[..., 0]
        for earlier in scores:
            score = score - earlier * np.einsum("ns,ns->s", earlier * weight, score)
        length = np.linalg.norm(score * weight, axis=0)
        first_length = length if first_length is None else first_length
        score = score / np.where(length > _NEGLIGIBLE * first_length, length, np.inf)
        errors = errors - score[..., None] * np.einsum("ns,nsr->sr", score, known)
        scores.append(score)
        yield errors, tuple(scores)


def _without(kernel: _Kernel, scores: tuple[np.ndarray, ...]) -> _Kernel:
    """The kernel of X after each shuffle's own `scores` were taken out of it."""

    def deflated(vectors: np.ndarray) -> np.ndarray:
        for score in scores:
            by_shuffle = vectors.reshape(*score.shape, -1)
            along = score[..., None] * np.einsum("ns,nsr->sr", score, by_shuffle)
            vectors = (by_shuffle - along).reshape(vectors.shape)
        return vectors

    return lambda vectors: deflated(kernel(deflated(vectors)))


def _batches(y: np.ndarray, shuffles: np.ndarray, progress: Progress) -> Iterator[slice]:
    return column_chunks((y.size, len(shuffles)), progress, _CELLS_AT_ONCE // 2)


def _squares(errors: np.ndarray) -> np.ndarray:
    return np.einsum("nsr,nsr->s", errors, errors)


def _count_while(worthwhile: np.ndarray) -> np.ndarray:
    """The first component is always kept; the later ones as long as all of them are worthwhile."""
    return 1 + np.cumprod(worthwhile[:, 1:], axis=1).sum(axis=1)
