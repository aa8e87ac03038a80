"""One stretch of a spectrum made ready for a fit: its error, its baseline, and the peaks that the library lacks.

Those unassigned peaks are fitted as single lines beside the library's multiplets.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from metabonodes.nmr.quantification import background
from metabonodes.nmr.quantification.expectation import Expectation, line_detector
from metabonodes.nmr.quantification.fit_sums import flank_errors
from metabonodes.nmr.quantification.locating import Place
from metabonodes.nmr.quantification.model import (
    ABSORPTION,
    CROWDING,
    DETECTION_SIGMAS,
    DOMINANT,
    FLAW,
    RESOLUTION_WIDTHS,
    SHAPE_ERROR,
    UNASSIGNED_WIDENING,
    WIDTH_SPREAD_ON_BACKGROUND,
)
from metabonodes.nmr.quantification.peak_model import (
    Fit,
    Multiplet,
    area_prior,
    baseline_smoother,
    fit_multiplets,
    prior,
    width_prior,
)
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import largest, local_maxima, smoothed


class Survey:
    """What each point of the whole spectrum holds once the library's signals have been located.

    Attributes:
        known_beside: The tallest that the known signals are within one line width.
        flaws: The same for what the errors of their shapes could put there.
        on_singlet: Marks the points at which an unassigned line could not be told from a known one.
        peak_heights: The height of a sharp line there, known or not.
        is_unassigned_top: Marks the tops of the lines that dominate what is known.
        area_per_height: Of such a line.
        background_bend: As `background.usual_bend` gives it, where there is a background.
    """

    def __init__(self, expectations: Sequence[Expectation], places: Sequence[Place], spectrum: Prepared) -> None:
        trace = spectrum.trace
        reference = spectrum.reference
        known = replace(trace, heights=np.zeros(len(trace.heights)))
        flaws = known.copy()
        self.on_singlet = np.zeros(len(trace.heights), bool)
        in_complex = self.on_singlet.copy()
        for expected, place in zip(expectations, places, strict=True):
            expected.add(known, place.centre_hz, place.area)
            if expected.reach_hz:
                # What the library takes for extra width is fine structure, which the model of a multiplet misses.
                expected.add(flaws, place.centre_hz, (FLAW + expected.gaussian) * place.area)
            else:
                expected.add(flaws, place.centre_hz, FLAW * place.area)
                self.on_singlet[trace.around(place.centre_hz, RESOLUTION_WIDTHS * expected.width_hz)] = True
            if expected.is_complex and expected.signal.quantify:
                in_complex[trace.around(place.centre_hz, expected.reach_hz)] = True
        beside = 1 + 2 * round(reference.width_hz / trace.step_hz)
        self.known_beside = maximum_filter1d(known.heights, beside)
        self.flaws = maximum_filter1d(flaws.heights, beside)

        detector = line_detector(reference.shape, reference.width_hz, trace.step_hz)
        half = len(detector) // 2
        line = reference.shape.at(trace.step_hz * np.arange(-half, half + 1), UNASSIGNED_WIDENING * reference.width_hz)
        detector *= line.max() / (line @ detector)
        self.area_per_height = 1 / largest(line)
        self.peak_heights = np.fmax(np.convolve(trace.heights, detector[::-1])[half:-half], 0)
        known_heights = np.convolve(known.heights, detector[::-1])[half:-half]
        peak_noise = spectrum.noise * math.sqrt(detector @ detector)
        tops = local_maxima(self.peak_heights, np.maximum(DETECTION_SIGMAS * peak_noise, DOMINANT * known_heights))
        self.is_unassigned_top = np.zeros(len(trace.heights), bool)
        # Single lines can mimic any complex multiplet, so within one they are left to `Region.shoulders`.
        self.is_unassigned_top[tops] = ~(self.on_singlet | in_complex)[tops]
        if spectrum.has_background:
            unassigned = replace(trace, heights=trace.heights - known.heights)
            self.background_bend = background.usual_bend(unassigned, in_complex, spectrum.noise)


class Region:
    """The measured points from `low_hz` to `high_hz`. `error` is what a fit is expected to miss at each."""

    def __init__(self, low_hz: float, high_hz: float, spectrum: Prepared, survey: Survey) -> None:
        trace = spectrum.trace
        points = trace.measured(low_hz, high_hz)
        peak_heights = survey.peak_heights[points]
        self.spectrum = spectrum
        self.survey = survey
        self.points = points
        self.hz = trace.all_hz[points]
        self.heights = trace.heights[points]
        self.known_beside = survey.known_beside[points]
        tallest = max(largest(self.known_beside), largest(peak_heights))
        self.error = math.hypot(spectrum.noise, SHAPE_ERROR * tallest)
        self.least_unassigned = np.hypot(self.error, survey.flaws[points])
        if spectrum.has_background:
            self.baseline_terms = background.spline_terms(self.hz, survey.background_bend[points])
        else:
            in_order = np.sort(self.heights)
            self.baseline_terms = _straight_terms(self.hz, math.hypot(self.error, in_order.item(0)))
            self.error = math.hypot(self.error, CROWDING * (in_order.item(len(in_order) // 2) - in_order.item(0)))
        is_top = survey.is_unassigned_top[points] & (peak_heights > self.least_unassigned)
        self.unassigned = self._single_lines(is_top.nonzero()[0], peak_heights)

    def fit(self, known: Sequence[Multiplet]) -> Fit:
        """These multiplets and the unassigned peaks."""
        return self.fit_only([*known, *self.unassigned])

    def fit_only(self, multiplets: Sequence[Multiplet]) -> Fit:
        return fit_multiplets(self.hz, self.heights, np.full(len(self.hz), self.error), multiplets, self.baseline_terms)

    def shoulders(self, fit: Fit) -> list[Multiplet]:
        """The unassigned peaks that only the residual shows."""
        residual = smoothed(fit.residual)
        tops = local_maxima(residual, self.least_unassigned)
        return self._single_lines(tops[~self.survey.on_singlet[self.points][tops]], residual, ABSORPTION)

    def with_shoulders(self, fit: Fit) -> Fit:
        """Fitted again with its `shoulders`, if it has any."""
        shoulders = self.shoulders(fit)
        return self.fit_only(fit.as_start() + shoulders) if shoulders else fit

    def anchored(self, fit: Fit) -> Fit:
        """A slight misfit of a tall multiplet drags the baseline along; here its flanks decide the baseline anew."""
        errors = flank_errors(self.heights, fit.baseline, self.known_beside, self.spectrum.noise, FLAW)
        terms, coefficients = baseline_smoother(self.baseline_terms, errors)
        lift = errors * (coefficients.dot(fit.residual / errors).dot(terms))
        return fit.lifted(lift)

    def _single_lines(self, tops: np.ndarray, heights: np.ndarray, understatement: float = 1.0) -> list[Multiplet]:
        """A line at each of these points, whose `heights` may be that many times too low.

        Its area has a prior around 0 as wide as it exceeds the threshold. So it fades in, and replicates on either side
        of the threshold get nearly the same fit.
        """
        if not len(tops):
            return []
        reference = self.spectrum.reference
        extra_hz = UNASSIGNED_WIDENING * reference.width_hz
        width_hz = reference.width_hz + extra_hz
        # On a background, what is broader than a metabolite belongs to the spline.
        spread_hz = WIDTH_SPREAD_ON_BACKGROUND * width_hz if self.spectrum.has_background else extra_hz
        width = width_prior(extra_hz, spread_hz, width_hz)
        lines = []
        for top in tops.tolist():
            area = self.survey.area_per_height * heights.item(top)
            spread = understatement * (area - self.survey.area_per_height * self.least_unassigned.item(top))
            centre = prior(self.hz.item(top), RESOLUTION_WIDTHS * width_hz, within=reference.width_hz)
            lines.append(
                Multiplet.of(reference.shape, area=area_prior(min(area, spread), spread), centre=centre, width=width)
            )
        return lines


def _straight_terms(hz: np.ndarray, largest_rise: float) -> np.ndarray:
    """A level and a rise. The rise has a penalty, lest a peak at one end tilt the other end below zero."""
    terms = np.ones((2, len(hz) + 1))
    terms[1, :-1] = (hz - hz.item(0)) / (hz.item(-1) - hz.item(0))
    terms[:, -1] = 0, DETECTION_SIGMAS / largest_rise
    return terms
