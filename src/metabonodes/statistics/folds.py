"""Dealing samples into cross-validation folds."""

import numpy as np


def random_folds(ids: np.ndarray, n_folds: int, random: np.random.Generator) -> np.ndarray:
    """The fold of each item. Folds differ in size by at most one, and do not depend on the order of `ids`."""
    folds = np.empty(len(ids), dtype=np.int64)
    folds[np.argsort(ids)] = random.permutation(len(ids)) % n_folds
    return folds
