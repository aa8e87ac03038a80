"""How a library's signal should look in one sample, and how much of it a spectrum bears out at any place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from metabonodes.nmr.library import Signal, multiplet_lines
from metabonodes.nmr.quantification.peak_model import Lines
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import Trace

_multiplet_lines = lru_cache(maxsize=4096)(multiplet_lines)


@dataclass(frozen=True)
class Expectation:
    """A signal as it should look in one sample. `detector` is a filter that answers to one line, not to baseline."""

    signal: Signal
    centre_hz: float
    range_hz: float
    lines: Lines
    width_hz: float  # of one line
    reach_hz: float  # from the centre to the outermost line
    gaussian: float
    template: np.ndarray  # of area 1, on the trace's step, centred
    detector: np.ndarray
    lobes: list[tuple[int, float]]  # where the detector answers most to the template, from its centre, and how much

    def support(self, trace: Trace, first: int, count: int) -> np.ndarray:
        """The largest area that the spectrum bears out for this multiplet at `count` centres from index `first` on.

        Every main line must be there, so one peak does not pass for a doublet. It is 0 near gaps.
        """
        reach = max(abs(offset) for offset, _ in self.lobes)
        margin = reach + len(self.detector) // 2
        answer = np.correlate(trace.padded(first - margin, count + 2 * margin), self.detector)
        least = np.inf
        for offset, response in self.lobes:
            least = np.minimum(least, answer[reach + offset : reach + offset + count] / response)
        return np.fmax(least, 0.0)

    def room(self, trace: Trace, first: int, count: int) -> np.ndarray:
        """The largest area that fits under the spectrum at those centres. Unlike `support`, it holds on a flank too."""
        half = len(self.template) // 2
        heights = trace.padded(first - half, count + 2 * half)
        heights = heights - np.nanmin(heights)
        return np.min(
            [heights[half + offset : half + offset + count] / self.template[half + offset] for offset, _ in self.lobes],
            axis=0,
        )

    def largest_support(self, trace: Trace, centre_hz: float, within_hz: float) -> float:
        half = round(within_hz / trace.step_hz)
        return float(self.support(trace, trace.index(centre_hz) - half, 2 * half + 1).max())

    @property
    def has_fine_structure(self) -> bool:
        """Whether the true shape is likely to have details, as of an aromatic ring, that the library leaves out."""
        return self.reach_hz > 0 and (self.signal.extra_width_hz >= 1 or self.signal.j2_hz is not None)

    @property
    def needed_hz(self) -> tuple[float, float]:
        """The stretch that must have been measured for the signal to be sought."""
        half_hz = self.range_hz + self.reach_hz + 3.5 * self.width_hz
        return self.centre_hz - half_hz, self.centre_hz + half_hz

    def add(self, trace: Trace, centre_hz: float, area: float) -> None:
        """Add this multiplet to the heights, in place."""
        first = trace.index(centre_hz) - len(self.template) // 2
        low, high = max(first, 0), min(first + len(self.template), len(trace.heights))
        trace.heights[low:high] += area * self.template[low - first : high - first]

    def support_noise(self, noise: float) -> float:
        return noise * float(np.sqrt(self.detector @ self.detector)) / min(response for _, response in self.lobes)


def line_detector(shape: Lines, width_hz: float, step_hz: float, extra_width_hz: float = 0.0) -> np.ndarray:
    """The line less a broader copy of itself, blind to a sloping baseline."""
    half = max(3, round(3 * (width_hz + extra_width_hz) / step_hz))
    hz = step_hz * np.arange(-half, half + 1)
    taper = np.hanning(len(hz) + 2)[1:-1]
    line, broad = (taper * shape.at(hz, extra_width_hz + more * (width_hz + extra_width_hz)) for more in (0.0, 0.7))
    detector = line / line.sum() - broad / broad.sum()
    return detector - hz * taper * (detector @ hz) / (hz * taper @ hz)


def expect(signals: Sequence[Signal], spectrum: Prepared, spectrometer_mhz: float) -> list[Expectation]:
    reference, step_hz = spectrum.reference, spectrum.trace.step_hz
    widths = {signal.extra_width_hz for signal in signals}
    detectors = {extra: line_detector(reference.shape, reference.width_hz, step_hz, extra) for extra in widths}
    expectations = []
    for signal in signals:
        offsets_hz, weights = _multiplet_lines(signal, round(spectrometer_mhz))
        lines, detector = reference.shape.split(offsets_hz, weights), detectors[signal.extra_width_hz]
        width_hz, reach_hz = reference.width_hz + signal.extra_width_hz, float(offsets_hz[-1])
        # Unresolved couplings widen a line much as a Gaussian does, and relaxation as a Lorentzian.
        gaussian = 0.6 * signal.extra_width_hz / width_hz * (1 - reference.shape.gaussian)
        half = round((reach_hz + 4 * width_hz) / step_hz) + len(detector) // 2
        template = lines.at(step_hz * np.arange(-half, half + 1), signal.extra_width_hz, gaussian)
        answer = np.correlate(template, detector)
        inner = answer[1:-1]
        tops = np.flatnonzero((inner >= answer[:-2]) & (inner > answer[2:]) & (inner > 0.35 * answer.max())) + 1
        lobes = [(int(top) - len(answer) // 2, float(answer[top])) for top in tops]
        centre_hz, range_hz = signal.ppm * spectrometer_mhz, signal.search_range_ppm * spectrometer_mhz
        expectations.append(
            Expectation(signal, centre_hz, range_hz, lines, width_hz, reach_hz, gaussian, template, detector, lobes)
        )
    return expectations
