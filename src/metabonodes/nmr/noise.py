"""The noise of a spectrum, found without assuming that any fixed region is empty."""

import numpy as np

_STRETCHES = 64
_SHORTEST_STRETCH = 16
_QUIET_SHARE = 0.15
_QUIET_SPREAD = 4.0  # standard errors by which a stretch of pure noise may exceed the quiet ones


def noise_level(spectrum: np.ndarray) -> float:
    """The standard deviation of the noise of one real spectrum; NaN if it has too few points.

    The spectrum is cut into stretches and a parabola is taken from each. The result is the typical scatter of those
    that scatter about as little as the quietest. Unlike differences between neighbours, this is not misled by the
    correlation that zero filling and line broadening bring. Missing points and blanked stretches are passed over.
    About a sixth of the spectrum must be free of sharp signals.
    """
    values = spectrum[np.isfinite(spectrum)]
    length = max(len(values) // _STRETCHES, _SHORTEST_STRETCH)
    if len(values) < length:
        return np.nan
    stretches = values[: len(values) // length * length].reshape(-1, length)
    stretches = stretches[np.ptp(stretches, axis=1) > 0]
    if not len(stretches):
        return 0.0
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3))[0]
    residuals = stretches - stretches @ trends @ trends.T
    scatter = np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / (length - 3))
    ceiling = np.quantile(scatter, _QUIET_SHARE) * (1.1 + _QUIET_SPREAD / np.sqrt(2 * length))
    return float(np.median(scatter[scatter <= ceiling]))
