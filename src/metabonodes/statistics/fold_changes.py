"""Fold changes on whatever scale each variable is on."""

import numpy as np

from metabonodes.statistics.scaling import divide
from metabonodes.statistics.transforms import LOG_BASES

_SCALED = {"pareto": "Pareto-scaled", "unit_variance": "unit-variance-scaled", "centre": "centred"}


def log2_fold_changes(
    record: str, effect: np.ndarray, reference: np.ndarray, compared: np.ndarray, averages: str
) -> tuple[np.ndarray, str, str]:
    """For variables with this `transform` record: log2 fold changes, their scale in words, and the rule in words.

    `averages` says what `reference` and `compared` are, as in 'means', and is empty for a regression. Fold changes are
    NaN where the values no longer tell them, as after scaling.
    """
    steps = [step.strip() for step in record.split(",") if step.strip()]
    logarithm = steps[0] if steps and steps[0] in LOG_BASES else ""
    later = steps[bool(logarithm) :]
    scale = " ".join([*(_SCALED.get(step, step) for step in reversed(later)), logarithm]).strip() or "untransformed"
    if logarithm and set(later) <= {"centre"}:
        rule = {"means": "ratio of geometric means", "": "ratio per unit"}.get(averages, "from the effect on logs")
        rule += "; understated near the noise" if logarithm == "glog" else ""
        return effect * np.log2(LOG_BASES[logarithm]), scale, rule
    if steps or not averages:
        return np.full(len(effect), np.nan), scale, ""
    return np.log2(divide(np.where(compared > 0, compared, np.nan), reference)), scale, f"ratio of {averages}"
