"""The inner loops of the search, which run thousands of times for each spectrum."""

import math

import numpy as np

from metabonodes.compiled import compiled


@compiled
def supported_areas(
    heights: np.ndarray, first: int, count: int, detector: np.ndarray, lobes: np.ndarray, n_spoilt: int
) -> np.ndarray:
    """The area of a multiplet at each of `count` centres from index `first` on; 0 near gaps and ends.

    `lobes` has a row for each main line, in rising order: its distance from the centre in points, and the detector's
    answer there to a multiplet of area 1. The line that gives the smallest area counts, once `n_spoilt` are left out.
    """
    lowest = int(lobes[0, 0])
    answer = _filtered(heights, first + lowest, count + int(lobes[-1, 0]) - lowest, detector)
    areas = np.empty(count)
    by_line = np.empty(len(lobes))
    for centre in range(count):
        for line in range(len(lobes)):
            area = answer[centre + int(lobes[line, 0]) - lowest] / lobes[line, 1]
            by_line[line] = area if area > 0 else 0.0
        for _ in range(n_spoilt):
            by_line[_index_of_least(by_line)] = np.inf
        areas[centre] = by_line[_index_of_least(by_line)]
    return areas


@compiled
def _filtered(heights: np.ndarray, first: int, count: int, detector: np.ndarray) -> np.ndarray:
    """The detector's answer at `count` points from index `first` on; 0 where it reaches beyond the ends."""
    start = first - len(detector) // 2
    answer = np.zeros(count)
    n_before = max(-start, 0)
    inside = answer[n_before : max(len(heights) - len(detector) - start + 1, 0)]
    for tap in range(len(detector)):
        tapped = heights[start + n_before + tap :]
        for point in range(len(inside)):
            inside[point] += detector[tap] * tapped[point]
    return answer


@compiled
def _index_of_least(values: np.ndarray) -> int:
    least = 0
    for index in range(1, len(values)):
        if values[index] < values[least]:
            least = index
    return least


@compiled
def fitting_areas(heights: np.ndarray, template: np.ndarray, lobes: np.ndarray) -> np.ndarray:
    """The largest area that fits between the heights and their lowest point, wherever the whole template is inside."""
    floor = np.inf
    for height in heights:
        if height < floor:
            floor = height
    areas = np.empty(len(heights) - len(template) + 1)
    for centre in range(len(areas)):
        areas[centre] = np.inf
        for line in range(len(lobes)):
            top = len(template) // 2 + int(lobes[line, 0])
            areas[centre] = min(areas[centre], (heights[centre + top] - floor) / template[top])
    return areas


@compiled
def add_template(heights: np.ndarray, centre: int, template: np.ndarray, area: float) -> None:
    """In place, as far as the heights reach."""
    first = centre - len(template) // 2
    for point in range(max(first, 0), min(first + len(template), len(heights))):
        heights[point] += area * template[point - first]


@compiled
def main_lobes(template: np.ndarray, detector: np.ndarray, least_share: float) -> np.ndarray:
    """The `lobes` of a multiplet: the tops of the detector's answer to it, down to this share of the tallest."""
    answer = _filtered(template, 0, len(template), detector)
    tallest = 0.0
    for value in answer:
        tallest = max(tallest, value)
    lobes = np.empty((len(answer), 2))
    count = 0
    for point in range(1, len(answer) - 1):
        if answer[point] > max(least_share * tallest, answer[point - 1]) and answer[point] >= answer[point + 1]:
            lobes[count, 0] = point - len(answer) // 2
            lobes[count, 1] = answer[point]
            count += 1
    return lobes[:count]


@compiled
def match_odds(
    hz: np.ndarray,
    support: np.ndarray,
    ceiling: np.ndarray,
    centre_hz: float,
    spread_hz: float,
    noise: float,
    size_exponent: float,
) -> np.ndarray:
    """The odds that a signal lies at each of `hz`: its prior, a power of its size, and the share that is allowed.

    Sizes are in units of the noise, so that narrow and broad signals compete on equal terms.
    """
    odds = np.empty(len(hz))
    for point in range(len(hz)):
        prior = math.exp(-(((hz[point] - centre_hz) / spread_hz) ** 2) / 2)
        size = support[point] / noise + 1
        allowed_size = min(support[point], ceiling[point]) / noise + 1
        odds[point] = prior * allowed_size**size_exponent * (allowed_size / size)
    return odds


@compiled
def resampled(hz: np.ndarray, values: np.ndarray, new_hz: np.ndarray) -> np.ndarray:
    """Each row of `values` interpolated along straight lines. Both axes rise, and the old one spans the new one."""
    rows = np.empty((len(values), len(new_hz)))
    left = 0
    for point in range(len(new_hz)):
        while left < len(hz) - 2 and hz[left + 1] < new_hz[point]:
            left += 1
        right = min(left + 1, len(hz) - 1)
        share = (new_hz[point] - hz[left]) / (hz[right] - hz[left]) if right > left else 0.0
        for row in range(len(values)):
            rows[row, point] = (1 - share) * values[row, left] + share * values[row, right]
    return rows
