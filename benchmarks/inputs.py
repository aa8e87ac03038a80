"""Handing tables from `prepare` to the contenders, and running nodes on them."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pyarrow as pa

from metabonodes.nodes.catalogue import get_node
from metabonodes.nodes.context import Context

loaded_sizes: list[int] = []  # bytes of each table that this process loaded


def save_tables(folder: Path, tables: Sequence[pa.Table], name: str = "input") -> None:
    for index, table in enumerate(tables):
        with pa.ipc.new_file(str(folder / f"{name}-{index}.arrow"), table.schema) as writer:
            writer.write_table(table.combine_chunks())


def load_tables(folder: Path, name: str = "input") -> list[pa.Table]:
    tables = [pa.ipc.open_file(pa.OSFile(str(file))).read_all() for file in sorted(folder.glob(f"{name}-*.arrow"))]
    loaded_sizes.extend(table.nbytes for table in tables)
    return tables


class NodeContender:
    """A contender that runs one node on the saved tables. Relative paths in its settings start at the folder."""

    def __init__(self, node_id: str, inputs: str = "input", /, **settings: object) -> None:
        self.node_id, self.inputs, self.settings = node_id, inputs, settings

    def __call__(self, folder: Path) -> Callable[[], object]:
        node, tables = get_node(self.node_id), load_tables(folder, self.inputs)
        settings = node.make_settings(self.settings)
        return lambda: node.execute(settings, tables, Context(data_area=folder)).tables
