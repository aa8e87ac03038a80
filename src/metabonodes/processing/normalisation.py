"""Factors that take out differences in overall concentration. A sample is normalised by dividing it by its factor."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from metabonodes.progress import Progress, no_progress
from metabonodes.statistics.scaling import column_chunks, column_medians, column_moments

Average = Literal["median", "mean"]

_QUIETEST_PERCENT = 5
_MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Factors:
    """For each sample its factor (NaN if there is no positive one) and the number of variables that made it."""

    factors: np.ndarray
    n_variables: np.ndarray


def total_areas(values: np.ndarray, columns: np.ndarray) -> Factors:
    """The sum of the values that each sample has among `columns` (a mask or indices)."""
    totals, counts = np.zeros(len(values)), np.zeros(len(values), dtype=np.int64)
    for index, row in enumerate(values):
        chosen = row[columns]
        totals[index], counts[index] = np.nansum(chosen), np.isfinite(chosen).sum()
    return Factors(np.where(totals > 0, totals, np.nan), counts)


def reference_profile(
    values: np.ndarray, rows: np.ndarray, average: Average, first_factors: np.ndarray | None = None
) -> np.ndarray:
    """Each variable's average over `rows`, after dividing them by `first_factors`. Gaps and exact zeros are skipped."""
    profile = np.empty(values.shape[1])
    for columns in column_chunks(values.shape):
        chunk = values[rows, columns] / (1.0 if first_factors is None else first_factors[rows, None])
        chunk[chunk == 0] = np.nan
        profile[columns] = column_moments(chunk).mean if average == "mean" else column_medians(chunk)
    return profile


def presence(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """In how many of `rows` each variable has a value other than zero."""
    counts = np.zeros(values.shape[1], dtype=np.int64)
    for row in rows:
        counts += np.abs(values[row]) > 0
    return counts


def noise_level(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> float:
    """How much the quietest of `columns` vary between spectra: the noise and baseline error of empty stretches."""
    spreads = np.empty(len(columns))
    for part in column_chunks((len(rows), len(columns))):
        chunk = values[np.ix_(rows, columns[part])]
        spreads[part] = _MAD_TO_SD * column_medians(np.abs(chunk - column_medians(chunk)))
    spreads = spreads[spreads > 0]
    return float(np.percentile(spreads, _QUIETEST_PERCENT)) if spreads.size else 0.0


def quotient_factors(
    values: np.ndarray, reference: np.ndarray, columns: np.ndarray, progress: Progress = no_progress
) -> Factors:
    """Probabilistic quotient normalisation: each sample's median of value / reference over `columns`.

    After Dieterle et al. (2006), Anal. Chem. 78, 4281. `reference` must be positive in `columns`. Each sample uses the
    values it has; an exact zero means 'not found' and is skipped like a gap.
    """
    medians, counts = np.full(len(values), np.nan), np.zeros(len(values), dtype=np.int64)
    divisors = reference[columns]
    for index, row in enumerate(values):
        progress(index / len(values))
        quotients = row[columns] / divisors
        quotients = quotients[np.abs(quotients) > 0]
        if quotients.size:
            medians[index], counts[index] = np.median(quotients), quotients.size
    return Factors(np.where(medians > 0, medians, np.nan), counts)
