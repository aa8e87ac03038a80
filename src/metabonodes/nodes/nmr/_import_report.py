"""What Import NMR tells its user about a finished import: doubts, and the text for a paper."""

from collections import Counter

import numpy as np
import pyarrow as pa

from metabonodes.dataset import Dataset
from metabonodes.errors import counted, name_some
from metabonodes.nmr.importing import Recipe
from metabonodes.nodes.context import Context
from metabonodes.tables import number_column, text_column

_DOUBTFUL_PHASE_SCORE = 0.6
_REFERENCE_WORDS = {
    "tsp": "to TSP or DSS at 0 ppm",
    "glucose": "to the anomeric doublet of glucose at 5.233 ppm",
    "alanine": "to the doublet of alanine at 1.48 ppm",
    "stored": "as stored with the data",
}


def warn_of_doubts(dataset: Dataset, knows_gain: np.ndarray, recipe: Recipe, context: Context) -> None:
    references = text_column(dataset.samples, "reference")
    doubts = {
        "The reference signal was not found, so the ppm scale may be off, in": (references == "none")
        & (recipe.reference != "none"),
        "The automatic phase is doubtful (see 'phase_score') in": number_column(dataset.samples, "phase_score")
        < _DOUBTFUL_PHASE_SCORE,
        "The receiver gain is unknown, so normalise before comparing intensities, in": ~knows_gain
        & ~np.isnan(number_column(dataset.samples, "phase0_deg"))
        & recipe.scale_intensities,
        "Part of the axis was not measured, and is left missing, in": np.isnan(dataset.values.sum(axis=1)),
    }
    for doubt, rows in doubts.items():
        if rows.any():
            context.warn(f"{doubt} {counted(rows.sum(), 'sample')}: {name_some(dataset.sample_ids[rows])}.")
    used = Counter(references[references != "none"])
    if len(used) > 1:
        shares = " and ".join(f"{count:,} to {name}" for name, count in used.items())
        context.warn(f"The samples were referenced differently, {shares}. Choose one reference for all.")
    elif used and recipe.reference == "auto":
        context.note(f"Chemical shifts were referenced {_REFERENCE_WORDS[min(used)]}.")


def methods_text(samples: pa.Table, recipe: Recipe, n_skipped: int) -> str:
    if not len(samples):
        return ""
    n_fids = len(samples) - samples["phase0_deg"].null_count
    mhz = sorted({round(value, 1) for value in samples["spectrometer_mhz"].drop_null().to_pylist()})
    field = f" ({', '.join(map(str, mhz))} MHz)" if mhz else ""
    sentences = [f"1H NMR spectra{field} of {counted(len(samples), 'sample')} were imported"]
    sentences[0] += f"; {n_skipped:,} more could not be used." if n_skipped else "."
    if n_fids:
        phased = "automatically in zero and first order" if recipe.phase == "auto" else "with the stored angles"
        sentences.append(
            f"FIDs were multiplied by an exponential window of {recipe.line_broadening_hz:g} Hz, Fourier "
            f"transformed and phased {phased}."
        )
    if n_fids < len(samples):
        sentences.append(f"{counted(len(samples) - n_fids, 'spectrum was', 'spectra were')} read already processed.")
    if shapes := sorted({*text_column(samples, "baseline")} - {"none"}, reverse=True):
        sentences.append(f"A {' or '.join(shapes)} baseline, fitted to the signal-free regions, was subtracted.")
    if used := [words for name, words in _REFERENCE_WORDS.items() if name in text_column(samples, "reference")]:
        sentences.append(f"Chemical shifts were referenced {' or '.join(used)}.")
    sentences.append(
        f"Spectra were sampled from {recipe.axis.high_ppm:g} to {round(recipe.axis.ppm[-1], 6):g} ppm in steps of "
        f"{np.format_float_positional(recipe.axis.step_ppm)} ppm."
    )
    if (number_column(samples, "intensity_scale") != 1).any():
        sentences.append(
            "Intensities were divided by the number of scans, receiver gain and spectral width, where known."
        )
    return " ".join(sentences)
