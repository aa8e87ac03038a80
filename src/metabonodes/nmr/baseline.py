"""Baseline correction that is too stiff to follow any signal, even the humps of protein."""

from dataclasses import dataclass

import numpy as np

from metabonodes.nmr import envelope

_ROUNDS = 12
# The least share of the sweep that is taken to be empty. The smaller is for serum in a sweep of 12 ppm; it comes
# second, as it lets the negative lobes of a badly phased spectrum drag the baseline down.
_USUALLY_EMPTY, _AT_LEAST_EMPTY = 0.25, 0.05
_NOISE_BAND = 2.5
# A curve always comes closer, if only by climbing into broad signals. But it can run within the noise only where
# there is no signal, so it must do that over this share of the spectrum, and over clearly more than the line.
_LEAST_WITHIN_NOISE = 0.2
_TIMES_WITHIN_NOISE = 1.7
_MOST_WITHIN_NOISE = 0.8  # signals take the rest, so no curve is tried that would need more


@dataclass(frozen=True)
class Baseline:
    """`shape` is straight or curved. `levels` belong to the falling `ppm`."""

    shape: str
    ppm: np.ndarray
    levels: np.ndarray

    def at(self, ppm: np.ndarray) -> np.ndarray:
        """Across water it is a straight bridge."""
        return np.interp(-ppm, -self.ppm, self.levels)


def fit_baseline(values: np.ndarray, ppm: np.ndarray, mhz: float, shape: str = "auto") -> Baseline | None:
    """The baseline of a real spectrum on evenly spaced, falling `ppm`; None if too little of it is usable.

    Give the whole sweep: its empty ends hold the fit. A curve is a polynomial of degree 6 plus the far tails of water,
    and 'auto' takes it only where a straight line fails.
    """
    if (blocks := envelope.make_blocks(values, ppm, mhz)) is None:
        return None
    if shape == "curved":
        return _fit(blocks, "curved")[0]
    line, line_share = _fit(blocks, "straight")
    if line_share < _USUALLY_EMPTY:
        lower = _fit(blocks, "straight", _AT_LEAST_EMPTY)
        line, line_share = lower if lower[1] > line_share else (line, line_share)
    if shape == "straight" or _TIMES_WITHIN_NOISE * line_share > _MOST_WITHIN_NOISE:
        return line
    curve, curve_share = _fit(blocks, "curved")
    return curve if curve_share > max(_TIMES_WITHIN_NOISE * line_share, _LEAST_WITHIN_NOISE) else line


def _fit(blocks: envelope.Blocks, shape: str, empty_share: float = _USUALLY_EMPTY) -> tuple[Baseline, float]:
    """A baseline, and the share of the blocks that lie on it within their noise."""
    basis = blocks.line if shape == "straight" else blocks.curve
    residuals, scale = envelope.fit_envelope(blocks.means, basis, _ROUNDS, empty_share)
    # The envelope runs along the underside of the noise. Even weights lift it to the middle.
    levels = envelope.weighted_fit(blocks.means, basis, 1 / (1 + (residuals / (_NOISE_BAND * scale)) ** 4) ** 2)
    share = np.mean(np.abs(blocks.means - levels) < _NOISE_BAND)
    return Baseline(shape, blocks.ppm, levels * blocks.noise), float(share)
