"""A stretch of spectrum as a sum of multiplets on a smooth baseline, and its least-squares fit.

SciPy's `least_squares` takes some milliseconds for each call, and a sample needs a hundred small fits; hence our own
bounded Levenberg-Marquardt loop.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

# The five parameters of a multiplet. WIDTH adds to the width of its lines, GAUSSIAN to their Gaussian share, and
# STRETCH to the scale of its couplings.
AREA, CENTRE, WIDTH, GAUSSIAN, STRETCH = range(5)

_NARROWEST_HZ = 0.2
_FOUR_LN2 = 4 * math.log(2)
_GAUSS_HEIGHT = math.sqrt(_FOUR_LN2 / math.pi)
_CONVERGED = 0.01  # of the misfit


@dataclass(frozen=True)
class Lines:
    """Pseudo-Voigt lines around 0 Hz, a column of `table` each.

    Its rows are the offset from the shim in Hz, the offset from coupling in Hz, the weight, the full width at half
    height in Hz and the Gaussian share.
    """

    table: np.ndarray

    @property
    def splitting_hz(self) -> np.ndarray:
        return self.table[1]

    @property
    def weight(self) -> np.ndarray:
        return self.table[2]

    @property
    def gaussian(self) -> float:
        return float(self.weight @ self.table[4])

    def split(self, offsets_hz: np.ndarray, weights: np.ndarray) -> "Lines":
        """The multiplet whose every line has this shape."""
        table = self.table[:, :, None].repeat(len(weights), axis=2)
        table[1] += offsets_hz
        table[2] *= weights
        return Lines(table.reshape(5, -1))

    def at(self, hz: np.ndarray, extra_width_hz: float = 0.0, extra_gaussian: float = 0.0) -> np.ndarray:
        """The height of all lines together at each of `hz`, for a total area of 1."""
        shim_hz, splitting_hz, _, width_hz, gaussian = self.table[:, :, None]
        width_hz = np.maximum(width_hz + extra_width_hz, _NARROWEST_HZ)
        lorentz, gauss = _profiles(((hz - (shim_hz + splitting_hz)) / width_hz) ** 2)
        return self.weight @ ((lorentz + (gaussian + extra_gaussian) * (gauss - lorentz)) / width_hz)


def single_line(width_hz: float, gaussian: float = 0.0) -> Lines:
    """One line of this full width at half height."""
    return Lines(np.array([[0.0], [0.0], [1.0], [width_hz], [gaussian]]))


class Multiplet(NamedTuple):
    """`limits` is 5 x 5: rows start, expected, spread (of a Gaussian prior), lowest and highest; a column a parameter.

    A parameter whose lowest is its highest is fixed.
    """

    lines: Lines
    limits: np.ndarray

    def started_at(self, parameters: np.ndarray) -> "Multiplet":
        return Multiplet(self.lines, np.concatenate([parameters[None], self.limits[1:]]))


@dataclass(frozen=True)
class Fit:
    """`parameters` is multiplets x 5 and `shapes` multiplets x points, each of area 1."""

    multiplets: Sequence[Multiplet]
    cost: float  # the sum of squared misfits and priors
    parameters: np.ndarray
    shapes: np.ndarray
    baseline: np.ndarray
    residual: np.ndarray
    area_errors: np.ndarray  # standard errors, were the points independent and their errors as given

    @property
    def curves(self) -> np.ndarray:
        return self.shapes * self.parameters[:, AREA, None]


def fit_multiplets(
    hz: np.ndarray,
    heights: np.ndarray,
    errors: np.ndarray,
    multiplets: Sequence[Multiplet],
    baseline_terms: np.ndarray,
    most_steps: int,
) -> Fit:
    """Minimise the misfit in units of `errors` plus the priors. `baseline_terms` is terms x points."""
    model = _Model(hz, multiplets)
    limits = np.array([multiplet.limits for multiplet in multiplets]).transpose(1, 2, 0).reshape(5, -1)
    values = limits[0].copy()
    free = np.flatnonzero(limits[3] < limits[4])
    expected, spread, lowest, highest = limits[1:, free]
    precision = spread**-2.0
    # The baseline is linear and unbounded, so it is projected out once and for all.
    terms, coefficients = baseline_smoother(baseline_terms, errors)

    def assess(trial: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        slopes = model.slopes(trial)
        misfit = (heights - trial[: model.count] @ slopes[: model.count]) / errors
        misfit -= coefficients @ misfit @ terms
        return misfit @ misfit + (trial[free] - expected) ** 2 @ precision, misfit, slopes

    def curvature(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        jacobian = slopes[free] / errors
        jacobian -= jacobian @ coefficients.T @ terms
        normal = jacobian @ jacobian.T
        normal.flat[:: len(free) + 1] += precision
        return jacobian, normal

    cost, misfit, slopes = assess(values)
    jacobian, normal = curvature(slopes)
    damping = 1e-3
    for _ in range(most_steps):
        now = values[free]
        downhill = jacobian @ misfit - (now - expected) * precision
        held = ((now <= lowest) & (downhill < 0)) | ((now >= highest) & (downhill > 0))
        damped = normal.copy()
        damped.flat[:: len(free) + 1] *= 1 + damping + 1e12 * held
        trial = values.copy()
        trial[free] = np.minimum(np.maximum(now + _solve(damped, downhill), lowest), highest)
        outcome = assess(trial)
        if not outcome[0] < cost:
            damping = max(10 * damping, 0.03)
            continue
        gain = cost - outcome[0]
        values, damping, (cost, misfit, slopes) = trial, damping / 5, outcome
        jacobian, normal = curvature(slopes)
        if gain < _CONVERGED * cost:
            break
    shapes, residual = slopes[: model.count], misfit * errors
    normal.flat[:: len(free) + 1] *= 1 + 1e-9
    variances = _solve(normal, np.eye(len(free), model.count)).diagonal()
    baseline = heights - values[: model.count] @ shapes - residual
    return Fit(multiplets, cost, values.reshape(5, -1).T, shapes, baseline, residual, np.sqrt(variances))


def baseline_smoother(baseline_terms: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms in units of `errors`, and the matrix that gives their best coefficients for data in those units."""
    terms = baseline_terms / errors
    return terms, _solve(terms @ terms.T, terms)


class _Model:
    """The lines of all multiplets in flat arrays."""

    def __init__(self, hz: np.ndarray, multiplets: Sequence[Multiplet]) -> None:
        self.count = len(multiplets)
        table = np.concatenate([multiplet.lines.table for multiplet in multiplets], axis=1)
        shim_hz, self.splitting_hz, weight, self.width_hz, self.gaussian = table
        self.owner = np.arange(self.count).repeat([multiplet.lines.table.shape[1] for multiplet in multiplets])
        self.shares = (self.owner == np.arange(self.count)[:, None]) * weight
        self.hz = hz - (shim_hz + self.splitting_hz)[:, None]

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The derivatives by every parameter, (5 x multiplets) x points. Those by the areas are the shapes."""
        area, centre, width, gaussian, stretch = values.reshape(5, -1).take(self.owner, axis=1)
        inverse_width = 1 / np.maximum(self.width_hz + width, _NARROWEST_HZ)
        distance = (self.hz - (centre + stretch * self.splitting_hz)[:, None]) * inverse_width[:, None]
        lorentz, gauss = _profiles(distance * distance)
        gaussian = (self.gaussian + gaussian)[:, None]
        lorentz_part, gauss_part = (1 - gaussian) * lorentz, gaussian * gauss
        profile = lorentz_part + gauss_part
        falling = (4 * np.pi * lorentz * lorentz_part + 2 * _FOUR_LN2 * gauss_part) * distance
        unit = self.shares * inverse_width
        scaled = unit * area
        steep = scaled * inverse_width
        by_area, by_centre, by_width = unit @ profile, steep @ falling, steep @ (falling * distance - profile)
        by_gaussian, by_stretch = scaled @ (gauss - lorentz), (steep * self.splitting_hz) @ falling
        return np.concatenate([by_area, by_centre, by_width, by_gaussian, by_stretch])


def _profiles(squared_distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Lorentzian and a Gaussian of area 1 and width 1."""
    lorentz = (0.5 / np.pi) / (0.25 + squared_distance)
    # The cap keeps exp away from its slow path for numbers that underflow.
    gauss = _GAUSS_HEIGHT * np.exp(-_FOUR_LN2 * np.minimum(squared_distance, 16.0))
    return lorentz, gauss


def _solve(positive_definite: np.ndarray, right: np.ndarray) -> np.ndarray:
    _, solution, failed = dposv(positive_definite, right)
    return np.linalg.pinv(positive_definite, hermitian=True) @ right if failed else solution
