"""Compounds that drift on their own, as amines and phospholipids do, so that no warp of the whole run can follow."""

import numpy as np

from metabonodes.ms.lc.peaks import Peaks

CLEAR_SIGNAL_TO_NOISE = 10.0
FURTHEST_WIDTHS = 4.0
_LARGEST_RATIO = 3.0
_FEWEST_IN_CLUMP = 3


def own_shifts_s(peaks: Peaks, owners: np.ndarray, reach_s: np.ndarray) -> np.ndarray:
    """What to add to the times of the clear peaks of one m/z and stretch of time, so that the runs' patterns match.

    The template is the run with the most peaks, so isomers that any run shows side by side are not confused. A run's
    tallest peak moves onto the template's only if they are alike in height and more of its peaks then find a partner.
    """
    _, runs, sizes = np.unique(owners, return_inverse=True, return_counts=True)
    tallest = np.lexsort((peaks.height, runs))[np.cumsum(sizes) - 1]
    times_s, fullest = peaks.rt_s[tallest], np.flatnonzero(sizes == sizes.max())
    template = fullest[np.abs(times_s[fullest] - np.median(times_s)).argmin()]
    shifts_s, ahead_s = times_s[template] - times_s, peaks.rt_s[runs == template] - peaks.rt_s[:, None]

    def partners(moved_s: np.ndarray) -> np.ndarray:
        return np.bincount(runs, np.abs(ahead_s - moved_s[runs, None]).min(axis=1) <= reach_s)

    moves = partners(shifts_s) > partners(np.zeros(len(sizes)))
    moves &= np.abs(np.log(peaks.height[tallest] / peaks.height[tallest[template]])) <= np.log(_LARGEST_RATIO)
    moves &= np.abs(shifts_s) <= FURTHEST_WIDTHS * peaks.width_s[tallest]
    if moves.any():
        moves &= ~_is_second_clump(times_s, times_s[template], float(np.median(reach_s)) / 2)
    return (shifts_s * moves)[runs]


def _is_second_clump(times_s: np.ndarray, template_s: float, slack_s: float) -> np.ndarray:
    """Drift is gradual. Several runs that agree on another time, with none between, may hold another isomer."""
    ordered = np.sort(times_s)

    def count(start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
        return ordered.searchsorted(end_s) - ordered.searchsorted(start_s)

    between = count(np.minimum(times_s, template_s) + slack_s, np.maximum(times_s, template_s) - slack_s)
    company = count(times_s - slack_s, times_s + slack_s)
    return (company >= _FEWEST_IN_CLUMP) & (between < company / 4)
