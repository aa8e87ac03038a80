"""The concentrations of a study, with their flags and limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from metabonodes.nmr.library import Signal
from metabonodes.nmr.quantification.combining import BELOW_LIMIT, NOT_MEASURED, OK
from metabonodes.nmr.quantification.measuring import Measurement
from metabonodes.nmr.quantification.model import BLOOD_BROAD_SHARE


def _empty() -> np.ndarray:
    return np.empty((0, 0))


@dataclass(frozen=True)
class Quantities:
    """Matrices are samples x `metabolites`, and concentrations are those of the sample before the buffer was added."""

    metabolites: list[str]
    concentration_mm: np.ndarray
    uncertainty_mm: np.ndarray  # one standard deviation
    detection_limit_mm: np.ndarray
    flags: np.ndarray
    ppm: np.ndarray  # where the metabolite's first signal was found
    jres_used: np.ndarray
    calibration: np.ndarray  # for each sample: eretic, tsp, dss or standard; empty where there is a problem
    problems: np.ndarray  # for each sample: why it has no concentrations, or empty
    reference_compound: str
    offset_ppm: float  # added to every shift of the library, before each sample's own offset
    spectrometer_mhz: np.ndarray
    signals: list[Signal]  # as they were sought
    measurements: list[Measurement | None]
    lower_mm: np.ndarray = field(default_factory=_empty)  # the 95 % limit, or 0 where the peak could be another's
    upper_mm: np.ndarray = field(default_factory=_empty)  # the 95 % limit, or what an unassigned peak could make of it
    candidate_ppm: np.ndarray = field(default_factory=_empty)  # that peak
    reasons: np.ndarray = field(default_factory=_empty)  # for a flag, or empty
    moved: np.ndarray = field(default_factory=_empty)  # found outside its usual range
    corrected: np.ndarray = field(default_factory=_empty)
    visible_share: np.ndarray = field(default_factory=_empty)  # what slow relaxation leaves of it, by the library
    standard: str = ""  # the metabolite that calibrates the others
    standard_areas: np.ndarray = field(default_factory=_empty)  # for each sample: of 1 mM of protons in the tube

    @cached_property
    def detected(self) -> np.ndarray:
        return (self.flags != BELOW_LIMIT) & (self.flags != NOT_MEASURED)

    @cached_property
    def doubtful(self) -> np.ndarray:
        return self.detected & (self.flags != OK)

    @cached_property
    def validation(self) -> list[str]:
        """How far each metabolite was validated, in the library's words."""
        stated = {signal.metabolite: signal.validation for signal in reversed(self.signals) if signal.validation}
        return [stated.get(name, "") for name in self.metabolites]

    @property
    def is_blood(self) -> bool:
        """Whether most spectra stand on a background of proteins and lipids, as those of serum and plasma do."""
        return 2 * (self.of_each("broad_share") > BLOOD_BROAD_SHARE).sum() > (self.problems == "").sum()

    @property
    def sample_offsets_ppm(self) -> np.ndarray:
        """How far each sample's signals lie from the library's shifts; NaN where they do not agree on that."""
        return self.offset_ppm + self.of_each("offset_hz") / self.spectrometer_mhz

    @property
    def reference_broadened(self) -> np.ndarray:
        return references_of(self.measurements, "is_broadened") == 1

    @property
    def reference_areas(self) -> np.ndarray:
        return references_of(self.measurements, "area")

    @property
    def undersampled(self) -> np.ndarray:
        return self.of_each("is_undersampled") == 1

    def of_each(self, name: str) -> np.ndarray:
        """A number of each sample's Measurement, or NaN."""
        return np.array([getattr(each, name) if each else np.nan for each in self.measurements], float)


def references_of(measurements: Sequence[Measurement | None], name: str) -> np.ndarray:
    """A number of each sample's Reference, or NaN."""
    return np.array([getattr(each.reference, name) if each else np.nan for each in measurements], float)
