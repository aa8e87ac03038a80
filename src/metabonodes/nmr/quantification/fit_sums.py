"""The sums over a fitted region by which each signal is read. They are compiled, as there are hundreds of regions."""

import math

import numpy as np

from metabonodes.compiled import compiled


@compiled
def flank_errors(
    heights: np.ndarray, baseline: np.ndarray, known: np.ndarray, noise: float, shape_error: float
) -> np.ndarray:
    """Errors that grow with what stands above the baseline at each point and on average, so that the flanks count."""
    errors = np.empty(len(heights))
    mean = 0.0
    for point in range(len(heights)):
        errors[point] = max(known[point], heights[point] - baseline[point])
        mean += errors[point] / len(heights)
    for point in range(len(heights)):
        errors[point] = math.sqrt(noise**2 + (shape_error * (errors[point] + mean)) ** 2)
    return errors


@compiled
def sums_under(
    shape: np.ndarray, area: float, peaks: np.ndarray, baseline: np.ndarray, residual: np.ndarray, noise: float
) -> tuple[float, float, float]:
    """Three figures of the signal with this `shape` and `area`, which is one of the `peaks`.

    Returns:
        Its share of the residual, summed over the points; the area that its neighbours would pass for; and the root
        mean square of the residual, weighted by its shape.
    """
    own_residual = 0.0
    squares = 0.0
    overlap = 0.0
    misfit = 0.0
    for point in range(len(shape)):
        own_share = area * shape[point] / (abs(peaks[point]) + abs(baseline[point]) + noise)
        own_residual += own_share * residual[point]
        squares += shape[point] ** 2
        overlap += shape[point] * peaks[point]
        misfit += (shape[point] * residual[point]) ** 2
    return own_residual, overlap / squares - area, math.sqrt(misfit / squares)
