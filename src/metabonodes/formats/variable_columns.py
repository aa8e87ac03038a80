"""The many spellings of m/z, retention time and other facts about a feature, brought to our columns and units."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
import pyarrow as pa

from metabonodes.formats.annotations import Annotations, column_key, unique_names
from metabonodes.formats.sample_columns import keys
from metabonodes.tables import NUMBER, TEXT, to_array

TimeUnit = Literal["auto", "seconds", "minutes"]

VARIABLE_ID_NAMES = keys(
    "variableid featureid alignmentid rowid idnumber feature features id uid compoundid compoundsid "
    "gceicompoundsid cpdid peakid rownames datamatrix variablemetadata variable compound metabolite metabolites "
    "name metabolitename compoundname metaboliteidentification peak bucketlabel"
)
_SECONDS = keys("rts rtsec rtseconds rtinseconds retentiontimes retentiontimesec retentiontimeinseconds")
_MINUTES = keys(
    "rtmin rtmins rtminutes rtinmin averagertmin retentiontimemin retentiontimemins retentiontimeminutes "
    "retentiontimeinminutes"
)
_UNSTATED = keys("rtmed rt rtime retentiontime rowretentiontime averagert medrt rtavg rettime")
_NUMBERS = {
    "mz": keys("mz mzmed rowmz averagemz masstocharge expmasstocharge medmz moverz referencemz quantmass quantion"),
    "ccs": keys("ccs rowccs averageccs ccsangstrom2 ccså2 collisioncrosssection"),
    "neutral_mass": keys("neutralmass neutralmassda calcmw molecularweight neutralmmass mass"),
    "ppm": keys("ppm chemicalshift"),
}
_CHARGE = keys("charge z rowcharge")
_TEXTS = {
    "name": keys(
        "name metabolitename compoundname metaboliteidentification chemicalname cpdname rowidentitymainid "
        "rowidentity preferredannotationcompoundname compounddbidentitycompoundname spectraldbmatchescompoundname "
        "accepteddescription"
    ),
    "formula": keys("formula chemicalformula molecularformula preferredannotationmolformula nistlibhitformula"),
    "adduct": keys(
        "adduct adducttype adductionname adduction adductions bestion ionidentitiesionidentities referenceion"
    ),
}
KNOWN_NAMES = frozenset(
    (*_SECONDS, *_MINUTES, *_UNSTATED, *_CHARGE, *(key for names in (_NUMBERS | _TEXTS).values() for key in names))
)
_NO_NAME = ("Unknown", "No record")
_LONGEST_RUN_MIN = 60  # and no separation ends within as many seconds
_RESERVED = ("variable_id", "position", "layout")


def describe_variables(
    given: Annotations, unit: TimeUnit, usual_unit: TimeUnit, warn: Callable[[str], None]
) -> dict[str, pa.Array]:
    """Our standard columns, then the other given ones that hold anything.

    The unit of the retention time is `unit`, else the one in its column's name, else the program's `usual_unit`.
    """
    columns: dict[str, pa.Array] = {}
    used = set()
    for ours, names in _NUMBERS.items():
        if theirs := given.find(names):
            numbers = _single_numbers(given, theirs, warn)
            # Programs write 0 or -1 for a mass or cross section that they do not know.
            columns[ours] = to_array(numbers if ours == "ppm" else np.where(numbers > 0, numbers, np.nan), NUMBER)
            used.add(theirs)
    # XCMS's rtmin is the start of the peak; beside rtmax it is no time in minutes.
    minutes = _MINUTES[1:] if given.find(["rtmax"]) else _MINUTES
    if theirs := given.find([*_SECONDS, *minutes, *_UNSTATED]):
        stated = "seconds" if column_key(theirs) in _SECONDS else "minutes" if column_key(theirs) in minutes else ""
        times = _single_numbers(given, theirs, warn)
        in_minutes = unit == "minutes" if unit != "auto" else _is_in_minutes(times, theirs, stated or usual_unit, warn)
        columns["rt_s"] = to_array(times * 60 if in_minutes else times, NUMBER)
        used.add(theirs)
    if theirs := given.find(_CHARGE):
        charges = [re.sub(r"^(\d+)([+-])$", r"\2\1", cell) for cell in given.columns[theirs]]
        if all(
            re.fullmatch(r"[+-]?\d{1,3}([.,]0+)?", cell)
            for cell, text in zip(charges, given.text(theirs), strict=True)
            if text
        ):
            columns["charge"] = replace(given, columns={theirs: charges}).whole_numbers(theirs)
            used.add(theirs)
    for ours, names in _TEXTS.items():
        if theirs := given.find(names):
            columns[ours] = pa.array([None if cell in _NO_NAME else cell for cell in given.text(theirs)], TEXT)
            used.add(theirs)
    if "polarity" not in given.columns and any(polarities := _polarities(columns)):
        columns["polarity"] = pa.array(polarities, TEXT)
    others = [name for name in given.columns if name not in used and any(given.text(name))]
    names = tuple(unique_names(others, [*_RESERVED, *columns]))
    return columns | {new: given.typed(name, warn) for name, new in zip(others, names, strict=True)}


def _single_numbers(given: Annotations, column: str, warn: Callable[[str], None]) -> np.ndarray:
    cells = ["" if re.search(r"\d ?[|;] ?\d", cell) else cell for cell in given.columns[column]]
    if cells != given.columns[column]:
        warn(f"Some cells of column '{column}' list several numbers. They were read as missing.")
    return replace(given, columns={column: cells}).numbers(column)


def _is_in_minutes(times: np.ndarray, column: str, stated: str, warn: Callable[[str], None]) -> bool:
    last = float(np.nan_to_num(times).max(initial=0))
    short, remedy = 0 < last <= _LONGEST_RUN_MIN, "If that is wrong, set 'Retention time unit'."
    if stated == "auto" and 0 < last <= 3 * _LONGEST_RUN_MIN:
        taken = "minutes" if short else "seconds"
        warn(f"Column '{column}' states no unit. As it ends at {last:g}, it was read as {taken}. {remedy}")
    elif stated == "seconds" and short and column != "rt_s":  # MS-DIAL's mzTab, for one, holds minutes
        warn(f"Column '{column}' was read as seconds, but ends at {last:g}, which looks like minutes. {remedy}")
    elif stated == "minutes" and last > 5 * _LONGEST_RUN_MIN:
        warn(f"Column '{column}' was read as minutes, but ends at {last:g}, which looks like seconds. {remedy}")
    return short if stated == "auto" else stated == "minutes"


def _polarities(columns: dict[str, pa.Array]) -> list[str | None]:
    """From the sign of the adduct, else from a negative charge. Most programs give charges without their sign."""
    if "adduct" in columns:
        signs = [re.search(r"\]\d?([+-])\d?$", adduct or "") for adduct in columns["adduct"].to_pylist()]
        return [sign and ("positive" if sign[1] == "+" else "negative") for sign in signs]
    return ["negative" if (charge or 0) < 0 else None for charge in columns.get("charge", pa.nulls(0)).to_pylist()]
