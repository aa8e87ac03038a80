"""Whether the library suits the spectra, and whether each sample is what the library takes it for."""

import numpy as np

from metabonodes.nmr.library import BLOOD, URINE
from metabonodes.nmr.quantification.combining import BELOW_LIMIT
from metabonodes.nmr.quantification.model import DOMINANT, UNSUITED_SHARE
from metabonodes.nmr.quantification.quantities import Quantities

ALWAYS_PRESENT = {URINE: "Creatinine", BLOOD: "Glucose"}


def library_matrix(found: Quantities) -> str:
    """The matrix for which the library's rows were written, or empty where they do not say."""
    stated = [signal.matrix for signal in found.signals if signal.matrix]
    return max(stated, key=stated.count, default="")


def lacks_main_compound(found: Quantities) -> np.ndarray:
    """Mask of the urines without creatinine, or the blood without glucose; or with far less than there could be."""
    name = ALWAYS_PRESENT.get(library_matrix(found))
    if name not in found.metabolites:
        return np.zeros(len(found.flags), bool)
    column = found.metabolites.index(name)
    is_uncertain = found.upper_mm[:, column] > DOMINANT * found.concentration_mm[:, column]
    return (found.flags[:, column] == BELOW_LIMIT) | is_uncertain


def why_unsuited(found: Quantities, is_ordinary: np.ndarray, is_whole_library: bool) -> str:
    """What speaks against the library in most of the samples that `is_ordinary` marks; empty if nothing does.

    Only a whole library can be expected to explain the largest peaks.
    """
    matrix = library_matrix(found)
    rows = is_ordinary & (found.problems == "")
    if not (matrix and rows.any()):
        return ""
    if found.is_blood and matrix != BLOOD:
        return "they show the proteins and lipids of serum or plasma"
    if lacks_main_compound(found)[rows].mean() > 0.5:
        return f"most show no {ALWAYS_PRESENT[matrix].lower()}"
    if matrix == BLOOD and _has_more_creatinine_than_glucose(found)[rows].mean() > 0.5:
        return "most hold more creatinine than glucose, as urine does"
    if is_whole_library and np.median(found.of_each("unassigned_share")[rows]) > UNSUITED_SHARE:
        return "it leaves their largest peaks unassigned"
    return ""


def _has_more_creatinine_than_glucose(found: Quantities) -> np.ndarray:
    by_name = dict(zip(found.metabolites, found.concentration_mm.T, strict=True))
    unknown = np.full(len(found.flags), np.nan)
    return by_name.get("Creatinine", unknown) > by_name.get("Glucose", unknown)
