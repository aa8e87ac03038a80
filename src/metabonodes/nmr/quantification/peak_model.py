"""A stretch of spectrum as a sum of multiplets on a smooth baseline, and its least-squares fit.

SciPy's `least_squares` takes some milliseconds for each call, and a sample needs a hundred small fits; hence our own
bounded Levenberg-Marquardt loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

# The five parameters of a multiplet. WIDTH adds to the width of its lines, GAUSSIAN to their Gaussian share, and
# STRETCH to the scale of its couplings.
AREA, CENTRE, WIDTH, GAUSSIAN, STRETCH = range(5)

_NARROWEST_HZ = 0.2
_FOUR_LN2 = 4 * np.log(2)
_CONVERGED = 0.01  # of the misfit


class Lines(NamedTuple):
    """Pseudo-Voigt lines around 0 Hz. `splitting_hz` is the part of an offset that is due to coupling."""

    offset_hz: np.ndarray
    weight: np.ndarray
    width_hz: np.ndarray
    gaussian: np.ndarray
    splitting_hz: np.ndarray

    def split(self, offsets_hz: np.ndarray, weights: np.ndarray) -> "Lines":
        """The multiplet whose every line has this shape."""
        count, splitting_hz = len(offsets_hz), offsets_hz.repeat(len(self.weight))
        offset_hz, weight, width_hz, gaussian, _ = np.concatenate([np.array(self)] * count, axis=1)
        return Lines(
            offset_hz + splitting_hz, weight * weights.repeat(len(self.weight)), width_hz, gaussian, splitting_hz
        )

    def at(self, hz: np.ndarray, extra_width_hz: float = 0.0, extra_gaussian: float = 0.0) -> np.ndarray:
        """The height of all lines together at each of `hz`, for a total area of 1."""
        width_hz = np.maximum(self.width_hz + extra_width_hz, _NARROWEST_HZ)[:, None]
        lorentz, gauss = _profiles(((hz - self.offset_hz[:, None]) / width_hz) ** 2)
        return self.weight @ ((lorentz + (self.gaussian + extra_gaussian)[:, None] * (gauss - lorentz)) / width_hz)


def single_line(width_hz: float, gaussian: float = 0.0) -> Lines:
    """One line of this full width at half height."""
    return Lines(*np.array([[0.0], [1.0], [width_hz], [gaussian], [0.0]]))


class Multiplet(NamedTuple):
    """`limits` is 5 x 5: rows start, expected, spread (of a Gaussian prior), lowest and highest; a column a parameter.

    A parameter whose lowest is its highest is fixed.
    """

    lines: Lines
    limits: np.ndarray


@dataclass(frozen=True)
class Fit:
    """`parameters` is multiplets x 5 and `shapes` multiplets x points, each of area 1."""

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
    basis = np.linalg.qr((baseline_terms / errors).T)[0]

    def assess(trial: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        slopes = model.slopes(trial)
        misfit = (heights - trial[: model.count] @ slopes[: model.count]) / errors
        misfit -= basis @ (misfit @ basis)
        return misfit @ misfit + (trial[free] - expected) ** 2 @ precision, misfit, slopes

    def curvature(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        jacobian = slopes[free] / errors
        jacobian -= jacobian @ basis @ basis.T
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
    return Fit(values.reshape(5, -1).T, shapes, baseline, residual, np.sqrt(variances))


class _Model:
    """The lines of all multiplets in flat arrays."""

    def __init__(self, hz: np.ndarray, multiplets: Sequence[Multiplet]) -> None:
        self.count = len(multiplets)
        self.lines = Lines(*np.concatenate([multiplet.lines for multiplet in multiplets], axis=1))
        self.owner = np.arange(self.count).repeat([len(multiplet.lines.weight) for multiplet in multiplets])
        self.shares = (self.owner == np.arange(self.count)[:, None]) * self.lines.weight
        self.hz = hz

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The derivatives by every parameter, (5 x multiplets) x points. Those by the areas are the shapes."""
        lines = self.lines
        area, centre, width, gaussian, stretch = values.reshape(5, -1)[:, self.owner]
        inverse_width = 1 / np.maximum(lines.width_hz + width, _NARROWEST_HZ)
        distance = (self.hz - (centre + lines.offset_hz + stretch * lines.splitting_hz)[:, None]) * inverse_width[
            :, None
        ]
        lorentz, gauss = _profiles(distance * distance)
        gaussian = (lines.gaussian + gaussian)[:, None]
        lorentz_part, gauss_part = (1 - gaussian) * lorentz, gaussian * gauss
        profile = lorentz_part + gauss_part
        falling = (4 * np.pi * lorentz * lorentz_part + 2 * _FOUR_LN2 * gauss_part) * distance
        unit = self.shares * inverse_width
        scaled = unit * area
        steep = scaled * inverse_width
        return np.concatenate(
            [
                unit @ profile,
                steep @ falling,
                steep @ (falling * distance - profile),
                scaled @ (gauss - lorentz),
                (steep * lines.splitting_hz) @ falling,
            ]
        )


def _profiles(squared_distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Lorentzian and a Gaussian of area 1 and width 1."""
    lorentz = (0.5 / np.pi) / (0.25 + squared_distance)
    # The cap keeps exp away from its slow path for numbers that underflow.
    gauss = np.sqrt(_FOUR_LN2 / np.pi) * np.exp(-_FOUR_LN2 * np.minimum(squared_distance, 16.0))
    return lorentz, gauss


def _solve(positive_definite: np.ndarray, right: np.ndarray) -> np.ndarray:
    _, solution, failed = dposv(positive_definite, right)
    return np.linalg.pinv(positive_definite, hermitian=True) @ right if failed else solution
