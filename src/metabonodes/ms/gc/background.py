"""What a run looks like apart from its compounds: the usual width of a peak, the baseline and the noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

_IONS_LOOKED_AT, _PEAKS_PER_ION, _COMPOUNDS_LOOKED_AT = 40, 5, 20
_BASELINE_WIDTHS = 25  # a peak may be several times as wide as the usual one, and tail
_FEWEST_BLOCK_SCANS = 50
_QUANTILE_60 = 0.8416  # of a normal deviate's size; above the median, as half of the points may be cut off
_QUIET_MARGIN = 1.25  # counting noise is smaller in the lowest scans


@dataclass(frozen=True)
class Noise:
    """A signal of height h above the baseline has the variance `by_block`^2 + `counting` x h."""

    by_block: np.ndarray  # ions x blocks
    block_scans: int
    counting: float

    def at(self, ions: np.ndarray | int, scans: np.ndarray | int) -> np.ndarray:
        """The standard deviation of the baseline."""
        return self.by_block[ions, np.minimum(scans // self.block_scans, self.by_block.shape[1] - 1)]


def usual_width(chromatograms: np.ndarray) -> float:
    """The median width at half height, in scans, of the run's largest peaks. NaN if there is none."""
    despiked = ndimage.median_filter(chromatograms[np.argsort(np.ptp(chromatograms, axis=1))[-200:]], (1, 3))
    found = []
    for trace in despiked[np.argsort(despiked.max(axis=1) - np.median(despiked, axis=1))[-_IONS_LOOKED_AT:]]:
        trace = ndimage.gaussian_filter1d(trace, 0.5)
        tops, facts = signal.find_peaks(trace, prominence=np.ptp(trace) / 50, width=0)
        clear = np.flatnonzero(facts["prominences"] > trace[tops] / 2)
        for index in clear[np.argsort(facts["prominences"][clear])[-_PEAKS_PER_ION:]]:
            found.append((facts["prominences"][index], tops[index], facts["widths"][index]))
    compounds: list[tuple[float, float]] = []
    for height, top, width in sorted(found, reverse=True):
        is_new = all(abs(top - other) > other_width for other, other_width in compounds)
        if is_new and len(compounds) < _COMPOUNDS_LOOKED_AT and height > max(found)[0] / 30:
            compounds.append((top, width))
    return float(np.median([width for _, width in compounds])) if compounds else np.nan


def smooth(chromatograms: np.ndarray, width: float) -> np.ndarray:
    """Along the last axis, by so little that a peak of `width` scans widens by about a tenth."""
    return ndimage.gaussian_filter1d(chromatograms, _smoothing_scans(width), mode="nearest")


def width_before_smoothing(smoothed_width: float, width: float) -> float:
    return float(np.sqrt(max(smoothed_width**2 - 8 * np.log(2) * _smoothing_scans(width) ** 2, smoothed_width**2 / 4)))


def find_baseline(chromatograms: np.ndarray, width: float) -> np.ndarray:
    """A morphological opening, which follows solvent tails and column bleed, lifted to the middle of the noise."""
    window = int(_BASELINE_WIDTHS * width) | 1
    calm = ndimage.uniform_filter1d(chromatograms, int(width) | 1, mode="nearest")
    floor = ndimage.maximum_filter1d(ndimage.minimum_filter1d(calm, window, mode="nearest"), window, mode="nearest")
    # A low quantile of what is left, as peaks may cover most of a block. In pure noise it is 0.7 of the median.
    lift = _steadied(np.column_stack([np.sort(b)[:, b.shape[1] // 4] for b in _blocks(calm - floor, window)])) / 0.7
    centres = (np.arange(lift.shape[1]) + 0.5) * window
    for row in np.flatnonzero(lift.any(axis=1)):
        floor[row] += np.interp(np.arange(floor.shape[1]), centres, lift[row])
    return floor


def measure_noise(chromatograms: np.ndarray, width: float) -> Noise:
    """From second differences, block by block. Most instruments store nothing below a threshold, and where an ion
    is mostly absent for that reason, the size of the run's weak points stands in."""
    block, lag = max(int(_BASELINE_WIDTHS * width), _FEWEST_BLOCK_SCANS), max(1, round(width / 4))
    measured = [_block_noise(part, lag) for part in _blocks(chromatograms, block)]
    spread, levels = (np.column_stack(each) for each in zip(*measured, strict=True))
    present = chromatograms > 0
    points, lone = chromatograms[present], chromatograms[:, 1:-1][present[:, 1:-1] & ~present[:, 2:] & ~present[:, :-2]]
    least = np.median(lone) / 2 if len(lone) >= 20 else np.quantile(points, 0.01) / 2
    steady = spread < levels / 2
    if steady.mean() > 0.5:  # nothing was cut off, so the measured spread is all there is
        least = min(least, np.median(spread[steady]))
    least = max(least, points.max() * 1e-7)  # data without noise must not divide by zero
    # In a crowded run peaks pass for noise. One ion's count is no larger than the weak points are.
    counting = min(np.median(spread[steady] ** 2 / levels[steady]), 2 * least) if steady.sum() >= 3 else least
    return Noise(np.maximum(_steadied(spread), least), block, float(counting))


def _smoothing_scans(width: float) -> float:
    return max(width / 5, 0.6)


def _block_noise(block: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Each ion's standard deviation and its level between peaks.

    In a crowded stretch an ion such as 57 hardly rests, so only its lowest scans are used. They are picked by the sum
    of three points, which in pure noise says nothing about their curvature. An ion that is cut off uses all scans.
    """
    before, middle, after = block[:, : -2 * lag], block[:, lag:-lag], block[:, 2 * lag :]
    curvature, levels = np.abs(before - 2 * middle + after), np.sort(block)[:, block.shape[1] // 5]
    spread, whole = np.sort(curvature)[:, int(0.6 * curvature.shape[1])] / _QUANTILE_60, np.flatnonzero(levels > 0)
    lowest = np.argsort(before[whole] + middle[whole] + after[whole])[:, : curvature.shape[1] // 2]
    quiet = np.quantile(np.take_along_axis(curvature[whole], lowest, axis=1), 0.6, axis=1) / _QUANTILE_60
    spread[whole] = np.minimum(spread[whole], _QUIET_MARGIN * quiet)
    return spread / np.sqrt(6), levels


def _blocks(values: np.ndarray, size: int) -> list[np.ndarray]:
    """The last block ends with the run, and so overlaps the one before."""
    size = min(size, values.shape[1])
    starts = np.minimum(np.arange(0, values.shape[1], size), values.shape[1] - size)
    return [values[:, start : start + size] for start in starts]


def _steadied(by_block: np.ndarray) -> np.ndarray:
    """A block that peaks fill takes the value of its neighbours."""
    return np.minimum(by_block, ndimage.median_filter(by_block, (1, 3), mode="mirror"))
