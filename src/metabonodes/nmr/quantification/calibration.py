"""From areas to concentrations, by the ERETIC factor, by TSP or DSS, or by any added compound."""

from typing import NamedTuple

import numpy as np

from metabonodes.nmr.quantification.combining import BELOW_LIMIT, NOT_MEASURED, OK, Amounts
from metabonodes.nmr.quantification.reference_peak import REFERENCE_PROTONS

ERETIC = "eretic"
STANDARD = "standard"
USUAL_REFERENCE_T1_S = 3.5  # a round figure for TSP and DSS in water. It widens intervals, and changes no value.


class Calibration(NamedTuple):
    """One entry for each sample."""

    area_per_mm: np.ndarray  # of one proton at 1 mM in the tube, in intensity x Hz; NaN where there is none
    relative_error: np.ndarray
    source: np.ndarray  # eretic, tsp, dss or standard
    is_doubtful: np.ndarray
    problem: str  # of the samples that have none

    def relaxed(self, recovered: np.ndarray) -> "Calibration":
        """As it would be had the standard fully relaxed."""
        return self._replace(area_per_mm=self.area_per_mm / recovered)

    def or_else(self, other: "Calibration") -> "Calibration":
        """With `other` for the samples that have none."""
        has_own = self.area_per_mm > 0
        area_per_mm, error, source, is_doubtful = (
            np.where(has_own, own, others) for own, others in zip(self[:-1], other[:-1], strict=True)
        )
        return Calibration(area_per_mm, error, source, is_doubtful, f"{self.problem} and {other.problem}")


def recovered_share(repetition_times_s: np.ndarray, t1_s: np.ndarray | float) -> np.ndarray:
    """How much of a signal comes back between two scans with 90 degree pulses; 1 where either time is unknown or 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = -np.expm1(-repetition_times_s / t1_s)
    return np.where(shares > 0, shares, 1.0)


def by_eretic(factors: np.ndarray, spectrometer_mhz: np.ndarray) -> Calibration:
    """A factor is the area of 1 mM of protons in intensity x ppm."""
    n_samples = len(factors)
    source = np.full(n_samples, ERETIC)
    return Calibration(factors * spectrometer_mhz, np.zeros(n_samples), source, source == "", "no ERETIC factor")


def by_reference(
    areas: np.ndarray, errors: np.ndarray, is_broadened: np.ndarray, compound: str, in_tube_mm: float
) -> Calibration:
    """A reference that is bound to protein misleads by far more than any uncertainty allows for."""
    area_per_mm = areas / (REFERENCE_PROTONS * in_tube_mm)
    source = np.full(len(areas), compound)
    return Calibration(area_per_mm, errors / areas, source, is_broadened, "no peak of TSP or DSS at 0 ppm")


def by_standard(found: Amounts, name: str, in_tube_mm: float) -> Calibration:
    """The standard is a compound of the library, fitted like any other."""
    amount = np.where((found.flag == BELOW_LIMIT) | (found.flag == NOT_MEASURED), np.nan, found.amount)
    source = np.full(len(amount), STANDARD)
    return Calibration(amount / in_tube_mm, found.error / amount, source, found.flag != OK, f"no peak of {name}")
