"""Methylene groups that exchange with the buffer's D2O, as creatinine's does within hours.

The CHD form gives a signal of its own, from which the lost area is made up.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from metabonodes.nmr.library import DEUTERIUM_TRIPLET, Signal
from metabonodes.nmr.quantification.model import CORE_WIDTHS, SHAPE_ERROR, USUAL_WIDTH_HZ, Z_95
from metabonodes.nmr.quantification.reading import Reading

_J_HD_HZ = 2.6  # a geminal coupling of 17 Hz, scaled by the gyromagnetic ratios
_EXTRA_WIDTH_HZ = 0.8  # deuterium relaxes quickly
LEFT_AFTER_EXCHANGE = 1 / 4  # of a CH2 once half its protons have exchanged; less than that cannot be made up


def deuterated_forms(signals: Sequence[Signal]) -> dict[int, Signal]:
    """The CHD signal for each signal that has one, by the index of that signal."""
    return {
        index: replace(
            signal,
            metabolite=f"{signal.metabolite} (CHD)",
            ppm=signal.deuterated_ppm,
            multiplicity=DEUTERIUM_TRIPLET,
            j_hz=_J_HD_HZ,
            jres_band="none",
            partner_ppm=None,
            spins="",
            extra_width_hz=signal.extra_width_hz + _EXTRA_WIDTH_HZ,
            quantify=False,
        )
        for index, signal in enumerate(signals)
        if signal.deuterated_ppm is not None
    }


def exchange_gain(methylene_area: float, deuterated_area: float) -> float:
    """By how much exchange has shrunk a CH2. Its two places exchange alike, which also gives the unseen CD2."""
    # Of a share p of deuterium, the areas are 2 (1 - p)^2 and 2 p (1 - p).
    odds = deuterated_area / methylene_area if methylene_area > 0 else 0.0
    # A tiny CHD signal may be a flaw of the CH2's shape. It fades in, lest replicates straddle a threshold.
    fading_in = odds**2 / (odds**2 + (Z_95 * SHAPE_ERROR) ** 2)
    return min((1 + fading_in * odds) ** 2, 1 / LEFT_AFTER_EXCHANGE)


def before_exchange(methylene: Reading, deuterated: Reading) -> Reading:
    """The reading that the CH2 would give without exchange."""
    is_its_flank = abs(deuterated.centre_hz - methylene.centre_hz) < _J_HD_HZ + CORE_WIDTHS * USUAL_WIDTH_HZ
    if is_its_flank or not (methylene.area > methylene.limit and deuterated.area > deuterated.limit):
        return methylene
    gain = exchange_gain(methylene.area, deuterated.area)
    # The CHD signal is low and broad, and relaxes more slowly, so the interval reaches back to no exchange at all.
    gain_error = (gain - 1) / Z_95
    error = math.hypot(gain * methylene.error, 2 * deuterated.error, gain_error * methylene.area)
    return methylene._replace(area=gain * methylene.area, error=error, jres_area=gain * methylene.jres_area)
