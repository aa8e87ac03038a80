"""A node, declared once. KNIME's node and dialog, the command line and the node reference are all made from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from metabonodes.dataset import check_schemas
from metabonodes.errors import UserError, name_some
from metabonodes.nodes.context import Context
from metabonodes.nodes.settings import Setting, declared_settings
from metabonodes.views.view import View

Schemas = Sequence[pa.Schema | None]  # one for each output; None where only the run can tell


@dataclass(frozen=True)
class Port:
    """A table that goes in or comes out. The name is also that of its file on the command line."""

    name: str
    description: str


SAMPLES = Port("samples", "One row for each sample, with its values in one list cell.")
VARIABLES = Port("variables", "One row for each variable: a spectral point, bin, metabolite or MS feature.")
DATASET = (SAMPLES, VARIABLES)


@dataclass(frozen=True)
class Result:
    """What a run gives. `methods` is a past-tense sentence or two for a paper, on what this run really did."""

    tables: Sequence[pa.Table]
    view: View | None = None
    methods: str = ""
    citations: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Node:
    """`schemas(settings, *input_schemas)` promises the outputs; `run(settings, context, *input_tables)` makes them.

    `schemas` is also the place to refuse missing columns and settings that contradict each other.
    """

    id: str
    name: str
    category: str  # the folder of its module
    summary: str  # one plain sentence without & or <
    description: str  # Markdown: when to use it, what comes out, which setting to try first
    settings: type
    inputs: Sequence[Port] = ()
    outputs: Sequence[Port] = ()
    view: str = ""  # what the view shows, in one plain sentence without & or <; empty if there is none
    keywords: Sequence[str] = ()
    deprecated: bool = False
    schemas: Callable[..., Schemas]
    run: Callable[..., Result]

    @property
    def declared_settings(self) -> dict[str, Setting]:
        return declared_settings(self.settings)

    def make_settings(self, given: Mapping[str, Any]) -> Any:
        """The defaults with `given` laid over them, parsed and checked."""
        declared = self.declared_settings
        if unknown := [name for name in given if name not in declared]:
            known = f"Its settings are {name_some(declared, 60)}." if declared else "It has no settings."
            raise UserError(f"The node {self.id} has no setting {name_some(unknown)}. {known}")
        return self.settings(**{name: declared[name].parse(value) for name, value in given.items()})

    def configure(self, settings: Any, inputs: Sequence[pa.Schema]) -> Schemas:
        """Check the inputs' columns against the ports and the settings, and promise the outputs."""
        if len(inputs) != len(self.inputs):
            wanted = name_some(port.name for port in self.inputs)
            raise UserError(f"The node {self.id} takes {wanted or 'no input'}, but was given {len(inputs)} tables.")
        for index, port in enumerate(self.inputs[:-1]):
            if port.name.endswith("samples") and self.inputs[index + 1].name.endswith("variables"):
                check_schemas(inputs[index], inputs[index + 1])
        for name, setting in self.declared_settings.items():
            if setting.kind in ("column", "columns") and setting.is_shown(settings):
                _check_chosen_columns(setting, getattr(settings, name), inputs[setting.port])
        return self.schemas(settings, *inputs)

    def execute(self, settings: Any, inputs: Sequence[pa.Table], context: Context) -> Result:
        self.configure(settings, [table.schema for table in inputs])
        context.progress(0.0)
        result = self.run(settings, context, *inputs)
        context.progress(1.0)
        return result


def _check_chosen_columns(setting: Setting, value: str | tuple[str, ...], schema: pa.Schema) -> None:
    chosen = [value] if isinstance(value, str) else value
    if missing := [name for name in chosen if name not in ("", setting.default, *schema.names)]:
        raise UserError(
            f"The setting '{setting.label}' names the column {name_some(missing)}, which the input does not have. "
            f"Choose from {name_some(schema.names, 20)}."
        )
