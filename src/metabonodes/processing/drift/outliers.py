"""Finding reference values so far off, such as those of a failed injection, that no curve should follow them."""

import numpy as np

from metabonodes.processing.drift.sequence import Sequence
from metabonodes.statistics.spread import MAD_TO_SD, count, median, positive_logs

_LIMIT_SD = 5.0
_LEAST_LOG_DEVIATION = np.log(1.25)  # with few QCs the SD can be tiny by chance
_FEWEST_TO_JUDGE = 3
_NEIGHBOURS = 4


def reference_logs(values: np.ndarray, sequence: Sequence, screen: bool = True) -> tuple[list[np.ndarray], np.ndarray]:
    """Each batch's log reference values with outliers turned into gaps, and the number of outliers of each feature.

    An outlier lies more than five robust SDs from the median of its nearest neighbours in the batch, and just as far
    from both values next to it, so that neither side of a real step is taken for one.
    """
    logs = [positive_logs(values[rows]) for rows in sequence.references]
    outliers = np.zeros(values.shape[1], dtype=np.int64)
    judged = [batch for batch in logs if screen and len(batch) >= _FEWEST_TO_JUDGE]
    if not judged:
        return logs, outliers
    deviations = [_deviations(batch) for batch in judged]
    scale = MAD_TO_SD * median(np.concatenate([typical for typical, _ in deviations]))
    limit = np.maximum(_LIMIT_SD * scale, _LEAST_LOG_DEVIATION)
    for batch, (typical, least) in zip(judged, deviations, strict=True):
        far = (typical > limit) & (least > limit)
        far &= 2 * far.sum(axis=0) < count(batch)
        batch[far] = np.nan
        outliers += far.sum(axis=0)
    return logs, outliers


def _deviations(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each value is from the median of its neighbours, and from the closer of the two next to it."""
    index = np.arange(len(logs))
    nearest = np.argsort(np.abs(index[:, None] - index), axis=1, kind="stable")[:, 1 : _NEIGHBOURS + 1]
    neighbours = logs[nearest.T]
    typical = np.abs(logs - median(neighbours))
    return typical, np.fmin(typical, np.fmin(*np.abs(logs - neighbours[:2])))
