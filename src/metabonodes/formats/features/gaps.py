"""Turning the number that a program writes for 'not found' into a missing value."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from metabonodes.errors import counted
from metabonodes.formats.features.layout import Layout

MissingRule = Literal["auto", "empty", "number"]

AGILENT_NOT_FOUND = 0.001


def mark_gaps(
    values: np.ndarray,
    layout: Layout,
    rule: MissingRule,
    number: float,
    note: Callable[[str], None],
    warn: Callable[[str], None],
) -> None:
    """Set the markers to NaN, in place. Where the format does not say what they are, the user is warned."""
    if rule == "empty":
        return
    if rule == "number":
        markers, tell = [number], note
    elif layout.not_found is not None:
        markers, tell = list(dict.fromkeys([layout.not_found, 0])), note
    elif (
        layout.is_own or layout.keeps_zeros or (values < 0).any()
    ):  # among logs or centred values, zero is a number like any other
        markers, tell = [], warn
        if n_zeros := int(np.count_nonzero(values == 0)):
            warn(f"{counted(n_zeros, 'zero')} stayed as measured. If they mean 'not found', set 'Missing values'.")
    else:
        n_small = np.count_nonzero(values < 1) - np.count_nonzero(values == 0)
        from_agilent = 1 < n_small == np.count_nonzero(values == AGILENT_NOT_FOUND)
        markers, tell = [0, AGILENT_NOT_FOUND] if from_agilent else [0], warn
    for marker in markers:
        if n_gaps := int(np.count_nonzero(gaps := values == marker)):
            values[gaps] = np.nan
            tell(f"{counted(n_gaps, 'cell')} of {marker:g} became missing. To keep them, set 'Missing values'.")
