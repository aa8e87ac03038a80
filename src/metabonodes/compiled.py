"""Loops that are compiled to machine code, for work that would take thousands of tiny NumPy calls."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered, which lets the processor add several numbers at once. NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(function: Function) -> Function:
    """Compiled at its first call, and kept on disk for later processes where some folder can be written to.

    The copy on disk is renewed only when the function's own file changes, so it must use no constant of another file.
    """
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)
