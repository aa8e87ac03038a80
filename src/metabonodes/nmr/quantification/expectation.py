"""How a library's signal should look in one sample, and how much of it a spectrum bears out at any place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from metabonodes.nmr.library import Signal, multiplet_lines
from metabonodes.nmr.quantification.matching import add_template, fitting_areas, main_lobes, supported_areas
from metabonodes.nmr.quantification.model import (
    CORE_WIDTHS,
    FLANK_WIDTHS,
    FLAW,
    MAIN_LINE,
    STRAY_PPM,
    UNRESOLVED_GAUSSIAN,
)
from metabonodes.nmr.quantification.peak_model import Lines
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import Trace, largest


@dataclass(frozen=True)
class Expectation:
    """A signal as it should look in one sample. `detector` is a matched filter for one line, blind to baseline."""

    signal: Signal
    centre_hz: float
    range_hz: float  # how far it usually lies from there
    lines: Lines
    width_hz: float  # of one line
    reach_hz: float  # from the centre to the outermost line
    gaussian: float  # what its extra width adds to the Gaussian share
    template: np.ndarray  # of area 1, on the trace's step, centred
    detector: np.ndarray
    lobes: np.ndarray  # a row for each main line: points from the centre, and the detector's answer to the template
    titration_hz: tuple[float, float] = (0.0, 0.0)  # how far it moves down and up between pH 5 and 9
    stray_hz: float = 0.0
    is_corrected: bool = False  # a chemist has said where it is
    noise_gain: float = np.nan  # from the noise of the heights to that of `support`

    def at(self, centre_hz: float) -> Self:
        moved = object.__new__(type(self))  # `replace` takes ten times as long
        vars(moved).update(vars(self), centre_hz=centre_hz)
        return moved

    def support(self, trace: Trace, first: int, count: int) -> np.ndarray:
        """The largest area that the spectrum bears out for this multiplet at `count` centres from index `first` on.

        Every main line must be there, so one peak does not pass for a doublet. The lines of a complex multiplet
        change with small shifts of its protons, so there their median counts. It is 0 near gaps.
        """
        n_spoilt = (len(self.lobes) - 1) // 2 if self.is_complex else 0
        return supported_areas(trace.heights, first, count, self.detector, self.lobes, n_spoilt)

    def room(self, trace: Trace, first: int, count: int) -> np.ndarray:
        """The largest area that fits under the spectrum at those centres. Unlike `support`, it holds on a flank too."""
        half = len(self.template) // 2
        return fitting_areas(trace.padded(first - half, count + 2 * half), self.template, self.lobes)

    def largest_support(self, trace: Trace, centre_hz: float, within_hz: float) -> float:
        half = round(within_hz / trace.step_hz)
        return largest(self.support(trace, trace.index(centre_hz) - half, 2 * half + 1))

    def support_noise(self, noise: float) -> float:
        """The standard deviation of `support` in a spectrum of pure noise."""
        return noise * self.noise_gain

    def add(self, trace: Trace, centre_hz: float, area: float) -> None:
        """Add this multiplet to the heights, in place."""
        add_template(trace.heights, trace.index(centre_hz), self.template, float(area))

    @property
    def is_complex(self) -> bool:
        return self.signal.multiplicity == "m"

    @property
    def needed_hz(self) -> tuple[float, float]:
        """The stretch that must have been measured for the signal to be sought."""
        half_hz = self.range_hz + self.reach_hz + CORE_WIDTHS * self.width_hz
        return self.centre_hz - half_hz, self.centre_hz + half_hz

    @property
    def possible_hz(self) -> tuple[float, float]:
        """Every place that the signal could have in an unusual sample."""
        down_hz, up_hz = self.titration_hz
        least_hz = max(self.range_hz, self.stray_hz)
        return self.centre_hz - max(down_hz, least_hz), self.centre_hz + max(up_hz, least_hz)


def line_detector(shape: Lines, width_hz: float, step_hz: float, extra_width_hz: float = 0.0) -> np.ndarray:
    """The line less a copy of twice its width, tapered and blind to a sloping baseline."""
    full_width_hz = width_hz + extra_width_hz
    half = max(CORE_WIDTHS, round(CORE_WIDTHS * full_width_hz / step_hz))
    hz = step_hz * np.arange(-half, half + 1)
    taper = np.cos(hz * (np.pi / 2 / step_hz / (half + 1))) ** 2
    line = taper * shape.at(hz, extra_width_hz)
    broad = taper * shape.at(hz, extra_width_hz + full_width_hz)
    detector = line / line.sum() - broad / broad.sum()
    slope = hz * taper
    return detector - slope * (detector @ hz) / (slope @ hz)


def expect(signals: Sequence[Signal], spectrum: Prepared, spectrometer_mhz: float) -> list[Expectation]:
    """Each signal with the line shape of this sample, at the library's shift."""
    reference = spectrum.reference
    detectors = {
        extra_width_hz: line_detector(reference.shape, reference.width_hz, spectrum.trace.step_hz, extra_width_hz)
        for extra_width_hz in {signal.extra_width_hz for signal in signals}
    }
    return [_expect(each, detectors[each.extra_width_hz], spectrum, float(spectrometer_mhz)) for each in signals]


def _expect(signal: Signal, detector: np.ndarray, spectrum: Prepared, mhz: float) -> Expectation:
    shape = spectrum.reference.shape
    step_hz = spectrum.trace.step_hz
    offsets_hz, weights, reach_hz = _pattern(signal, round(mhz))
    lines = shape.split(offsets_hz, weights) if reach_hz else shape
    width_hz = spectrum.reference.width_hz + signal.extra_width_hz
    gaussian = UNRESOLVED_GAUSSIAN * signal.extra_width_hz / width_hz * (1 - shape.gaussian)
    half = round((reach_hz + FLANK_WIDTHS * width_hz) / step_hz) + len(detector) // 2
    template = lines.at(step_hz * np.arange(-half, half + 1, dtype=float), signal.extra_width_hz, gaussian)
    lobes = main_lobes(template, detector, MAIN_LINE)
    down_ppm = 0.0 if signal.lowest_ppm is None else signal.ppm - signal.lowest_ppm
    up_ppm = 0.0 if signal.highest_ppm is None else signal.highest_ppm - signal.ppm
    return Expectation(
        signal=signal,
        centre_hz=signal.ppm * mhz,
        range_hz=signal.search_range_ppm * mhz,
        lines=lines,
        width_hz=width_hz,
        reach_hz=reach_hz,
        gaussian=gaussian,
        template=template,
        detector=detector,
        lobes=lobes,
        titration_hz=(down_ppm * mhz, up_ppm * mhz),
        stray_hz=STRAY_PPM * mhz,
        noise_gain=math.sqrt(detector.dot(detector)) / min(lobes[:, 1].tolist()),
    )


@lru_cache(maxsize=8192)
def _pattern(signal: Signal, spectrometer_mhz: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The offsets in Hz and the weights of a multiplet's lines, and how far the visible ones reach."""
    offsets_hz, weights = multiplet_lines(signal, spectrometer_mhz)
    return offsets_hz, weights, float(np.abs(offsets_hz[weights > FLAW * weights.max()]).max())


def compounds_of(expectations: Sequence[Expectation]) -> dict[str, list[int]]:
    """The indices of the signals by which each metabolite is quantified."""
    members: dict[str, list[int]] = {}
    for index, expected in enumerate(expectations):
        if expected.signal.quantify:
            members.setdefault(expected.signal.metabolite, []).append(index)
    return members
