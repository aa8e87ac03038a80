"""Labelled ranges of chemical shift that later steps leave out."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metabonodes.errors import UserError


@dataclass(frozen=True)
class Area:
    """Both ends belong to it."""

    label: str
    low_ppm: float
    high_ppm: float

    def holds(self, low_ppm: np.ndarray, high_ppm: np.ndarray) -> np.ndarray:
        """Mask of the points (`low_ppm` equals `high_ppm`) in the area, or of the bins that reach into it."""
        margin = np.where(high_ppm > low_ppm, -1e-9, 1e-9)
        return (high_ppm >= self.low_ppm - margin) & (low_ppm <= self.high_ppm + margin)

    def describe(self) -> str:
        if math.isinf(self.low_ppm):
            return f"below {self.high_ppm:g} ppm"
        return (
            f"above {self.low_ppm:g} ppm" if math.isinf(self.high_ppm) else f"{self.low_ppm:g} to {self.high_ppm:g} ppm"
        )


# Where two overlap, the first gives the label.
PRESETS = {
    "water": (Area("water", 4.6, 5.0),),
    "reference": (Area("reference", -0.2, 0.2),),
    "urea": (Area("urea", 5.5, 6.1),),
    "baseline": (Area("baseline", -math.inf, 0.5), Area("baseline", 9.5, math.inf)),
}
MAX_AREAS = 1000
_LONGEST_ENTRY = 200
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)"
_PART_OF_RANGE = re.compile(r"\d\s*(?:\.\d|-\s*\d|to\b)|:")
_ENTRY = re.compile(
    rf"(?:(?P<label>.*?)\s*[:=\t]\s*|(?P<word>.*?[^\W\d])\s+)?(?P<first>{_NUMBER})\s*(?:ppm\s*)?"
    rf"(?:to|\.\.|-|,\s|\s)\s*(?P<second>{_NUMBER})\s*(?:ppm)?",
    re.IGNORECASE,
)


def parse_areas(text: str) -> list[Area]:
    """Read entries such as 'ethanol: 1.15 to 1.22', one to a line or between semicolons. The label is optional."""
    entries = [entry.strip() for entry in re.split(r"[;\r\n]", text) if entry.strip()]
    if len(entries) > MAX_AREAS:
        raise UserError(f"There are {len(entries):,} further areas, and at most {MAX_AREAS:,} are allowed.")
    return [_parse_entry(entry) for entry in entries]


def label_points(areas: Sequence[Area], low_ppm: np.ndarray, high_ppm: np.ndarray) -> np.ndarray:
    """The label of the first area that holds each point or bin, and '' for the others."""
    labels = np.full(len(low_ppm), "", dtype=object)
    for area in reversed(areas):
        labels[area.holds(low_ppm, high_ppm)] = area.label
    return labels


def _parse_entry(entry: str) -> Area:
    typed = re.sub("[\u2010-\u2014\u2212]", "-", entry)  # word processors turn hyphens into dashes
    if len(typed) > _LONGEST_ENTRY or not (found := _ENTRY.fullmatch(typed)):
        raise UserError(f"The area '{entry[:60]}' cannot be read. Write it like 'ethanol: 1.15 to 1.22'.")
    label = found["label"] or found["word"] or "other"
    if _PART_OF_RANGE.search(label):
        raise UserError(f"'{entry}' seems to hold more than one area. Put each on its own line, or ';' between them.")
    if re.match(r"\s+-\S", typed[found.end("first") :]):  # in '0.5 -0.2' the hyphen may be a sign or a dash
        raise UserError(f"The area '{entry}' can be read in two ways. Put 'to' between its two numbers.")
    low, high = sorted(float(found[end].replace(",", ".")) for end in ("first", "second"))
    if low == high:
        raise UserError(f"The area '{entry}' has no width. Give two different chemical shifts.")
    return Area(label, low, high)
