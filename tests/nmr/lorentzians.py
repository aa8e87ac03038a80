"""Spectra from the formula of a Lorentzian, with lines typed in here and not taken from the library."""

import numpy as np

from tests.support import make_dataset

# Shift in ppm, protons, and the offsets in Hz and weights of the lines.
SINGLET, DOUBLET, TRIPLET = {0.0: 1.0}, {-3.6: 0.5, 3.6: 0.5}, {-7.6: 0.25, 0.0: 0.5, 7.6: 0.25}
SIGNALS = {
    "Creatinine": [(3.049, 3, SINGLET), (4.062, 2, SINGLET)],
    "Creatine": [(3.040, 3, SINGLET), (3.934, 2, SINGLET)],
    "Alanine": [(1.485, 3, DOUBLET)],
    "Formate": [(8.461, 1, SINGLET)],
    "Glycine": [(3.570, 2, SINGLET)],
    "Acetate": [(1.925, 3, SINGLET)],
    "Trimethylamine N-oxide": [(3.271, 9, SINGLET)],
    "Betaine": [(3.267, 9, SINGLET), (3.904, 2, SINGLET)],
    "Trigonelline": [(9.124, 1, SINGLET), (4.440, 3, SINGLET)],
    "Citrate": [(2.540, 2, {-7.6: 0.41, 7.6: 0.59}), (2.680, 2, {-7.6: 0.59, 7.6: 0.41})],
    "Hippurate": [(7.835, 2, {-4.1: 0.5, 4.1: 0.5}), (7.640, 1, TRIPLET), (7.558, 2, TRIPLET)],
    "Lactate": [(1.335, 3, {-3.465: 0.5, 3.465: 0.5})],
}


def spectra_of(mixtures, mhz=600.0, step_ppm=0.00025, shim=SINGLET, tsp_width_hz=1.1, noise=0.0002, **columns):
    """A dataset whose areas in intensity x Hz are mM of protons in tubes of 0.9 sample with 0.4 mM TSP.

    A mixture maps names of SIGNALS, or a tuple of (shift, protons, lines as pairs), to mM. `shim` splits every line.
    """
    ppm = np.arange(9.5, -0.2, -step_ppm)
    values = np.random.default_rng(1).normal(0, noise, (len(mixtures), len(ppm)))

    def add(row, shift, area, lines, width_hz):
        for offset_hz, weight in dict(lines).items():
            for error_hz, share in shim.items():
                hz = (ppm - shift) * mhz - offset_hz - error_hz
                row += area * weight * share * width_hz / (2 * np.pi) / (hz**2 + width_hz**2 / 4)

    for row, mixture in zip(values, mixtures, strict=True):
        if tsp_width_hz:
            add(row, 0.0, 9 * 0.4, SINGLET, tsp_width_hz)
        for compound, mm in mixture.items():
            for shift, protons, lines in SIGNALS.get(compound, [compound]):
                add(row, shift, 0.9 * mm * protons, lines, 1.2)
    samples = {"spectrometer_mhz": [mhz] * len(mixtures), **columns}
    return make_dataset(values, samples, {"block": ["1d"] * len(ppm), "ppm": ppm})
