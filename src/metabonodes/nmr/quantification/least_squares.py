"""A bounded Levenberg-Marquardt fit of pseudo-Voigt multiplets (Marquardt 1963, J. Soc. Ind. Appl. Math. 11, 431).

It is compiled because a sample needs a hundred fits, and SciPy's `least_squares` takes milliseconds for each. The
baseline is linear, so it is projected out of each step (Golub and Pereyra 1973, SIAM J. Numer. Anal. 10, 413).
"""

import math

import numpy as np

from metabonodes.compiled import compiled

# The five parameters of a multiplet. WIDTH adds to the width of its lines, GAUSSIAN to their Gaussian share, and
# STRETCH to the scale of its couplings.
AREA, CENTRE, WIDTH, GAUSSIAN, STRETCH = range(5)
# What is said about each: its first value, the mean and standard deviation of its Gaussian prior, and its bounds.
START, EXPECTED, SPREAD, LOWEST, HIGHEST = range(5)

_NARROWEST_HZ = 0.2  # far below any real line; it keeps a trial step from dividing by zero
_GAUSS_DECAY = 4 * math.log(2)  # of a Gaussian whose full width at half height is 1
_GAUSS_REACH = 2.5  # line widths; there it has fallen below 1e-7
_CONVERGED = 0.01  # a step that gains less than this share of the cost is the last
_FIRST_DAMPING = 1e-3  # Marquardt's usual start
_DAMPING_FACTOR = 10.0  # and his factor
_ROUNDING = 1e-12  # of a sum of squares


@compiled
def profiles(hz: np.ndarray, lines: np.ndarray, n_lines: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """Multiplets x parameters x points: at AREA each one's shape for an area of 1, then the derivatives of that.

    `lines` holds the tables of `peak_model.Lines` side by side, and `n_lines` how many columns each multiplet has.
    """
    curves = np.zeros((len(n_lines), STRETCH + 1, len(hz)))
    first = 0
    for multiplet in range(len(n_lines)):
        for line in range(first, first + n_lines[multiplet]):
            _add_line(hz, lines[:, line], parameters[multiplet], curves[multiplet])
        first += n_lines[multiplet]
    return curves


@compiled
def _add_line(hz: np.ndarray, line: np.ndarray, parameters: np.ndarray, curves: np.ndarray) -> None:
    shim_hz, splitting_hz, weight, width_hz, gaussian = line
    line_hz = parameters[CENTRE] + shim_hz + (1 + parameters[STRETCH]) * splitting_hz
    per_hz = 1 / max(width_hz + parameters[WIDTH], _NARROWEST_HZ)
    gaussian += parameters[GAUSSIAN]
    height = weight * per_hz
    for point in range(len(hz)):
        distance = (hz[point] - line_hz) * per_hz
        falling = 1 / (1 + 4 * distance**2)
        lorentz = 2 / math.pi * height * falling
        by_centre = (1 - gaussian) * lorentz * falling * 8 * distance * per_hz
        curves[AREA, point] += (1 - gaussian) * lorentz
        curves[CENTRE, point] += by_centre
        curves[WIDTH, point] += by_centre * distance - (1 - gaussian) * lorentz * per_hz
        curves[GAUSSIAN, point] -= lorentz
        curves[STRETCH, point] += by_centre * splitting_hz
    for point in range(len(hz)):
        distance = (hz[point] - line_hz) * per_hz
        if abs(distance) < _GAUSS_REACH:
            gauss = math.sqrt(_GAUSS_DECAY / math.pi) * height * math.exp(-_GAUSS_DECAY * distance**2)
            by_centre = gaussian * gauss * 2 * _GAUSS_DECAY * distance * per_hz
            curves[AREA, point] += gaussian * gauss
            curves[CENTRE, point] += by_centre
            curves[WIDTH, point] += by_centre * distance - gaussian * gauss * per_hz
            curves[GAUSSIAN, point] += gauss
            curves[STRETCH, point] += by_centre * splitting_hz


@compiled
def minimise(
    hz: np.ndarray,
    heights: np.ndarray,
    errors: np.ndarray,
    lines: np.ndarray,
    n_lines: np.ndarray,
    limits: np.ndarray,
    baseline_terms: np.ndarray,
    most_steps: int,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The cost, parameters, shapes, residual and errors of the areas, as `peak_model.Fit` describes them."""
    basis = orthonormal_terms(baseline_terms, errors)
    free = _free_parameters(limits)
    parameters = limits[:, START].copy()
    curves = profiles(hz, lines, n_lines, parameters)
    cost, downhill, normal, misfit = _linearise(heights, errors, curves, parameters, limits, free, basis)
    damping = _FIRST_DAMPING
    for _ in range(most_steps):
        trial = _step(parameters, limits, free, downhill, normal, damping)
        trial_curves = profiles(hz, lines, n_lines, trial)
        outcome = _linearise(heights, errors, trial_curves, trial, limits, free, basis)
        gain = cost - outcome[0]
        if gain > 0:
            parameters = trial
            curves = trial_curves
            cost, downhill, normal, misfit = outcome
            damping /= _DAMPING_FACTOR
            if gain < _CONVERGED * cost:
                break
        else:
            damping = max(_DAMPING_FACTOR * damping, math.sqrt(_FIRST_DAMPING))
    shapes = np.empty((len(limits), len(hz)))
    residual = np.empty(len(hz))
    for point in range(len(hz)):
        residual[point] = misfit[point] * errors[point]
        for multiplet in range(len(limits)):
            shapes[multiplet, point] = curves[multiplet, AREA, point]
    return cost, parameters, shapes, residual, _area_errors(normal, free, len(limits))


@compiled
def orthonormal_terms(baseline_terms: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The terms in units of the errors, made orthonormal over the points and the penalties after them."""
    basis = baseline_terms.copy()
    for row in range(len(basis)):
        term = basis[row]
        for point in range(len(errors)):
            term[point] /= errors[point]
        _project_out(term, basis[:row])
        length = math.sqrt(_dot(term, term))
        for point in range(len(term)):
            term[point] = term[point] / length if length else 0.0
    return basis


@compiled
def _free_parameters(limits: np.ndarray) -> np.ndarray:
    """A row for each parameter whose bounds differ: its multiplet and its kind."""
    free = np.empty((limits[:, START].size, 2), np.int64)
    count = 0
    for multiplet in range(len(limits)):
        for kind in range(STRETCH + 1):
            if limits[multiplet, LOWEST, kind] < limits[multiplet, HIGHEST, kind]:
                free[count, 0] = multiplet
                free[count, 1] = kind
                count += 1
    return free[:count]


@compiled
def _linearise(
    heights: np.ndarray,
    errors: np.ndarray,
    curves: np.ndarray,
    parameters: np.ndarray,
    limits: np.ndarray,
    free: np.ndarray,
    basis: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The cost, half its downhill gradient, the lower half of the normal matrix, and the misfit."""
    misfit = np.zeros(basis.shape[1])
    for multiplet in range(len(curves)):
        area = parameters[multiplet, AREA]
        for point in range(len(heights)):
            misfit[point] -= area * curves[multiplet, AREA, point]
    for point in range(len(heights)):
        misfit[point] = (misfit[point] + heights[point]) / errors[point]
    _project_out(misfit, basis)
    cost = _dot(misfit, misfit)

    weights = np.empty(len(errors))
    for point in range(len(errors)):
        weights[point] = 1 / errors[point]
    slopes = np.zeros((len(free), len(misfit)))
    downhill = np.zeros(len(free))
    normal = np.zeros((len(free), len(free)))
    for row in range(len(free)):
        multiplet, kind = free[row]
        scale = 1.0 if kind == AREA else parameters[multiplet, AREA]
        slope = slopes[row]
        curve = curves[multiplet, kind]
        for point in range(len(curve)):
            slope[point] = scale * curve[point] * weights[point]
        _project_out(slope, basis)
        for column in range(row + 1):
            product = 0.0
            for point in range(len(slope)):
                product += slope[point] * slopes[column, point]
            normal[row, column] = product
        departure = parameters[multiplet, kind] - limits[multiplet, EXPECTED, kind]
        precision = 1 / limits[multiplet, SPREAD, kind] ** 2
        cost += precision * departure**2
        downhill[row] = _dot(slope, misfit) - precision * departure
        normal[row, row] += precision
    return cost, downhill, normal, misfit


@compiled
def _step(
    parameters: np.ndarray,
    limits: np.ndarray,
    free: np.ndarray,
    downhill: np.ndarray,
    normal: np.ndarray,
    damping: float,
) -> np.ndarray:
    """The parameters after one damped step. One that presses against its bound takes no part in it."""
    damped = normal.copy()
    for row in range(len(free)):
        multiplet, kind = free[row]
        bound = limits[multiplet, LOWEST if downhill[row] < 0 else HIGHEST, kind]
        damped[row, row] *= np.inf if parameters[multiplet, kind] == bound else 1 + damping
    lower = _cholesky(damped)
    step = _forward(lower, downhill)
    trial = parameters.copy()
    for row in range(len(free) - 1, -1, -1):
        step[row] /= lower[row, row]
        for earlier in range(row):
            step[earlier] -= lower[row, earlier] * step[row]
        multiplet, kind = free[row]
        value = max(parameters[multiplet, kind] + step[row], limits[multiplet, LOWEST, kind])
        trial[multiplet, kind] = min(value, limits[multiplet, HIGHEST, kind])
    return trial


@compiled
def _area_errors(normal: np.ndarray, free: np.ndarray, n_multiplets: int) -> np.ndarray:
    lower = _cholesky(normal)
    errors = np.zeros(n_multiplets)
    for row in range(len(free)):
        multiplet, kind = free[row]
        if kind == AREA:
            unit = np.zeros(len(free))
            unit[row] = 1
            column = _forward(lower, unit)
            errors[multiplet] = math.sqrt(_dot(column, column))
    return errors


@compiled
def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor. Unlike LAPACK's, it goes on where two multiplets coincide, and takes an infinite diagonal."""
    lower = np.zeros(matrix.shape)
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for earlier in range(column):
                rest -= lower[row, earlier] * lower[column, earlier]
            if column < row:
                lower[row, column] = rest / lower[column, column]
            else:
                lower[row, row] = math.sqrt(max(rest, _ROUNDING * matrix[row, row]))
    return lower


@compiled
def _forward(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    solution = right.copy()
    for row in range(len(lower)):
        rest = right[row]
        for earlier in range(row):
            rest -= lower[row, earlier] * solution[earlier]
        solution[row] = rest / lower[row, row]
    return solution


@compiled
def _project_out(values: np.ndarray, basis: np.ndarray) -> None:
    for row in range(len(basis)):
        overlap = _dot(values, basis[row])
        for point in range(len(values)):
            values[point] -= overlap * basis[row, point]


@compiled
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total
