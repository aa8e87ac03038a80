"""The cells of Excel and OpenDocument workbooks, as text."""

import datetime
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from metabonodes.errors import UserError, name_some
from metabonodes.formats.text_file import unreadable

MAX_WORKBOOK_BYTES = 2 * 2**30  # after unpacking
MAX_SHEET_CELLS = 50_000_000  # the rectangle from A1 to the last cell in use

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CELL_ADDRESS = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)""")


def is_workbook(path: Path) -> bool:
    """Judged by content: programs give the name .xls to plain text too."""
    try:
        with path.open("rb") as stream:
            return stream.read(4) in (_ZIP, _OLD_EXCEL)
    except OSError as error:
        raise unreadable(path, error) from None


class Workbook:
    """One sheet of a workbook: the one named, else the first visible one that holds anything."""

    def __init__(self, path: Path, sheet: str = "") -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        with _refusing_damage(path):
            _check_size(path)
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

    def rows(self) -> Iterator[list[str]]:
        """Every row from the first. Numbers have a decimal point and all their digits; dates are ISO 8601."""
        for cells in self._sheet.iter_rows():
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


def _check_size(path: Path) -> None:
    """Calamine fills the whole rectangle of a sheet, so one stray cell far away would exhaust the memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_WORKBOOK_BYTES:
            raise UserError(f"'{path.name}' unpacks to more than {MAX_WORKBOOK_BYTES // 2**30} GB. Save it as CSV.")
        for part in parts:
            if "worksheets/" in part.filename and _extent(archive, part) > MAX_SHEET_CELLS:
                raise UserError(
                    f"A sheet of '{path.name}' spans more than {MAX_SHEET_CELLS:,} cells. Delete stray cells far "
                    "outside the table, or save it as CSV."
                )


def _extent(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> int:
    height, width, tail = 0, 0, b""
    with archive.open(part) as stream:
        while height * width <= MAX_SHEET_CELLS and (block := stream.read(2**20)):
            if addresses := _CELL_ADDRESS.findall(tail + block):
                letters, numbers = map(set, zip(*addresses, strict=True))
                height = max(height, *map(int, numbers))
                width = max(width, *map(_column_number, letters))
            tail = block[-200:]
    return height * width


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[:-9:-1]))


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)
