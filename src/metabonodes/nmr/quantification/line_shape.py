"""The shape that the shim gave to every line of a sample, learnt from one tall signal.

Pseudo-Voigt lines are added until the signal is matched, so a split or skewed shim is learnt too.
"""

from typing import NamedTuple

import numpy as np

from metabonodes.nmr.quantification.model import (
    CORE_WIDTHS,
    DETECTION_SIGMAS,
    DOMINANT,
    FLANK_WIDTHS,
    FLAW,
    GAUSSIAN_SPREAD,
    GOOD_SHAPE,
    MOST_SHIM_LINES,
    SAME_AMOUNT,
    SHAPE_ERROR,
    SHIM_WIDTHS,
    SMOOTHING_HZ,
    STANDARD_STRAY_PPM,
    STRONG_SIGMAS,
)
from metabonodes.nmr.quantification.peak_model import (
    AREA,
    CENTRE,
    GAUSSIAN,
    WIDTH,
    Fit,
    Lines,
    Multiplet,
    area_prior,
    fit_multiplets,
    prior,
    single_line,
)
from metabonodes.nmr.quantification.trace import Trace, smoothed

# Offsets in Hz and weights. 4.7 % of silicon is silicon-29, which couples with the methyl protons.
_SILICON_SATELLITES = np.array([-3.3, 0.0, 3.3]), np.array([0.0235, 0.953, 0.0235])
_ALANINE_DOUBLET = np.array([-3.625, 3.625]), np.array([0.5, 0.5])
_ALANINE_PPM = 1.485
_ALANINE_EXTRA_WIDTH_HZ = 0.2  # as in the libraries


class _Peak(NamedTuple):
    """A tall signal at 0 Hz with its flanks, and first guesses of its lines' height and width."""

    hz: np.ndarray
    heights: np.ndarray
    height: float
    width_hz: float
    noise: float
    is_on_background: bool

    def is_matched_by(self, fit: Fit) -> bool:
        """On a background the match may be looser, as further lines would take in its humps."""
        share = FLAW if self.is_on_background else GOOD_SHAPE
        return bool(np.abs(fit.residual).max() < share * self.height + DETECTION_SIGMAS * self.noise)


def smoothed_line(width_hz: float) -> Lines:
    """A Lorentzian as the smoothing leaves it. Widths add about as their squares, and so the Gaussian share goes."""
    return single_line(width_hz, min(SMOOTHING_HZ / width_hz, 1) ** 2)


def fit_standard(
    trace: Trace, centre_hz: float, height: float, width_hz: float, noise: float
) -> tuple[Lines | None, float, float]:
    """The shape of the peak of TSP or DSS, its area in intensity x Hz, and the error of that."""
    reach_hz = 2 * _SILICON_SATELLITES[0][-1] + FLANK_WIDTHS * width_hz
    hz, heights = trace.cut(centre_hz - reach_hz, centre_hz + reach_hz)
    peak = _Peak(hz - centre_hz, heights, height, width_hz, noise, is_on_background=False)
    best = _match(peak, single_line(width_hz).split(*_SILICON_SATELLITES))
    plain = _match(peak, single_line(width_hz))  # a computed spectrum has no satellites
    if len(plain.parameters) <= len(best.parameters) and plain.cost < best.cost / 2:
        best = plain
    area = float(best.parameters[:, AREA].sum())
    if not area > 0:
        return None, np.nan, np.nan
    noise_error = noise * trace.step_hz * np.sqrt(len(hz))
    misfit_error = np.abs(best.residual).sum() * trace.step_hz / 2
    return _shape_of(best, width_hz), area, float(np.hypot(noise_error, misfit_error))


def shape_of_alanine(
    trace: Trace, spectrometer_mhz: float, width_hz: float, noise: float
) -> tuple[Lines, float] | None:
    """The shape and width of a line in blood, from the one tall doublet that stands alone; None where it is weak."""
    usual_hz = _ALANINE_PPM * spectrometer_mhz
    stray_hz = STANDARD_STRAY_PPM * spectrometer_mhz
    offsets_hz = _ALANINE_DOUBLET[0][:, None]
    reach_hz = 2 * offsets_hz.max() + CORE_WIDTHS * width_hz
    with_flanks_hz = (usual_hz - stray_hz - reach_hz, usual_hz + stray_hz + reach_hz)
    if not trace.covers(*with_flanks_hz):
        return None
    places_hz = trace.hz(trace.around(usual_hz, stray_hz))
    around = trace.cut(*with_flanks_hz)
    lines = np.interp(places_hz + offsets_hz, *around).min(axis=0)
    flanks = np.interp(places_hz + 2 * offsets_hz, *around).mean(axis=0)
    centre_hz = places_hz[(lines - flanks).argmax()]
    height = (lines - flanks).max()
    if height < STRONG_SIGMAS * noise:
        return None
    hz, heights = trace.cut(centre_hz - reach_hz, centre_hz + reach_hz)
    peak = _Peak(hz - centre_hz, heights, height, width_hz, noise, is_on_background=True)
    best = _match(peak, single_line(width_hz).split(*_ALANINE_DOUBLET))
    if not (best.parameters[:, AREA].sum() > 0 and peak.is_matched_by(best)):
        return None
    shape = _shape_of(best, width_hz - _ALANINE_EXTRA_WIDTH_HZ)
    fine_hz, profile = _finely_drawn(shape, width_hz)
    return shape, float(np.ptp(fine_hz[profile > profile.max() / 2]))


def _match(peak: _Peak, pattern: Lines) -> Fit:
    """As many copies of the pattern as the peak needs. Each new one is tried as a shoulder, and as half of a split."""
    best = _fit(peak, pattern, [(peak.height / pattern.at(peak.hz).max(), 0.0, 0.0)])
    while len(best.parameters) < MOST_SHIM_LINES and not peak.is_matched_by(best):
        found = sorted(map(tuple, best.parameters[:, [AREA, CENTRE, WIDTH]].tolist()))
        missed = pattern.weight @ np.interp(peak.hz + pattern.splitting_hz[:, None], peak.hz, smoothed(best.residual))
        shoulder = (max(missed.max(), 0) * peak.width_hz, peak.hz[missed.argmax()], 0.0)
        area, centre_hz, extra_width_hz = found[-1]
        half_hz = (peak.width_hz + extra_width_hz) / 2
        halves = [(area / 2, centre_hz + side * half_hz / 2, half_hz - peak.width_hz) for side in (-1, 1)]
        trials = [_fit(peak, pattern, [*found, shoulder]), _fit(peak, pattern, [*found[:-1], *halves])]
        best = min(trials, key=lambda each: each.cost)
    return best


def _fit(peak: _Peak, pattern: Lines, starts: list[tuple[float, ...]]) -> Fit:
    """Each of the `starts` is a copy's area, centre and extra width. Errors shrink down the peak, so tails count."""
    above = np.maximum(peak.heights - peak.heights.min(), FLAW * peak.height)
    errors = np.hypot(peak.noise, SHAPE_ERROR * np.sqrt(peak.height * above))
    position = peak.hz / np.abs(peak.hz).max()
    if peak.is_on_background:
        # Tails and broad lines cannot be told from a bent baseline, so they keep close to those of a smoothed line.
        baseline_terms = np.array([position**0, position, position**2, position**3])
        gaussian_spread = GAUSSIAN_SPREAD
        widest_hz = SAME_AMOUNT * peak.width_hz
    else:
        baseline_terms = np.array([position**0, position])
        gaussian_spread = 1 / 2  # any share
        widest_hz = DOMINANT * peak.width_hz
    farthest_hz = SHIM_WIDTHS * peak.width_hz
    width_bounds = {"lowest": min(SMOOTHING_HZ - peak.width_hz, 0.0), "highest": widest_hz - peak.width_hz}
    multiplets = [
        Multiplet.of(
            pattern,
            area=area_prior(area),
            centre=prior(
                np.clip(centre_hz, -farthest_hz, farthest_hz), farthest_hz, lowest=-farthest_hz, highest=farthest_hz
            ),
            width=prior(extra_width_hz, peak.width_hz, **width_bounds),
            gaussian=prior(smoothed_line(peak.width_hz).gaussian, gaussian_spread, lowest=0.0, highest=1.0),
        )
        for area, centre_hz, extra_width_hz in starts
    ]
    return fit_multiplets(peak.hz, peak.heights, errors, multiplets, baseline_terms)


def _shape_of(fit: Fit, width_hz: float) -> Lines:
    found = fit.parameters[fit.parameters[:, AREA] > 0]
    weights = found[:, AREA] / found[:, AREA].sum()
    shape = Lines(np.array([found[:, CENTRE], 0 * weights, weights, width_hz + found[:, WIDTH], found[:, GAUSSIAN]]))
    fine_hz, profile = _finely_drawn(shape, width_hz)
    shape.table[0] -= fine_hz[profile.argmax()]  # shifts are read at the top of a peak
    return shape


def _finely_drawn(shape: Lines, width_hz: float) -> tuple[np.ndarray, np.ndarray]:
    fine_hz = np.linspace(-CORE_WIDTHS * width_hz, CORE_WIDTHS * width_hz, 1001)
    return fine_hz, shape.at(fine_hz)
