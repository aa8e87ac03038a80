"""What becomes of one item."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from metabonodes.errors import UserError

Item = TypeVar("Item")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Failure:
    """Stands for an item that raised UserError or whose worker died. The other items go on."""

    reason: str


def attempt(function: Callable[[Item], Value], item: Item) -> Value | Failure:
    try:
        return function(item)
    except UserError as error:
        return Failure(str(error))
