"""How far all signals of one sample lie from the library's shifts, because its standard has moved.

This is a correction of the reference: one number for the whole spectrum, on which only the stable signals vote.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from metabonodes.nmr.quantification.expectation import Expectation
from metabonodes.nmr.quantification.model import DOMINANT, STABLE_RANGE_PPM, STABLE_SPREAD_PPM, STANDARD_STRAY_PPM
from metabonodes.nmr.quantification.reference_peak import Prepared


def find_offset_hz(expectations: Sequence[Expectation], spectrum: Prepared, spectrometer_mhz: float) -> float:
    """What must be added to every expected shift. It is NaN where too few signals agree on one value.

    Each stable signal casts up to one vote for each offset at which its multiplet dominates its surroundings. The
    result is the interquartile mean of the matches near the winning offset.
    """
    trace = spectrum.trace
    voters = [
        each for each in expectations if each.signal.quantify and each.signal.search_range_ppm <= STABLE_RANGE_PPM
    ]
    if not voters:
        return np.nan
    half = round(STANDARD_STRAY_PPM * spectrometer_mhz / trace.step_hz)
    firsts = [trace.index(each.centre_hz) - half for each in voters]
    support = np.array([each.support(trace, first, 2 * half + 1) for each, first in zip(voters, firsts, strict=True)])
    surroundings = support.mean(axis=1) + [each.support_noise(spectrum.noise) for each in voters]
    odds = (support / (DOMINANT * surroundings[:, None])) ** 2
    votes = odds / (1 + odds)

    spread = max(1, round(STABLE_SPREAD_PPM * spectrometer_mhz / trace.step_hz))
    tally = maximum_filter1d(votes, 2 * spread + 1, axis=1).sum(axis=0)
    winner = int(tally.argmax())
    distance = np.abs(np.arange(len(tally)) - winner)
    agreeing = 2 * spread
    runner_up = tally.max(where=distance > 2 * agreeing, initial=0)
    # One stray peak casts a vote, and chance tallies scatter by their square root.
    if tally[winner] < runner_up + 1 + np.sqrt(runner_up):
        return np.nan
    near = np.where(distance <= agreeing, votes, 0)
    matches_hz = trace.start_hz + trace.step_hz * (firsts + near.argmax(axis=1))
    offsets_hz = matches_hz - [each.centre_hz for each in voters]
    offsets_hz = np.sort(offsets_hz[near.max(axis=1) > near.max() / 2])
    quarter = len(offsets_hz) // 4
    return float(offsets_hz[quarter : len(offsets_hz) - quarter].mean())
