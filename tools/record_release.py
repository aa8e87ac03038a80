"""Keeps what this version saves, for later ones to be tested against: `python -m tools.record_release`."""

import json
import zipfile
from pathlib import Path

from metabonodes import __version__
from metabonodes.nodes.catalogue import all_nodes
from metabonodes.nodes.declaration import Node

_ROOT = Path(__file__).resolve().parent.parent
RELEASES = _ROOT / "tests" / "releases"


def interface_of(node: Node) -> dict:
    """What saved workflows rely on: the ports, and each setting's kind followed by its options."""
    return {
        "inputs": [port.name for port in node.inputs],
        "outputs": [port.name for port in node.outputs],
        "settings": {name: [setting.kind, *setting.options] for name, setting in node.declared_settings.items()},
    }


def _copy_without_data(workflow: Path, copy: Path) -> None:
    with zipfile.ZipFile(workflow) as source, zipfile.ZipFile(copy, "w") as target:
        for member in source.infolist():
            if member.filename.split("/")[1] != "data":
                target.writestr(member, source.read(member))


if __name__ == "__main__":
    folder = RELEASES / __version__
    folder.mkdir(parents=True)  # fails for a version that is recorded already: a record never changes
    lines = [f" {json.dumps(node.id)}: {json.dumps(interface_of(node))}" for node in all_nodes()]
    (folder / "nodes.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8", newline="\n")
    for example in (_ROOT / "example_workflows").glob("*.knwf"):
        _copy_without_data(example, folder / example.name)
