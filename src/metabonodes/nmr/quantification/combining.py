"""From the signals of a metabolite to one amount with its uncertainty, detection limit and flag."""

from typing import NamedTuple

import numpy as np

from metabonodes.nmr.quantification.model import (
    DETECTION_SIGMAS,
    HIDDEN_MISFIT,
    LARGEST_OK_ERROR,
    SIGNAL_SPREAD,
    TAIL_ERROR,
    Z_95,
)
from metabonodes.nmr.quantification.reading import Readings

OK = "ok"
BELOW_LIMIT = "below_limit"
POOR_FIT = "poor_fit"
OVERLAPPED = "overlapped"
SIGNALS_DISAGREE = "signals_disagree"
NOT_MEASURED = "not_measured"
# In rising order of doubt.
FLAGS = (OK, BELOW_LIMIT, POOR_FIT, OVERLAPPED, SIGNALS_DISAGREE, NOT_MEASURED)


class Amounts(NamedTuple):
    """One entry for each sample, in area for each proton."""

    amount: np.ndarray
    error: np.ndarray
    limit: np.ndarray
    flag: np.ndarray
    centre_hz: np.ndarray  # of the first signal that was measured
    jres_used: np.ndarray

    def of_compound(self, column: int) -> "Amounts":
        """Of one, where the fields are matrices of samples x compounds."""
        return Amounts(*(field[:, column] for field in self))


def combine_signals(readings: Readings, protons: np.ndarray, is_confirmed: np.ndarray | None = None) -> Amounts:
    """Combine one metabolite's readings. `is_confirmed` marks the samples in which other evidence vouches for it.

    A hidden neighbour only ever adds area. So the mean is weighted by precision, and a signal fades out of it as it
    exceeds what the lowest one allows.
    """
    measured = np.isfinite(readings.area)
    any_measured = measured.any(axis=1)
    amount = np.where(measured, readings.area / protons, 0.0)
    own_error = np.where(measured, readings.error / protons, np.inf)
    limits = np.where(measured, readings.limit / protons, np.inf)
    error = np.hypot(own_error, SIGNAL_SPREAD * amount)
    most = (amount + Z_95 * error).min(axis=1, keepdims=True)
    precision = 1 / (error**2 + (HIDDEN_MISFIT * np.maximum(amount - most, 0)) ** 2)
    with np.errstate(invalid="ignore", divide="ignore"):  # where no signal was measured
        weights = precision / precision.sum(axis=1, keepdims=True)
        mean = (weights * amount).sum(axis=1)
        scatter = (weights * (amount - mean[:, None]) ** 2).sum(axis=1)
        variance = np.nansum((weights * own_error) ** 2, axis=1) + scatter + (TAIL_ERROR * mean) ** 2
        limit = limits.min(axis=1)
        too_high = amount - Z_95 * own_error > (1 + DETECTION_SIGMAS * SIGNAL_SPREAD) * (amount + Z_95 * own_error).min(
            axis=1, keepdims=True
        )
        confirming = (amount > limits) & ~too_high
        # A signal that stands higher under a known neighbour contradicts nothing.
        disagree = (too_high & (amount > limits) & (readings.overlapped == 0)).any(axis=1)

    def mostly(marks: np.ndarray) -> np.ndarray:
        return (weights * marks).sum(axis=1) > 0.5

    is_alone = confirming.sum(axis=1) < 2
    if is_confirmed is not None:
        is_alone &= ~is_confirmed
    overlapped = mostly(readings.overlapped) | (mostly(readings.ambiguous) & is_alone)
    overlapped |= np.sqrt(variance) > np.hypot(LARGEST_OK_ERROR * mean, limit / DETECTION_SIGMAS)
    flag = np.select(
        [~any_measured, mean <= limit, disagree, overlapped, mostly(readings.poor_fit)],
        [NOT_MEASURED, BELOW_LIMIT, SIGNALS_DISAGREE, OVERLAPPED, POOR_FIT],
        OK,
    )
    return Amounts(
        amount=mean,
        error=np.sqrt(variance),
        limit=np.where(any_measured, limit, np.nan),
        flag=flag,
        centre_hz=readings.centre_hz[np.arange(len(mean)), measured.argmax(axis=1)],
        jres_used=np.isfinite(readings.jres_area).any(axis=1),
    )
