"""Segment-wise alignment of spectra by cross-correlation.

The idea is that of icoshift (Savorani, Tomasi and Engelsen, J. Magn. Reson. 2010, 202, 190-202). We cut at valleys of
the study's own spectra, move a segment only where that gives a good match, and keep its area exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from metabonodes.nmr.binning import spaced_starts
from metabonodes.nmr.blocks import Block
from metabonodes.progress import Progress, no_progress

_VALLEY_PPM = 0.01  # a valley must be this wide, or it may be the gap inside a doublet
_MOST_PUSHED_OUT = 0.2  # of the segment's tallest peak
_MOST_CANDIDATES = 200


@dataclass(frozen=True)
class AlignmentOptions:
    largest_shift_ppm: float = 0.02
    narrowest_segment_ppm: float = 0.06
    minimum_correlation: float = 0.7


def align_block(
    values: np.ndarray,
    block: Block,
    included: np.ndarray,
    guides: np.ndarray,
    options: AlignmentOptions,
    progress: Progress = no_progress,
) -> np.ndarray:
    """Align one block of `values` (samples x all variables) in place, and return the shifts (samples x segments).

    The samples in the mask `guides` place the segments and give the targets. Shifts are in ppm, positive towards
    higher ppm, and NaN where a segment has missing values and so stays as it is.
    """
    segments, step_ppm = find_segments(values, block, included, guides, options.narrowest_segment_ppm), block.step_ppm
    shifts_ppm = np.full((len(values), len(segments)), np.nan)
    for index, segment in enumerate(segments):
        progress(index / len(segments))
        columns = block.columns[segment]
        pieces = values[:, columns]
        rows = np.flatnonzero(np.isfinite(pieces).all(axis=1))
        reach = min(int(options.largest_shift_ppm / step_ppm + 1e-6), len(columns) // 2) if step_ppm else 0
        shifts_ppm[rows, index] = 0.0
        if reach and len(rows) > 1 and guides[rows].any():
            shifts = find_shifts(pieces[rows], guides[rows], reach, options.minimum_correlation)
            values[np.ix_(rows, columns)] = shift_rows(pieces[rows], shifts)
            shifts_ppm[rows, index] = -shifts * step_ppm
    return shifts_ppm


def find_segments(
    values: np.ndarray, block: Block, included: np.ndarray, guides: np.ndarray, narrowest_ppm: float
) -> list[slice]:
    """Cut at the deepest valleys of the summed spectra, where no sample has a peak however far it has moved."""
    total = np.zeros(len(block.ppm))
    for row in np.flatnonzero(guides):
        total += np.nan_to_num(values[row, block.columns])
    valley_points = 2 * round(_VALLEY_PPM / 2 / (block.step_ppm or 1.0)) + 1
    segments = []
    for stretch in block.stretches(included):
        outline = ndimage.uniform_filter1d(ndimage.maximum_filter1d(total[stretch], valley_points), valley_points)
        valleys = np.flatnonzero(outline == ndimage.minimum_filter1d(outline, 2 * valley_points + 1))
        starts = spaced_starts(block.ppm[stretch], valleys[np.argsort(outline[valleys], kind="stable")], narrowest_ppm)
        ends = [*(stretch.start + starts), stretch.stop]
        segments += list(map(slice, ends[:-1], ends[1:]))
    return segments


def find_shifts(pieces: np.ndarray, guides: np.ndarray, reach: int, minimum_correlation: float) -> np.ndarray:
    """By how many points, at most `reach`, to move each row of `pieces` (samples x points) to the right.

    Rows are first matched to the most typical guide. The mean of the guides so aligned, put at their median position,
    is the final target.
    """
    peaks = _above_chord(pieces)
    shapes = peaks - peaks.mean(axis=1, keepdims=True)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), np.finfo(float).tiny)
    size = fft.next_fast_len(pieces.shape[1] + reach, real=True)
    transformed, lags = fft.rfft(shapes, size).conj(), np.arange(-reach, reach + 1)
    allowed = _keeps_peaks_inside(peaks, reach)

    def match(target: np.ndarray, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        correlations = fft.irfft(transformed[rows] * fft.rfft(target, size), size)[:, lags]
        best = np.argmax(np.where(allowed[rows], correlations, -np.inf), axis=1)
        reached = correlations[np.arange(len(best)), best]
        good = reached >= max(minimum_correlation * np.linalg.norm(target), 1e-9)
        good &= reached >= 0.9 * correlations.max(axis=1)  # if the right shift is forbidden, the next best is wrong
        return np.where(good, lags[best], 0), good

    rows = np.flatnonzero(guides)
    rows = rows[:: -(-len(rows) // _MOST_CANDIDATES)]
    typical = rows[np.argmax(shapes[rows] @ shapes[rows].mean(axis=0))]
    shifts, good = match(shapes[typical], rows)
    if not good.any():
        return np.zeros(len(pieces), dtype=int)
    target = shift_rows(shapes[rows[good]], shifts[good] - int(np.median(shifts[good]))).mean(axis=0)
    return match(target, slice(None))[0]


def shift_rows(pieces: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Move each row right by whole points. The gap is filled with the mean of what left, so the row's sum stays."""
    n_points = pieces.shape[1]
    sources = np.arange(n_points) - shifts[:, None]
    moved, vacated = np.take_along_axis(pieces, sources % n_points, axis=1), (sources < 0) | (sources >= n_points)
    filling = np.where(vacated, moved, 0.0).sum(axis=1) / np.maximum(np.abs(shifts), 1)
    return np.where(vacated, filling[:, None], moved)


def _above_chord(pieces: np.ndarray) -> np.ndarray:
    """Less the straight line between the lowest points of the two ends, so that a sloping baseline does not count."""
    end = max(pieces.shape[1] // 4, 1)
    left, right = pieces[:, :end].min(axis=1, keepdims=True), pieces[:, -end:].min(axis=1, keepdims=True)
    return pieces - left - (right - left) * np.linspace(0, 1, pieces.shape[1])


def _keeps_peaks_inside(peaks: np.ndarray, reach: int) -> np.ndarray:
    """Mask (samples x shifts from -reach to reach) of the shifts that push no peak out of the segment."""
    limit = _MOST_PUSHED_OUT * peaks.max(axis=1, keepdims=True)
    to_left = np.maximum.accumulate(peaks[:, :reach], axis=1) <= limit
    to_right = np.maximum.accumulate(peaks[:, : -reach - 1 : -1], axis=1) <= limit
    return np.hstack([to_left[:, ::-1], np.ones((len(peaks), 1), dtype=bool), to_right])
