"""The run as drift correction sees it, and what a drift model gives back."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

MODELS = ("none", "batch level", "line", "curve")
NONE, LEVEL, LINE, CURVE = range(4)


@dataclass(frozen=True)
class Sequence:
    """One entry for each injection, in any order.

    `batch` counts from 0. `order` need only rise within a batch. `reference` marks the injections that are fitted,
    `study` the study samples and `qc` the QCs, fitted or not.
    """

    batch: np.ndarray
    order: np.ndarray
    reference: np.ndarray
    study: np.ndarray
    qc: np.ndarray

    @property
    def batches(self) -> list[np.ndarray]:
        """The rows of each batch, in the order of injection."""
        ordered = np.lexsort((self.order, self.batch))
        return np.split(ordered, np.flatnonzero(np.diff(self.batch[ordered])) + 1)

    @property
    def references(self) -> list[np.ndarray]:
        """The reference rows of each batch, in the order of injection."""
        return [rows[self.reference[rows]] for rows in self.batches]

    def without(self, held_out: np.ndarray) -> Self:
        return replace(self, reference=self.reference & ~held_out)


@dataclass(frozen=True)
class Drift:
    """A fitted model: a value is corrected as value / expected x level."""

    expected: np.ndarray  # wanted injections x features: what a reference injection would have measured there
    level: np.ndarray  # features: the typical reference value, NaN where there is none
    model: np.ndarray  # features: an index into MODELS
    used: np.ndarray  # batches x features: how many reference values were fitted
    outliers: np.ndarray  # features: how many were left out as far off
    # Fitted references x features, batch by batch: each one's log error from a fit made without it. Smoother only.
    unseen_errors: np.ndarray | None = None
