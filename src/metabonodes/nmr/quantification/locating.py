"""Finding each signal within its own search range.

A signal's place follows from the spectrum and its library row alone; no shift is predicted from another shift.
Signals of one metabolite share only their amount.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metabonodes.nmr.library import Signal, multiplet_lines
from metabonodes.nmr.quantification.peak_model import Lines
from metabonodes.nmr.quantification.reference_peak import Prepared
from metabonodes.nmr.quantification.trace import Trace

SPREADS_PER_RANGE = 2.5  # a search range spans this many standard deviations of the shift, to each side
_SIBLING_TOLERANCE = 1.5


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

    @property
    def needed_hz(self) -> tuple[float, float]:
        """The stretch that must have been measured for the signal to be sought."""
        half_hz = self.range_hz + self.reach_hz + 3.5 * self.width_hz
        return self.centre_hz - half_hz, self.centre_hz + half_hz

    def subtract(self, trace: Trace, centre_hz: float, area: float) -> None:
        first = trace.index(centre_hz) - len(self.template) // 2
        low, high = max(first, 0), min(first + len(self.template), len(trace.heights))
        trace.heights[low:high] -= area * self.template[low - first : high - first]

    def support_noise(self, noise: float) -> float:
        return noise * float(np.sqrt(self.detector @ self.detector)) / min(response for _, response in self.lobes)


@dataclass(frozen=True)
class Place:
    """Where a signal was found. `doubt` is how likely the next best explanation is, relative to this one."""

    centre_hz: float
    area: float
    doubt: float
    rival_area: float
    jres_ceiling: float

    @property
    def is_doubtful(self) -> bool:
        return self.doubt > 0.3

    @property
    def doubt_area(self) -> float:
        """The standard error that comes from having to choose between two peaks."""
        return abs(self.area - self.rival_area) * self.doubt / (1 + self.doubt)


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
        offsets_hz, weights = multiplet_lines(signal, spectrometer_mhz)
        lines, detector = reference.shape.split(offsets_hz, weights), detectors[signal.extra_width_hz]
        width_hz, reach_hz = reference.width_hz + signal.extra_width_hz, float(offsets_hz[-1])
        # Unresolved couplings widen a line much as a Gaussian does, and relaxation as a Lorentzian.
        gaussian = 0.6 * signal.extra_width_hz / width_hz * (1 - reference.shape.weight @ reference.shape.gaussian)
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


def locate(expectations: Sequence[Expectation], spectrum: Prepared, ceilings: Sequence[Trace | None]) -> list[Place]:
    """Hand the peaks out, the most convincing match first, so that no peak serves two signals.

    A match convinces by its size, since large strangers are rarer than small ones, and by lying near the middle of the
    range. It loses by exceeding what the metabolite's other signals allow, or its ceiling from the JRES.
    """
    remaining = spectrum.trace.copy()
    searches = [_Search(each, spectrum, ceiling) for each, ceiling in zip(expectations, ceilings, strict=True)]
    by_metabolite: dict[str, list[_Search]] = {}
    for search in searches:
        by_metabolite.setdefault(search.expected.signal.metabolite, []).append(search)
    for siblings in by_metabolite.values():
        most = min(search.most_per_proton for search in siblings)
        for search in siblings:
            search.ceiling = np.minimum(search.ceiling, _SIBLING_TOLERANCE * most * search.expected.signal.protons)
    first_odds = [search.odds(search.first_support) for search in searches]
    queue = [(-odds.max(), index) for index, odds in enumerate(first_odds)]
    heapq.heapify(queue)
    places = {}
    while queue:
        _, index = heapq.heappop(queue)
        search = searches[index]
        support = search.support(remaining)
        odds = search.odds(support)
        if queue and odds.max() < -queue[0][0]:
            heapq.heappush(queue, (-odds.max(), index))
            continue
        best = int(odds.argmax())
        area = float(min(support[best], search.ceiling[best]))
        search.expected.subtract(remaining, search.hz[best], area)
        elsewhere = np.abs(search.hz - search.hz[best]) > search.expected.width_hz
        left = search.support(remaining)
        rivals = np.where(elsewhere, search.odds(left), 0)
        rival_area = float(np.minimum(left, search.ceiling)[rivals.argmax()])
        places[index] = Place(
            float(search.hz[best]), area, float(rivals.max() / odds[best]), rival_area, float(search.jres_ceiling[best])
        )
    return [places[index] for index in range(len(searches))]


class _Search:
    """The grid of places that one signal may take."""

    def __init__(self, expected: Expectation, spectrum: Prepared, ceiling: Trace | None) -> None:
        self.expected, trace = expected, spectrum.trace
        self.points = trace.between(expected.centre_hz - expected.range_hz, expected.centre_hz + expected.range_hz)
        self.hz = trace.hz(self.points)
        self.prior = np.exp(
            -0.5 * ((self.hz - expected.centre_hz) * SPREADS_PER_RANGE / max(expected.range_hz, trace.step_hz)) ** 2
        )
        self.noise = expected.support_noise(spectrum.noise)
        self.jres_ceiling = np.full(len(self.hz), np.inf)
        if ceiling is not None:
            self.jres_ceiling = np.interp(self.hz, ceiling.hz(slice(0, len(ceiling.heights))), ceiling.heights)
        self.ceiling = self.jres_ceiling
        self.first_support = self.support(trace)
        self.most_per_proton = (
            np.minimum(self.first_support, self.ceiling).max() + 3 * self.noise
        ) / expected.signal.protons

    def support(self, trace: Trace) -> np.ndarray:
        return self.expected.support(trace, self.points.start, len(self.hz))

    def odds(self, support: np.ndarray) -> np.ndarray:
        allowed = np.minimum(support, self.ceiling) + self.noise
        # In units of the noise, so that narrow and broad signals compete on equal terms.
        return self.prior * allowed / self.noise * allowed / (support + self.noise)
