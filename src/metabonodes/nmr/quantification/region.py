"""One stretch of a spectrum made ready for a fit: its weights, its baseline, and the peaks that the library lacks.

Those peaks, here called strangers, are fitted as single lines beside the library's multiplets.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from metabonodes.nmr.quantification.expectation import Expectation, line_detector
from metabonodes.nmr.quantification.locating import Place
from metabonodes.nmr.quantification.peak_model import Fit, Multiplet, baseline_smoother, fit_multiplets
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import local_maxima

_MOST_STEPS = 6
_MOST_STRANGERS, _MOST_SHOULDERS = 24, 4
_BASELINE_SPAN_WIDTHS = 46  # a baseline that may bend more often takes area from wide multiplets
# What a fit is expected to miss: a share of the typical height in the stretch, and of its tallest known peak.
_ROUGHNESS, _SHAPE_ERROR = 0.08, 0.02
# A stranger lower than this share of a known peak beside it is more likely a flaw in that peak's shape.
_GUARD, _FINE_STRUCTURE_GUARD = 0.07, 0.19
_STRANGER_WIDENING = 0.3  # of the reference's width: both what is usual, and its spread


class Survey:
    """What each point of the whole spectrum holds once the library's signals have been located."""

    def __init__(self, expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared) -> None:
        trace, reference = spectrum.trace, spectrum.reference
        known, guard = (replace(trace, heights=np.zeros(len(trace.heights))) for _ in range(2))
        # No fit can tell a stranger from a singlet at the very same place.
        self.is_free = np.ones(len(trace.heights), bool)
        for expected, place in zip(expectations, places, strict=True):
            if not expected.reach_hz:
                self.is_free[trace.between(*(place.centre_hz + side * 0.3 * expected.width_hz for side in (-1, 1)))] = (
                    False
                )
            expected.add(known, place.centre_hz, place.area)
            share = _FINE_STRUCTURE_GUARD if expected.has_fine_structure else _GUARD
            expected.add(guard, place.centre_hz, share * place.area)
        detector = line_detector(reference.shape, reference.width_hz, trace.step_hz)
        half = len(detector) // 2
        line = reference.shape.at(trace.step_hz * np.arange(-half, half + 1), _STRANGER_WIDENING * reference.width_hz)
        detector *= line.max() / (line @ detector)
        self.peak_heights, known_heights = (
            np.fmax(np.convolve(each.heights, detector[::-1])[half:-half], 0) for each in (trace, known)
        )
        self.is_unexplained = self.is_free & (known_heights < 0.3 * self.peak_heights)
        self.peak_noise = spectrum.noise * np.sqrt(detector @ detector)
        beside = 1 + 2 * round(reference.width_hz / trace.step_hz)
        self.known_beside, self.guard = (maximum_filter1d(each.heights, beside) for each in (known, guard))


class Region:
    """The measured points from `low_hz` to `high_hz`."""

    def __init__(self, low_hz: float, high_hz: float, spectrum: Prepared, survey: Survey) -> None:
        trace, self.spectrum = spectrum.trace, spectrum
        stretch = trace.between(low_hz, high_hz)
        self.points = points = stretch.start + np.flatnonzero(np.isfinite(trace.heights[stretch]))
        self.hz, self.heights = trace.start_hz + trace.step_hz * points, trace.heights[points]
        self.known_beside, self.guard, self.is_free = (
            survey.known_beside[points],
            survey.guard[points],
            survey.is_free[points],
        )
        above = self.heights - self.heights.min()
        typical = np.sort(above)[len(above) // 2]
        self.roughness = np.hypot(spectrum.noise, _ROUGHNESS * typical)
        self.error = float(np.hypot(self.roughness, _SHAPE_ERROR * self.known_beside.max()))
        length_hz = self.hz[-1] - self.hz[0]
        spans = 1 + int(length_hz / (_BASELINE_SPAN_WIDTHS * spectrum.reference.width_hz))
        knot_distances = np.abs((self.hz - self.hz[0]) * spans / length_hz - np.arange(spans + 1)[:, None])
        self.baseline_terms = np.maximum(1 - knot_distances, 0)
        peak_heights = survey.peak_heights[points]
        tops = local_maxima(peak_heights, 3 * survey.peak_noise + _SHAPE_ERROR * typical + self.guard)
        tops = tops[survey.is_unexplained[points[tops]]][:_MOST_STRANGERS]
        self.strangers = [self._stranger(top, min(peak_heights[top], above[top])) for top in tops]

    def fit(self, known: Sequence[Multiplet]) -> Fit:
        return self._fit([*known, *self.strangers])

    def with_shoulders(self, fit: Fit) -> Fit:
        """Fitted again, with the strangers that only the residual shows."""
        smooth = np.convolve(fit.residual, [0.25, 0.5, 0.25])[1:-1]
        tops = local_maxima(smooth, 1.2 * self.error + self.guard)
        tops = tops[self.is_free[tops]][:_MOST_SHOULDERS]
        if not len(tops):
            return fit
        multiplets = [each.started_at(found) for each, found in zip(fit.multiplets, fit.parameters, strict=True)]
        return self._fit(multiplets + [self._stranger(top, smooth[top]) for top in tops])

    def anchored(self, fit: Fit) -> Fit:
        """A slight misfit of a tall multiplet drags the baseline along; here its flanks decide the baseline anew."""
        errors = np.hypot(self.roughness, 0.1 * np.maximum(self.known_beside, self.heights - fit.baseline))
        terms, coefficients = baseline_smoother(self.baseline_terms, errors)
        lift = errors * (coefficients @ (fit.residual / errors) @ terms)
        return replace(fit, baseline=fit.baseline + lift, residual=fit.residual - lift)

    def _fit(self, multiplets: Sequence[Multiplet]) -> Fit:
        errors = np.full(len(self.hz), self.error)
        return fit_multiplets(self.hz, self.heights, errors, multiplets, self.baseline_terms, _MOST_STEPS)

    def _stranger(self, point: int, height: float) -> Multiplet:
        centre_hz, width_hz = self.hz[point], self.spectrum.reference.width_hz
        extra_hz = _STRANGER_WIDENING * width_hz
        limits = [
            [1.3 * height * (width_hz + extra_hz), centre_hz, extra_hz, 0, 0],
            [0, centre_hz, extra_hz, 0, 0],
            [self.spectrum.any_area, width_hz / 2, extra_hz, 1, 1],
            [0, centre_hz - width_hz, -0.4 * width_hz, 0, 0],
            [np.inf, centre_hz + width_hz, 4 * width_hz, 0, 0],
        ]
        return Multiplet(self.spectrum.reference.shape, np.array(limits))
