"""The cells of Excel workbooks, as text."""

import datetime
import hashlib
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from metabonodes.errors import UserError, name_some
from metabonodes.formats.text_file import unreadable
from metabonodes.progress import Progress, no_progress

MAX_WORKBOOK_BYTES = 2 * 2**30  # after unpacking
MAX_SHEET_CELLS = 50_000_000  # the rectangle from A1 to the last cell in use

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CELL_ADDRESS = re.compile(rb"""r=["']([A-Za-z]+)(\d+)["'][^>/]*>""")  # not the empty cells, which end in />


def is_workbook(path: Path) -> bool:
    """Judged by content: programs give the name .xls to plain text too."""
    return _signature(path) in (_ZIP, _OLD_EXCEL)


def _signature(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(4)
    except OSError as error:
        raise unreadable(path, error) from None


class Workbook:
    """One sheet of a workbook: the one named, else the first visible one that holds anything."""

    def __init__(self, path: Path, sheet: str = "") -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        with _refusing_damage(path):
            with path.open("rb") as stream:
                self.has_errors = _inspect(path, hashlib.file_digest(stream, "sha256").digest())
            with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
                sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
                self.sheet_names = [entry.name for entry in sheets if entry.visible == SheetVisibleEnum.Visible]
                named = [entry.name for entry in sheets if entry.name.casefold() == sheet.strip().casefold()]
                if sheet and not named:
                    raise UserError(f"'{path.name}' has no sheet '{sheet}'. Choose from {name_some(self.sheet_names)}.")
                filled = (found for found in map(book.get_sheet_by_name, named or self.sheet_names) if found.end)
                if (first := next(filled, None)) is None:
                    raise UserError(f"The sheet of '{path.name}' is empty. Choose the file or sheet with the table.")
        self._sheet, self.sheet = first, first.name

    def rows(self, progress: Progress = no_progress) -> Iterator[list[str]]:
        """Every row from the first. Numbers have a decimal point and all their digits; dates are ISO 8601."""
        for index, cells in enumerate(self._sheet.iter_rows()):
            progress(index / (self._sheet.total_height + 1))
            yield [_as_text(cell) for cell in cells]


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    from python_calamine import CalamineError

    expected = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
    try:
        yield
    except BaseException as error:
        # A panic of calamine's Rust code is no Exception, and its class cannot be imported.
        if not isinstance(error, expected) and type(error).__name__ != "PanicException":
            raise
        raise UserError(
            f"'{path.name}' is damaged, protected by a password or no workbook. Save it again as xlsx or CSV."
        ) from None


@lru_cache(maxsize=1)  # each sheet of a file is opened by itself
def _inspect(path: Path, _digest: bytes) -> bool:
    """Refuse a workbook that is too large, and tell whether a cell holds an error, which calamine gives as empty."""
    if _signature(path) == _OLD_EXCEL:  # its sheets end at 65,536 rows of 256 columns
        return False
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_WORKBOOK_BYTES:
            raise UserError(f"'{path.name}' unpacks to more than {MAX_WORKBOOK_BYTES // 2**30} GB. Save it as CSV.")
        # Every part is read to its end, because calamine does not compare the checksums.
        with_errors = [_inspect_part(path, archive, part) for part in parts]
    return any(with_errors)


def _inspect_part(path: Path, archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    """Calamine fills the whole rectangle of a sheet, so one stray cell far away would exhaust the memory."""
    height, width, has_errors, block = 0, 0, False, b""
    with archive.open(part) as stream:
        while following := stream.read(2**20):
            block = block[-200:] + following
            has_errors = has_errors or b' t="e"' in block
            if "worksheets/" in part.filename and (addresses := _CELL_ADDRESS.findall(block)):
                letters, numbers = ({address[side] for address in addresses} for side in (0, 1))
                height, width = max(height, *map(int, numbers)), max(width, *map(_column_number, letters))
            if height * width > MAX_SHEET_CELLS:
                raise UserError(
                    f"A sheet of '{path.name}' spans more than {MAX_SHEET_CELLS:,} cells. Delete stray cells far "
                    "outside the table, or save it as CSV."
                )
    return has_errors


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[:-9:-1]))


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)
