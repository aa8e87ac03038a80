"""Automatic zero- and first-order phase correction.

Narrow peaks give a start and say which way is up; they care neither for the baseline nor for the tails of water. The
start is then refined on the dispersion tails between and beyond the peaks, which show a fraction of a degree.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from metabonodes.nmr.noise import noise_level

MAX_PHASE1_DEG = 1080
WATER_PPM = (4.4, 5.1)

_PEAK_HALF_WIDTH_HZ = 1.0
_PEAK_SPACING_HZ = 4.0
_PEAK_SIGNAL_TO_NOISE = 6.0
_MOST_PEAKS = 150
_PHASE1_STEP_DEG = 10
_USUAL_PHASE1_DEG = 360
_BLOCK_HZ = 8.0
_FILTER_EDGE = 0.04
_ITERATIONS = 24
P = dict(deg=6, sel=0.1, neg=3, floor=1.5, prior=1.0, wat=2, shrink=0.6)


@dataclass(frozen=True)
class Phase:
    """Angles for `fourier.apply_phase`."""

    phase0_deg: float
    phase1_deg: float
    score: float = 1.0


def find_phase(spectrum: np.ndarray, ppm: np.ndarray, spectrometer_mhz: float) -> Phase:
    step_hz = (ppm[0] - ppm[1]) * spectrometer_mhz
    position = np.arange(len(ppm)) / len(ppm) - 0.5
    usable = (np.abs(position) < 0.5 - _FILTER_EDGE) & ((ppm < WATER_PPM[0]) | (ppm > WATER_PPM[1]))
    where, phasors = _narrow_peaks(spectrum, usable, step_hz)
    if not len(where):
        return Phase(0, 0)
    start = _align_peaks(position[where], phasors)
    block = max(1, round(_BLOCK_HZ / step_hz))
    n = len(ppm) // block * block
    keep = usable[:n].reshape(-1, block).all(axis=1)
    means = spectrum[:n].reshape(-1, block).mean(axis=1)[keep]
    x = position[:n].reshape(-1, block).mean(axis=1)[keep]
    noise = max(np.quantile(np.abs(np.diff(means, 2)), 0.25) / 1.86, 1e-6 * np.abs(means).max())
    water = np.flatnonzero((ppm > WATER_PPM[0]) & (ppm < WATER_PPM[1]))
    xw = position[water[np.abs(spectrum[water]).argmax()]] if len(water) else 0
    d = np.pi * (x - xw)
    tails = np.array([0.05 / np.tan(d), (0.05 / np.sin(d)) ** 2, (0.05 / np.tan(d)) ** 3])
    poly = np.polynomial.legendre.legvander(2 * x, P["deg"]).T
    fits = [
        _fit(means / noise, x, basis, start, position[where], phasors)
        for basis in (poly[:2], np.vstack([poly[:2], tails[: P["wat"]]]), np.vstack([poly, tails[: P["wat"]]]))
    ]
    P["dbg"] = [(start, 0), *fits]
    centre, slope = fits[int(np.argmin([loss + i * P["sel"] for i, (_, loss) in enumerate(fits)]))][0]
    return Phase(float(np.degrees(centre - slope / 2) % 360), float(np.degrees(slope)))


def _narrow_peaks(spectrum: np.ndarray, usable: np.ndarray, step_hz: float) -> tuple[np.ndarray, np.ndarray]:
    reach = max(1, round(_PEAK_HALF_WIDTH_HZ / step_hz))
    curvature = 2 * spectrum - np.roll(spectrum, reach) - np.roll(spectrum, -reach)
    size = np.abs(curvature)
    floor = _PEAK_SIGNAL_TO_NOISE * max(noise_level(curvature.real[::4]), 1e-6 * size.max())
    tops = size == maximum_filter1d(size, 2 * round(_PEAK_SPACING_HZ / step_hz) + 1)
    where = np.flatnonzero(tops & usable & (size > floor))
    where = where[np.argsort(-size[where])[:_MOST_PEAKS]]
    near = curvature[(where[:, None] + np.arange(-reach, reach + 1)) % len(size)]
    summed = (near * np.abs(near) ** 2).sum(axis=1)
    return where, summed / np.abs(summed) * np.log(size[where] / floor * 1.5)


def _align_peaks(position: np.ndarray, phasors: np.ndarray) -> np.ndarray:
    slopes = np.radians(np.arange(-MAX_PHASE1_DEG, MAX_PHASE1_DEG + 1, _PHASE1_STEP_DEG))
    sums = np.exp(1j * np.outer(slopes, position)) @ phasors
    best = np.argmax(np.abs(sums) * (1 - 0.005 * np.log1p((slopes / np.radians(100)) ** 2)))
    return np.array([-np.angle(sums[best]), slopes[best]])


def _fit(means, x, basis, start, px, phasors):
    angles = start.copy()
    design = np.vstack([x, x, basis])
    turned = means * np.exp(1j * (angles[0] + angles[1] * x))
    weights = np.ones(len(x))
    for _ in range(6):
        weighted = basis * weights
        coef = np.linalg.solve(weighted @ basis.T, weighted @ turned.real)
        residual = turned.real - coef @ basis
        scale = max(np.quantile(np.abs(residual), 0.4), P["floor"])
        weights = _weights(residual / scale)
    pd = np.array([np.ones(len(px)), px])
    info = (pd * np.abs(phasors)) @ pd.T / np.abs(phasors).sum() / np.radians(2) ** 2 * P["prior"]
    info[1, 1] += 1 / np.radians(100) ** 2
    for _ in range(_ITERATIONS):
        design[0], design[1] = turned.imag, turned.imag * x
        weighted = design * weights
        normal, right = weighted @ design.T, weighted @ turned.real
        pull = info * scale**2 * 10
        normal[:2, :2] += pull
        right[:2] += pull @ (start - angles)
        step = np.linalg.solve(normal, right)
        angles += step[:2]
        turned = means * np.exp(1j * (angles[0] + angles[1] * x))
        residual = turned.real - step[2:] @ basis
        scale = max(scale * P["shrink"], P["floor"], np.partition(np.abs(residual), len(x) // 4)[len(x) // 4] * 2)
        weights = _weights(residual / scale)
    r = residual / P["floor"]
    return angles, np.mean(np.log1p(r * r) * np.where(r < 0, 2, 1)) / 2


def _weights(r):
    return np.where(r > 0, 1 / (1 + r * r) ** 2, 1 / (1 - r / P["neg"]))
