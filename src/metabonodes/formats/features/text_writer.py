"""Writing delimited text that spreadsheets show as it is, with every digit of every number."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metabonodes.progress import Progress, no_progress
from metabonodes.tables import NUMBER, TEXT, is_numeric, text_column

_FORMULA = re.compile(r"'*[=+\-@]")
_SIGNED_NUMBER = re.compile(r"-\d+(\.\d+)?(e[+-]?\d+)?")
_NEEDS_QUOTES = re.compile(r"[\"',;|#\t\r\n]")
_BLOCK_CELLS = 250_000


def kept_as_text(cell: str) -> str:
    """An apostrophe stops a spreadsheet from running the cell as a formula. `tabular.trim` takes it off again."""
    cell = cell.strip()
    return f"'{cell}" if _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell) else cell


def text_columns(table: pa.Table) -> list[np.ndarray]:
    return [text_column(table, name) for name in table.column_names]


def joined_numbers(values: np.ndarray, separator: str, missing: str, progress: Progress) -> Iterator[str]:
    """Each row as one string, with the fewest digits that read back as the same numbers."""
    n_rows, width = values.shape
    for start in range(0, n_rows, step := max(1, _BLOCK_CELLS // width)):
        progress(start / n_rows)
        flat = values[start : start + step].ravel()
        cells = pa.array(flat, NUMBER, mask=np.isnan(flat)).cast(TEXT).fill_null(missing)
        offsets = pa.array(np.arange(0, len(flat) + 1, width), pa.int32())
        yield from pc.binary_join(pa.ListArray.from_arrays(offsets, cells), separator).to_pylist()


def write_text(
    path: Path,
    table: pa.Table,
    separator: str,
    *,
    missing: str = "",
    names: Sequence[str] = (),
    values: np.ndarray | None = None,
    for_excel: bool = False,
    progress: Progress = no_progress,
) -> None:
    """The columns of `table`, then those of `values` under their `names`: numbers, or words that need no quoting."""

    header = separator.join(_cell(name) or missing for name in [*table.column_names, *names])
    columns = [_cells(table, name, missing) for name in table.column_names]
    rows = [separator.join(row) for row in zip(*columns, strict=True)]
    # Without the byte-order mark Excel garbles accents; R and others stumble over it, so it is used only then.
    encoding = "utf-8-sig" if for_excel and not all(map(str.isascii, [header, *rows])) else "utf-8"
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(header + "\n")
        if values is None:
            file.writelines(f"{row}\n" for row in rows)
        else:
            are_words = values.dtype == object
            rests = map(separator.join, values) if are_words else joined_numbers(values, separator, missing, progress)
            file.writelines(f"{row}{separator}{rest}\n" for row, rest in zip(rows, rests, strict=True))


def _cells(table: pa.Table, name: str, missing: str) -> list[str]:
    """A column as it is written. Finite numbers need no guarding, and a word that repeats is guarded once."""
    texts = text_column(table, name).tolist()
    if is_numeric(table[name].type) and "-inf" not in texts:
        return [text or missing for text in texts]
    guarded = {text: _cell(text) or missing for text in set(texts)}
    return [guarded[text] for text in texts]


def _cell(text: str) -> str:
    return _quoted(kept_as_text(text))


def _quoted(cell: str) -> str:
    """Any separator is quoted, since a spreadsheet may split at another than ours and find a formula behind it.

    So are # and the apostrophe of 5'-AMP, at which R's read.table, and with it W4M, would swallow rows.
    """
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
