"""Whether the middle of a short ion chromatogram holds a peak, and where that peak begins and ends."""

from dataclasses import dataclass

import numpy as np

from metabonodes.ms.lc.chromatograms import bridge_dropouts

_VALLEY_DEPTH = 0.25  # of the next peak's height
_FOOT = 0.03  # of the height, where a peak ends
_LONGEST_FLANK_WIDTHS = 2.0
_FEWEST_SCANS = 3


@dataclass(frozen=True)
class Shapes:
    """`positions` is 5 x ions, in scans: start, rise through half height, centre, fall through half height, end."""

    is_peak: np.ndarray
    may_be_broader: np.ndarray  # than the window can show
    positions: np.ndarray
    height: np.ndarray
    signal_to_noise: np.ndarray


def measure_shapes(recorded: np.ndarray, width: float, noise: float, signal_to_noise: float, rise: float) -> Shapes:
    """`recorded` is ions x scans, and `width` the expected width at half height in scans.

    The signal is the smoothed peak's prominence. The noise is the run's, or the scatter of this chromatogram about
    its smoothed self where that is larger, as it is on a background ion. The prominence must also be `rise` of
    the height.
    """
    traces = bridge_dropouts(recorded)
    smooth = _smoothed(traces, width / 5)
    rows, length = np.arange(len(traces)), traces.shape[1]
    near = slice(length // 2 - int(np.ceil(width / 2)), length // 2 + int(np.ceil(width / 2)) + 1)
    apex = near.start + smooth[:, near].argmax(axis=1)
    top = smooth[rows, apex]
    residuals = np.abs(traces - smooth)
    scatter = 1.4826 * np.partition(residuals, length // 2, axis=1)[:, length // 2]
    local_noise = np.maximum(scatter, noise)
    flanks = [_flank(smooth, apex, direction) for direction in (-1, 1)]
    bases = [_base(flank) for flank in flanks]
    prominence = top - np.maximum(*bases)
    to_rise, to_fall = (_steps_to(flank, top - prominence / 2) for flank in flanks)
    longest = _LONGEST_FLANK_WIDTHS * np.maximum(to_rise + to_fall, 1)
    to_start, to_end = (
        np.minimum(_steps_to_foot(flank, base + scatter, local_noise), longest)
        for flank, base in zip(flanks, bases, strict=True)
    )
    start, end = apex - np.maximum(to_start, to_rise), apex + np.maximum(to_end, to_fall)
    columns = np.arange(length)
    upper = (columns >= (apex - to_rise - 0.5)[:, None]) & (columns <= (apex + to_fall + 0.5)[:, None])
    weights = np.maximum(smooth - (top - prominence / 2)[:, None], 0) * upper + 1e-9 * (columns == apex[:, None])
    centre = weights @ columns / weights.sum(axis=1)
    core = np.take_along_axis(recorded, apex[:, None] + np.arange(-2, 3), axis=1)
    is_spike = (core > 0).sum(axis=1) < _FEWEST_SCANS
    is_spike |= np.sort(core, axis=1)[:, -2] < 0.1 * core.max(axis=1)
    is_outside = (columns < start[:, None]) | (columns > end[:, None])
    local_noise = np.maximum(local_noise, _flicker(recorded, is_outside))
    is_peak = (prominence >= signal_to_noise * local_noise) & (prominence >= rise * top) & ~is_spike
    is_tallest = (top >= smooth.max(axis=1)) & (top >= signal_to_noise * noise)
    may_be_broader = np.where(is_peak, to_rise + to_fall > 2 * width, is_tallest & (np.maximum(*bases) > top / 2))
    positions = np.array([start, apex - to_rise, centre, apex + to_fall, end])
    return Shapes(is_peak, may_be_broader, positions, core.max(axis=1), prominence / local_noise)


def _smoothed(traces: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian filter. SciPy's would cost each worker more to import than to run."""
    sigma = max(sigma, 0.6)
    reach = int(np.ceil(2.5 * sigma))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    padded = np.pad(traces, ((0, 0), (reach, reach)), mode="edge")
    return np.convolve(padded.ravel(), kernel / kernel.sum(), "same").reshape(padded.shape)[:, reach:-reach]


def _flicker(recorded: np.ndarray, is_outside: np.ndarray) -> np.ndarray:
    """The mean height at which an ion comes and goes outside its peak, or 0 if it hardly does.

    A background ion beside a stronger one is resolved in some scans only, and a streak of those looks like a peak.
    """
    middle = recorded[:, 1:-1]
    is_edge = (middle > 0) & ((recorded[:, :-2] == 0) | (recorded[:, 2:] == 0)) & is_outside[:, 1:-1]
    counts = is_edge.sum(axis=1)
    return np.where(counts >= 3, (middle * is_edge).sum(axis=1) / np.maximum(counts, 1), 0)


def _flank(smooth: np.ndarray, apex: np.ndarray, direction: int) -> np.ndarray:
    """The chromatograms from their apex outwards, so that one piece of code serves both sides."""
    length = smooth.shape[1]
    return np.take_along_axis(smooth, np.clip(apex[:, None] + direction * np.arange(length // 2), 0, length - 1), 1)


def _base(flank: np.ndarray) -> np.ndarray:
    """The lowest point before anything taller than the apex."""
    return np.where(np.maximum.accumulate(flank, axis=1) > flank[:, :1], np.inf, flank).min(axis=1)


def _steps_to(flank: np.ndarray, level: np.ndarray) -> np.ndarray:
    """To where the flank first falls below `level`, with fractions."""
    rows, below = np.arange(len(flank)), np.maximum((flank < level[:, None]).argmax(axis=1), 1)
    inner, outer = flank[rows, below - 1], flank[rows, below]
    return below - 1 + np.clip((inner - level) / np.maximum(inner - outer, 1e-30), 0, 1)


def _steps_to_foot(flank: np.ndarray, baseline: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """To the baseline, or to the valley before the next peak."""
    lowest = np.minimum.accumulate(flank, axis=1)
    is_next_peak = flank - lowest > np.maximum(_VALLEY_DEPTH * flank, 2 * noise[:, None])
    stops = is_next_peak | (flank <= (baseline + _FOOT * (flank[:, 0] - baseline))[:, None])
    stops[:, -1] = True
    return (flank <= lowest[np.arange(len(flank)), stops.argmax(axis=1), None]).argmax(axis=1).astype(float)
