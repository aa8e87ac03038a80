"""The area of every compound in one run, measured in one way whether or not the run alone had revealed it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from metabonodes.ms.gc.background import measure_noise
from metabonodes.ms.gc.compounds import Compounds
from metabonodes.ms.gc.deconvolution import Component, Detection, Survey, load_run, rebuild_matrix, without_baseline
from metabonodes.ms.gc.ion_matrix import IonMatrix
from metabonodes.ms.gc.profiles import Profile, overlapping
from metabonodes.ms.gc.shape_fit import fit_heights

_SHIFTS_IN_WIDTHS = (0.0, -0.15, 0.15, -0.3, 0.3)
_QUALIFIER_SHARE, _QUALIFIER_SLACK = 0.25, 3.0


@dataclass(frozen=True)
class Placement:
    """One run's part: `members` indexes `components` for each compound, or is -1; then `expected_s` says where."""

    path: Path
    survey: Survey
    components: Sequence[Component]
    members: np.ndarray
    expected_s: np.ndarray


def integrate_file(placement: Placement, compounds: Compounds, detection: Detection) -> np.ndarray:
    """Each quantifier's area in intensity x s: the compound's profile is fitted to that ion with its neighbours'.

    A compound that was not detected borrows the profile of a typical run. Its area is NaN if the ion shows only
    noise there, or shows far more than the compound's other large ions allow.
    """
    matrix = rebuild_matrix(load_run(placement.path, detection), placement.survey)
    n_ions, width = compounds.spectra.shape[1], placement.survey.width
    chromatograms = np.pad(matrix.signal[:n_ions], ((0, max(n_ions - len(matrix.signal), 0)), (0, 0)))
    signal, noise = without_baseline(chromatograms, width)[0], measure_noise(chromatograms, width)
    profiles = [
        placement.components[member].profile if member >= 0 else _borrowed(*template, time_s, matrix, signal[ion])
        for member, template, time_s, ion in zip(
            placement.members, compounds.templates, placement.expected_s, compounds.quantifier, strict=True
        )
    ]
    strays = [placement.components[i] for i in np.setdiff1d(np.arange(len(placement.components)), placement.members)]
    profiles += [stray.profile for stray in strays]
    areas = np.full(len(compounds), np.nan)
    for index, (ion, near) in enumerate(zip(compounds.quantifier, overlapping(profiles), strict=False)):
        own, spectrum, is_filled = profiles[index], compounds.spectra[index], placement.members[index] < 0
        if own.shape.max(initial=0) < 0.5 and is_filled:  # it falls outside this run
            continue
        others = [profiles[other] for other in near[near < len(compounds)] if compounds.spectra[other, ion] > 0]
        # A stray component in this very place is the compound itself, with a spectrum too poor to link.
        others += [
            stray.profile
            for stray in (strays[other - len(compounds)] for other in near[near >= len(compounds)])
            if ion in stray.ions and abs(stray.profile.centre - own.centre) > own.width / 2
        ]
        traces, spread = signal[:, own.start : own.stop], noise.at(np.arange(n_ions), int(own.centre))
        clipped = chromatograms[[ion], own.start : own.stop] >= placement.survey.ceiling
        (height,) = fit_heights(own, others, traces[[ion]], clipped, spread[[ion]], however_small=True)
        large = spectrum >= _QUALIFIER_SHARE
        allowed = (traces[large].max(axis=1) + 3 * spread[large]) / spectrum[large] * spectrum[ion]
        if height * np.linalg.norm(own.shape) > spread[ion] and not (
            is_filled and height > _QUALIFIER_SLACK * allowed.min()
        ):
            areas[index] = height * own.shape.sum() * placement.survey.scan_s
    return areas


def _borrowed(template: Component, scan_s: float, time_s: float, matrix: IonMatrix, trace: np.ndarray) -> Profile:
    """The template's shape in this run, moved by up to a third of its width to where it fits `trace` best."""
    source = template.profile
    offsets_s = (np.arange(source.start, source.stop) - source.centre) * scan_s
    start, stop = np.searchsorted(matrix.times_s, time_s + offsets_s[[0, -1]] + [-scan_s, scan_s])
    shapes = [
        np.interp(matrix.times_s[start:stop], offsets_s + time_s + shift * template.width_s, source.shape, 0, 0)
        for shift in _SHIFTS_IN_WIDTHS
    ]
    best = max(shapes, key=lambda shape: shape @ trace[start:stop] / max(np.linalg.norm(shape), 1e-9))
    centre = float(matrix.scan_of(np.array(time_s)))
    return replace(source, start=int(start), shape=best, centre=centre, width=template.width_s / matrix.scan_s)
