"""What a dataset says about its spectra before any is fitted: their axes, fields and scale of shifts."""

from dataclasses import replace

import numpy as np

from metabonodes.dataset import Dataset
from metabonodes.errors import UserError, name_some
from metabonodes.nmr.blocks import JRES_BLOCKS, ONE_D, split_blocks
from metabonodes.nmr.library import Signal
from metabonodes.nmr.quantification.measuring import Axis
from metabonodes.nmr.quantification.reference_peak import looks_like_dss
from metabonodes.statistics.spread import evenly_spaced
from metabonodes.tables import number_column, text_column

FIELD_RANGE_MHZ = (20.0, 3000.0)
_DSS_OFFSET_PPM = -0.015  # shifts read this much lower against DSS than against TSP, at neutral pH
# The same for spectra that Import NMR referenced to a metabolite: where it puts that signal, less the library's shift.
_OFFSETS_PPM = {"glucose": 5.233 - 5.242, "alanine": 1.48 - 1.486}
_DSS_VOTERS = 15  # spectra; one standard serves a whole study, so a few can tell
_FEWEST_POINTS = 16  # fewer cannot hold one line with its flanks
_SHIFTS = ("ppm", "partner_ppm", "deuterated_ppm", "lowest_ppm", "highest_ppm")


def axes_of(spectra: Dataset, use_jres: bool) -> tuple[Axis, dict[str, Axis]]:
    """The 1D spectrum among the variables, and the JRES bands by name."""
    blocks = {block.name: block for block in split_blocks(spectra.variables) if len(block.ppm) >= _FEWEST_POINTS}
    if ONE_D not in blocks:
        raise UserError(
            f"The variables hold no 1D spectrum (block '{ONE_D}') of at least {_FEWEST_POINTS} points. "
            "Connect the spectra of Import NMR or Project JRES."
        )
    bands = {}
    if use_jres and {"j_low_hz", "j_high_hz"} <= set(spectra.variables.column_names):
        low_hz, high_hz = (number_column(spectra.variables, name) for name in ("j_low_hz", "j_high_hz"))
        for block in (blocks[name] for name in JRES_BLOCKS if name in blocks):
            edges_hz = low_hz[block.columns[0]], high_hz[block.columns[0]]
            bands[block.name.removeprefix("jres_")] = Axis(block.columns[::-1], block.ppm[::-1], edges_hz)
    return Axis(blocks[ONE_D].columns[::-1], blocks[ONE_D].ppm[::-1]), bands


def optional_numbers(spectra: Dataset, column: str) -> np.ndarray:
    """A column of the samples, or NaN for each if there is none."""
    present = column in spectra.samples.column_names
    return number_column(spectra.samples, column) if present else np.full(len(spectra.samples), np.nan)


def fields_mhz(spectra: Dataset, fallback_mhz: float) -> np.ndarray:
    """Each sample's spectrometer frequency."""
    mhz = np.nan_to_num(optional_numbers(spectra, "spectrometer_mhz"), nan=fallback_mhz)
    if (unknown := (mhz < FIELD_RANGE_MHZ[0]) | (mhz > FIELD_RANGE_MHZ[1])).any():
        raise UserError(
            f"Column 'spectrometer_mhz' gives no field of {FIELD_RANGE_MHZ[0]:g} to {FIELD_RANGE_MHZ[1]:g} MHz for "
            f"{name_some(spectra.sample_ids[unknown])}. Enter it in the setting 'Spectrometer frequency'."
        )
    return mhz


def compound_at_zero(spectra: Dataset, one_d: Axis, mhz: np.ndarray) -> str:
    """tsp or dss, by a vote of some spectra."""
    voters = evenly_spaced(len(mhz), _DSS_VOTERS)
    votes = sum(looks_like_dss(one_d.trace(spectra.values[row], mhz[row]), mhz[row]) for row in voters)
    return "dss" if votes > len(voters) / 2 else "tsp"


def references_of_import(spectra: Dataset) -> np.ndarray:
    """What Import NMR referenced each sample to, or empty."""
    present = "reference" in spectra.samples.column_names
    return text_column(spectra.samples, "reference") if present else np.full(len(spectra.samples), "")


def study_offset_ppm(references: np.ndarray, compound: str) -> float:
    """From the library's scale to that of most spectra."""
    for name, offset_ppm in _OFFSETS_PPM.items():
        if 2 * (references == name).sum() > (references != "missing").sum():
            return offset_ppm
    return _DSS_OFFSET_PPM if compound == "dss" else 0.0


def as_sought(signal: Signal, offset_ppm: float, range_factor: float) -> Signal:
    """On the scale of the spectra, with its search range widened."""
    moved = {name: ppm + offset_ppm for name in _SHIFTS if (ppm := getattr(signal, name)) is not None}
    return replace(signal, search_range_ppm=signal.search_range_ppm * range_factor, **moved)
