"""Importing all samples of a study into one matrix."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from metabonodes.errors import UserError
from metabonodes.formats.nmr.spectra_table import forget_table, is_entry, table_file
from metabonodes.nmr.importing import Imported, Recipe, import_spectrum
from metabonodes.nmr.referencing import BLOOD_REFERENCES
from metabonodes.nodes.context import Context
from metabonodes.parallel import Failure, Workers, map_where_it_pays
from metabonodes.progress import Progress, part_of

_FIRST_PASS = 0.98  # of the progress bar
_FILES_PER_PROCESS = 500  # its start then takes a tenth of its time


def import_all(
    paths: np.ndarray, reasons: np.ndarray, recipe: Recipe, workers: Workers, context: Context
) -> tuple[np.ndarray, list[Imported]]:
    """The spectra (samples x points) and facts of the rows that have no reason to be skipped.

    Rows that fail get their reason, in place.
    """
    rows = np.flatnonzero(reasons == "")
    files = [str(context.data_area / path) for path in paths[rows]]
    context.mark_read(*{table_file(path) for path in map(Path, files) if is_entry(path)})
    values = _allocate(len(rows), recipe.axis.size)
    spectra: list[Imported] = []
    try:
        outcomes = _import_each(files, recipe, workers, part_of(context.progress, 0, _FIRST_PASS))
        for row, outcome in zip(rows, outcomes, strict=True):
            if isinstance(outcome, Failure):
                reasons[row] = outcome.reason
            else:
                spectra.append(_moved_into(values[len(spectra)], outcome))
        if recipe.reference == "auto":
            files = [file for file, reason in zip(files, reasons[rows], strict=True) if not reason]
            _reference_like_blood(spectra, files, recipe, workers, part_of(context.progress, _FIRST_PASS, 1))
    finally:
        forget_table()
    return values[: len(spectra)], spectra


def _reference_like_blood(
    spectra: list[Imported], files: list[str], recipe: Recipe, workers: Workers, progress: Progress
) -> None:
    """In a study of blood, a sample with little albumin has sharp TSP, but must share the scale of the others."""
    by_tsp = [row for row, spectrum in enumerate(spectra) if spectrum.reference == "tsp"]
    if sum(spectrum.reference in BLOOD_REFERENCES for spectrum in spectra) <= len(by_tsp):
        return
    outcomes = _import_each([files[row] for row in by_tsp], replace(recipe, reference="blood"), workers, progress)
    for row, outcome in zip(by_tsp, outcomes, strict=True):
        if isinstance(outcome, Imported) and outcome.reference in BLOOD_REFERENCES:
            spectra[row] = _moved_into(spectra[row].values, outcome)


def _import_each(
    files: list[str], recipe: Recipe, workers: Workers, progress: Progress
) -> Iterator[Imported | Failure]:
    return map_where_it_pays(partial(import_spectrum, recipe=recipe), files, progress, workers, _FILES_PER_PROCESS)


def _moved_into(row: np.ndarray, spectrum: Imported) -> Imported:
    """The same with its values in a row of the matrix, so that they are held only once."""
    row[:] = spectrum.values
    return replace(spectrum, values=row)


def _allocate(n_samples: int, n_points: int) -> np.ndarray:
    try:
        return np.empty((n_samples, n_points))
    except MemoryError:
        raise UserError(
            f"{n_samples:,} spectra need {n_samples * n_points * 8 / 1e9:.1f} GB of memory, which is not free. "
            "Work in a chunk loop, or widen the point spacing."
        ) from None
