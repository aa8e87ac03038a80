"""A stretch of spectrum as a sum of pseudo-Voigt multiplets on a smooth baseline, and its fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metabonodes.nmr.quantification.least_squares import (
    AREA,
    CENTRE,
    EXPECTED,
    GAUSSIAN,
    HIGHEST,
    LOWEST,
    SPREAD,
    START,
    STRETCH,
    WIDTH,
    minimise,
    orthonormal_terms,
    profiles,
)
from metabonodes.nmr.quantification.model import DOMINANT

# The rows and columns of `Multiplet.limits`, which the compiled fit must define itself.
__all__ = ["AREA", "CENTRE", "EXPECTED", "GAUSSIAN", "HIGHEST", "LOWEST", "SPREAD", "START", "STRETCH", "WIDTH"]

_MOST_STEPS = 20  # only doublets that nearly coincide need so many

Prior = tuple[float, float, float, float, float]  # START to HIGHEST
FIXED: Prior = (0.0, 0.0, 1.0, 0.0, 0.0)


def prior(
    mean: float, spread: float, *, within: float = np.inf, lowest: float = -np.inf, highest: float = np.inf
) -> Prior:
    """A parameter that starts at its `mean`, and keeps `within` a distance of it and between the bounds."""
    return mean, mean, spread, max(mean - within, lowest), min(mean + within, highest)


def area_prior(start: float, spread: float = np.inf) -> Prior:
    """Positive, with a mean of 0. Without a `spread`, any area is as likely."""
    return start, 0.0, spread, 0.0, np.inf


def width_prior(extra_hz: float, spread_hz: float, width_hz: float) -> Prior:
    """For the `extra_hz` of a line of `width_hz` in all. One far narrower or wider is not the same line."""
    shim_hz = width_hz - extra_hz
    return prior(extra_hz, spread_hz, lowest=width_hz / DOMINANT - shim_hz, highest=width_hz * DOMINANT - shim_hz)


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

    @cached_property
    def gaussian(self) -> float:
        return float(self.weight.dot(self.table[4]))

    def split(self, offsets_hz: np.ndarray, weights: np.ndarray) -> "Lines":
        """The multiplet whose every line has this shape."""
        table = self.table[:, :, None].repeat(len(weights), axis=2)
        table[1] += offsets_hz
        table[2] *= weights
        return Lines(table.reshape(5, -1))

    def at(self, hz: np.ndarray, extra_width_hz: float = 0.0, extra_gaussian: float = 0.0) -> np.ndarray:
        """The height of all lines together at each of `hz`, for a total area of 1."""
        parameters = np.array([[1.0, 0.0, extra_width_hz, extra_gaussian, 0.0]])
        return profiles(_plain(hz), _plain(self.table), np.array([self.table.shape[1]]), parameters)[0, AREA]


def single_line(width_hz: float, gaussian: float = 0.0) -> Lines:
    """One line of this full width at half height."""
    return Lines(np.array([[0.0], [0.0], [1.0], [width_hz], [gaussian]]))


class Multiplet(NamedTuple):
    """`limits` has the rows START to HIGHEST and the columns AREA to STRETCH. Equal bounds fix a parameter."""

    lines: Lines
    limits: np.ndarray

    @classmethod
    def of(
        cls, lines: Lines, *, area: Prior, centre: Prior, width: Prior, gaussian: Prior = FIXED, stretch: Prior = FIXED
    ) -> "Multiplet":
        return cls(lines, np.array(area + centre + width + gaussian + stretch).reshape(len(area), -1).T)

    def started_at(self, parameters: np.ndarray) -> "Multiplet":
        limits = self.limits.copy()
        limits[START] = parameters
        return Multiplet(self.lines, limits)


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

    def lifted(self, lift: np.ndarray) -> "Fit":
        """With this much of the residual given to the baseline."""
        return Fit(**vars(self) | {"baseline": self.baseline + lift, "residual": self.residual - lift})

    def as_start(self) -> list[Multiplet]:
        """The multiplets, for a fit that goes on from this one."""
        return [each.started_at(found) for each, found in zip(self.multiplets, self.parameters, strict=True)]


def fit_multiplets(
    hz: np.ndarray,
    heights: np.ndarray,
    errors: np.ndarray,
    multiplets: Sequence[Multiplet],
    baseline_terms: np.ndarray,
    most_steps: int = _MOST_STEPS,
) -> Fit:
    """Minimise the misfit of the `heights` at `hz`, in units of their `errors`, plus the multiplets' priors.

    `baseline_terms` is terms x points. Columns beyond the points are penalties: combinations of the terms'
    coefficients that should be zero, in units of their standard deviations.
    """
    tables = [multiplet.lines.table for multiplet in multiplets]
    cost, parameters, shapes, residual, area_errors = minimise(
        _plain(hz),
        _plain(heights),
        _plain(errors),
        _plain(np.concatenate(tables, axis=1)),
        np.array([table.shape[1] for table in tables]),
        np.array([multiplet.limits for multiplet in multiplets], float),
        _plain(baseline_terms),
        most_steps,
    )
    baseline = heights - parameters[:, AREA].dot(shapes) - residual
    return Fit(multiplets, cost, parameters, shapes, baseline, residual, area_errors)


def baseline_smoother(baseline_terms: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Terms in units of `errors`, and the matrix that gives their best coefficients for data in those units.

    The terms are made orthonormal, so the two are the same.
    """
    terms = orthonormal_terms(_plain(baseline_terms), _plain(errors))[:, : len(errors)]
    return terms, terms


def _plain(values: np.ndarray) -> np.ndarray:
    """Any other type or layout would be compiled anew."""
    return np.ascontiguousarray(values, float)
