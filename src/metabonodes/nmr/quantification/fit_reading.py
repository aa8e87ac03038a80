"""From a fitted region to each signal's area, with how far that can be trusted.

In urine the error comes from other compounds far more than from noise. The weights of its parts were chosen so that
95 % intervals hold the truth of simulated urines; they are the same for all metabolites.
"""

from collections.abc import Sequence

import numpy as np

from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.line_fit import RegionFit
from metabonodes.nmr.quantification.locating import Place
from metabonodes.nmr.quantification.peak_model import AREA, CENTRE, WIDTH
from metabonodes.nmr.quantification.reading import Picture, Reading, measure_clutter
from metabonodes.nmr.quantification.trace import Trace

# Residuals are correlated, and a hidden neighbour shows in them only in part. Where the library leaves out a fine
# structure, most of the residual is that structure, and its area is counted.
_MISFIT_WEIGHT, _FINE_STRUCTURE_MISFIT_WEIGHT = 4.0, 1.5
_NEIGHBOUR_ERROR, _NEIGHBOUR_LIMIT = 0.08, 0.2  # shares of what the neighbours put under the signal
_SHAPE_ERROR = 0.02
_OVERLAPPED, _POOR_MISFIT, _POOR_WIDENING = 0.35, 0.2, 0.6
_FOREIGN_NARROWING = -0.3  # no overlap makes a line narrower, so such a peak may be another compound's


def without_signals(trace: Trace, fits: Sequence[RegionFit]) -> Trace:
    """The spectrum less the library's signals."""
    unassigned = trace.copy()
    for fitted in fits:
        hz, known = fitted.region.hz, fitted.fit.curves[: len(fitted.members)].sum(axis=0)
        # Less the line through its ends, lest the cut-off tails leave steps.
        unassigned.heights[fitted.region.points] -= known - np.interp(hz, hz[[0, -1]], known[[0, -1]])
    return unassigned


def read_fit(
    fitted: RegionFit, row: int, expected: Expectation, place: Place, unassigned: Trace
) -> tuple[Reading, Picture]:
    """The signal in `row` of the fit."""
    fit, region, noise = fitted.fit, fitted.region, fitted.region.spectrum.noise
    shape, parameters = fit.shapes[row], fit.parameters[row]
    own, peaks = shape * parameters[AREA], fit.parameters[:, AREA] @ fit.shapes
    # Where a signal dominates, what the model misses is the signal's own, and is counted as an integral would count it.
    dominance = own / (np.abs(peaks) + np.abs(fit.baseline) + 10 * noise)
    area = max(parameters[AREA] + unassigned.step_hz * (dominance @ fit.residual), 0.0)

    projection = shape / (shape @ shape)  # gives the area that a curve would pass for
    neighbours = projection @ (peaks - own)
    residual = np.sqrt(projection * shape @ fit.residual**2)
    varying = shape - shape.mean()
    noise_error = 1.5 * noise / np.sqrt(varying @ varying)  # its position and width are free too
    misfit_weight = _FINE_STRUCTURE_MISFIT_WEIGHT if expected.has_fine_structure else _MISFIT_WEIGHT
    # However ill-conditioned the fit, the error cannot exceed all that lies at this place.
    misfit_error = min(misfit_weight * fit.area_errors[row] * residual / region.error, (area + neighbours) / 2)
    clutter = measure_clutter(expected, parameters[CENTRE], unassigned)
    errors = noise_error, misfit_error, clutter.error_of(area), _NEIGHBOUR_ERROR * neighbours, _SHAPE_ERROR * area
    widening = (parameters[WIDTH] - expected.signal.extra_width_hz) / expected.width_hz
    reading = Reading(
        area,
        float(np.linalg.norm([*errors, place.doubt_area, place.withheld_area / 2])),
        max(clutter.limit(noise_error), _NEIGHBOUR_LIMIT * neighbours, place.contested_area(area), place.withheld_area),
        parameters[CENTRE],
        overlapped=neighbours > _OVERLAPPED * area,
        ambiguous=place.is_doubtful or clutter.is_rival_to(area) or widening < _FOREIGN_NARROWING,
        poor_fit=residual > _POOR_MISFIT * own.max() + 2 * noise or widening > _POOR_WIDENING,
    )
    curves = [region.heights, fit.baseline, own, fit.baseline + peaks]
    return reading, Picture.of(region.hz, curves, parameters[CENTRE], expected.reach_hz + 6 * expected.width_hz)
