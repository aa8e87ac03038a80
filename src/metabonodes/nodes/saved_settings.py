"""Settings as KNIME holds them, in its dialogs and in saved workflows."""

from typing import Any

from metabonodes.nodes.settings import Setting

_NO_COLUMN = "<none>"  # what a column list gives for its 'None' entry


def to_saved(setting: Setting, value: Any) -> Any:
    """Choices are saved as the names of enum members, in capitals; tuples as lists."""
    match setting.kind:
        case "choice":
            return value.upper()
        case "choices":
            return [name.upper() for name in value]
        case "columns":
            return list(value)
        case _:
            return value


def from_saved(setting: Setting, saved: Any) -> Any:
    """A value for `Node.make_settings`."""
    return "" if setting.kind == "column" and saved == _NO_COLUMN else saved
