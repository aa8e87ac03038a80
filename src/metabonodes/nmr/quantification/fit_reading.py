"""From a fitted region to each signal's area, with how far that can be trusted.

In a biofluid the error comes from other compounds far more than from noise. Its parts have the same weights for all
metabolites, and are checked by adding known amounts to real spectra.
"""

import math
from collections.abc import Sequence

from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.fit_sums import sums_under
from metabonodes.nmr.quantification.line_fit import RegionFit
from metabonodes.nmr.quantification.locating import Place
from metabonodes.nmr.quantification.model import (
    DOMINANT,
    FLANK_WIDTHS,
    HIDDEN_MISFIT,
    LARGEST_OK_ERROR,
    NEIGHBOUR_ERROR,
    SAME_AMOUNT,
    Z_95,
)
from metabonodes.nmr.quantification.peak_model import AREA
from metabonodes.nmr.quantification.reading import LocalBlank, Picture, Reading, measure_blank
from metabonodes.nmr.quantification.trace import Trace, largest


def without_signals(trace: Trace, fits: Sequence[RegionFit]) -> Trace:
    """The spectrum less the signals that were read from these fits."""
    unassigned = trace.copy()
    for fitted in fits:
        hz = fitted.region.hz
        members = slice(len(fitted.members))
        known = fitted.fit.parameters[members, AREA] @ fitted.fit.shapes[members]
        # Less the line through its ends, lest the cut-off tails leave steps.
        slope = (known.item(-1) - known.item(0)) / (hz.item(-1) - hz.item(0))
        unassigned.heights[fitted.region.points] -= known - known.item(0) - slope * (hz - hz.item(0))
    return unassigned


def read_fit(
    fitted: RegionFit,
    row: int,
    expected: Expectation,
    place: Place,
    unassigned: Trace,
    blank: LocalBlank | None = None,
) -> tuple[Reading, Picture]:
    """The signal in `row` of the fit. Its `blank` is measured on `unassigned` unless it is given."""
    fit = fitted.fit
    region = fitted.region
    noise = region.spectrum.noise
    fitted_area, centre_hz, extra_width_hz, *_ = fit.parameters[row].tolist()
    blank = blank or measure_blank(expected, centre_hz, unassigned)
    shape = fit.shapes[row]
    own = shape * fitted_area
    peaks = fit.parameters[:, AREA].dot(fit.shapes)
    own_residual, neighbours, residual = sums_under(shape, fitted_area, peaks, fit.baseline, fit.residual, noise)
    # Where a signal dominates, what the model misses is the signal's own, and is counted as an integral would count it.
    area = max(fitted_area + unassigned.step_hz * own_residual, 0.0)

    error_per_height = fit.area_errors.item(row) / region.error
    noise_error = error_per_height * noise
    # However ill-conditioned the fit, the error cannot exceed all that lies at this place.
    misfit_error = min(HIDDEN_MISFIT * error_per_height * residual, (area + neighbours) / Z_95)
    error = math.hypot(
        noise_error,
        misfit_error,
        NEIGHBOUR_ERROR * neighbours,
        blank.error_of(area),
        place.doubt_area,
        place.withheld_area / Z_95,
    )
    limit = max(blank.limit(noise_error), NEIGHBOUR_ERROR * neighbours, place.contested_area(area), place.withheld_area)
    width_hz = expected.width_hz + extra_width_hz - expected.signal.extra_width_hz
    is_misfit = residual > LARGEST_OK_ERROR * largest(own) + Z_95 * noise
    reading = Reading(
        area=area,
        error=error,
        limit=limit,
        centre_hz=centre_hz,
        overlapped=area < DOMINANT * neighbours,
        ambiguous=place.is_doubtful or blank.casts_doubt_on(area),
        poor_fit=is_misfit or width_hz > SAME_AMOUNT * expected.width_hz,
    )
    curves = [region.heights, fit.baseline, own, fit.baseline + peaks]
    return reading, Picture.of(region.hz, curves, centre_hz, expected.reach_hz + FLANK_WIDTHS * expected.width_hz)
