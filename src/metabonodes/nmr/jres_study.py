"""The JRES bands of one sample after another, appended to a dataset of 1D spectra."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from metabonodes.errors import UserError
from metabonodes.nmr.blocks import JRES_BLOCKS, Block
from metabonodes.nmr.jres import JresOptions, JresSpectrum, process_jres, project_bands, read_jres
from metabonodes.tables import to_array

_LARGEST_KEPT_BYTES = 30_000_000  # just below the 32 MiB up to which glibc adapts


@dataclass(frozen=True)
class JresSample:
    path: str
    spectrum_1d: np.ndarray
    expected_shift_ppm: float


@dataclass(frozen=True)
class Projection:
    bands: np.ndarray  # bands x points
    reference_shift_ppm: float
    correlation: float
    durations_s: tuple[float, float]


@dataclass(frozen=True)
class Projector:
    """Called for each sample, also on other machines. `ppm` is the axis of the bands."""

    options: JresOptions
    ppm_1d: np.ndarray
    ppm: np.ndarray

    def __post_init__(self) -> None:
        # glibc hands freed memory back to the system unless it has seen a larger block (M_MMAP_THRESHOLD in mallopt).
        # Fetching it again for each sample would take a quarter of the time.
        np.empty(_LARGEST_KEPT_BYTES, np.uint8)

    def __call__(self, sample: JresSample) -> Projection:
        spectrum = self.spectrum(sample)
        bands = project_bands(spectrum, self.options.band_edges_hz, self.ppm)
        if np.isnan(bands).all():
            raise UserError(f"The JRES '{sample.path}' covers none of the 1D's range. Check the column 'jres_path'.")
        return Projection(bands, spectrum.reference_shift_ppm, spectrum.correlation, spectrum.durations_s)

    def spectrum(self, sample: JresSample, j_limit_hz: float = 0.0) -> JresSpectrum:
        if not sample.path:
            raise UserError("No JRES experiment was found for this sample.")
        series = read_jres(sample.path)
        return process_jres(
            series, self.ppm_1d, sample.spectrum_1d, self.options, sample.expected_shift_ppm, j_limit_hz
        )


def band_variables(variables: pa.Table, one_d: Block, ppm: np.ndarray, band_edges_hz: tuple[float, ...]) -> pa.Table:
    """Rows for the three bands with the columns of `variables`. Exclusions are those of the nearest 1D point."""
    n_bands = len(JRES_BLOCKS)
    lows, highs = zip(*pairwise((0.0, *band_edges_hz)), strict=True)
    cells = {
        "variable_id": [f"{block}_{shift:.5f}" for block in JRES_BLOCKS for shift in ppm.tolist()],
        "block": np.repeat(JRES_BLOCKS, len(ppm)).tolist(),
        "ppm": np.tile(ppm, n_bands),
        "j_low_hz": np.repeat(lows, len(ppm)),
        "j_high_hz": np.repeat(highs, len(ppm)),
    }
    nearest = one_d.columns[np.rint(np.interp(-ppm, -one_d.ppm, np.arange(len(one_d.ppm)))).astype(int)]
    for name in {"excluded", "exclusion"} & set(variables.column_names):
        cells[name] = variables[name].take(np.tile(nearest, n_bands))
    columns = [
        to_array(cells[field.name], field.type) if field.name in cells else pa.nulls(n_bands * len(ppm), field.type)
        for field in variables.schema
    ]
    return pa.table(columns, schema=variables.schema)
