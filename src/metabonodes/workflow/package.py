"""Opens a .knwf file, or a workflow's folder in a KNIME workspace, as a folder."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from metabonodes.errors import UserError

MAX_MEMBERS = 500_000
MAX_UNPACKED_BYTES = 100 * 10**9
MAX_PACKING_RATIO = 200  # of the whole archive; measurements shrink far less
MAX_XML_BYTES = 20 * 10**6

_RATIO_COUNTS_FROM_BYTES = 10**9
_WORKFLOW_FILE = "workflow.knime"
_EXPORT_AGAIN = "Export the workflow from KNIME again, as a single .knwf file."


@contextmanager
def workflow_folder(path: Path) -> Iterator[Path]:
    """The folder that holds workflow.knime and the data area. That of an archive is temporary."""
    if (path / _WORKFLOW_FILE).is_file():
        yield path.absolute()
        return
    if not path.is_file():
        raise UserError(f"There is no workflow at '{path}'. Give a .knwf file or a workflow's folder.")
    with tempfile.TemporaryDirectory(prefix="metabonodes-", ignore_cleanup_errors=True) as temporary:
        try:
            with zipfile.ZipFile(path) as archive:
                folder = _unpack(archive, Path(temporary), path)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
            raise UserError(f"'{path}' cannot be read as a workflow ({error}). {_EXPORT_AGAIN}") from error
        yield folder


def read_xml(folder: Path, name: str) -> bytes:
    """One of the workflow's own XML files."""
    file = folder / _inside(name)
    if file.stat().st_size > MAX_XML_BYTES:
        raise ValueError(f"{name} is larger than the limit of {MAX_XML_BYTES // 10**6} MB")
    return file.read_bytes()


def _unpack(archive: zipfile.ZipFile, target: Path, path: Path) -> Path:
    if len(archive.infolist()) > MAX_MEMBERS:
        raise UserError(f"'{path}' holds more than the limit of {MAX_MEMBERS:,} files. Keep the data outside it.")
    members = {_inside(member.filename): member for member in archive.infolist() if not member.is_dir()}
    tops = [name.parent for name in members if name.name == _WORKFLOW_FILE and len(name.parts) == 2]
    if len(tops) != 1:
        raise UserError(f"'{path}' holds {len(tops)} workflows instead of one. {_EXPORT_AGAIN}")
    # The tables that KNIME saves with executed nodes can be huge, and we compute them again.
    needed = {name: member for name, member in members.items() if name.parts[0] == tops[0].name and _is_needed(name)}
    size = sum(member.file_size for member in needed.values())
    limit = min(MAX_UNPACKED_BYTES, max(_RATIO_COUNTS_FROM_BYTES, MAX_PACKING_RATIO * path.stat().st_size))
    if size > min(limit, shutil.disk_usage(target).free):
        raise UserError(
            f"'{path}' would unpack to {size / 1e9:,.1f} GB, more than the limit of {limit / 1e9:,.0f} GB or the free "
            "space. Keep the data outside the workflow and point to it with --set."
        )
    for name, member in needed.items():
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        with archive.open(member) as source, (target / name).open("wb") as copy:
            shutil.copyfileobj(source, copy)
    return target / tops[0]


def _is_needed(name: PurePosixPath) -> bool:
    return name.parts[1:2] == ("data",) or name.name in (_WORKFLOW_FILE, "workflow-metadata.xml", "settings.xml")


def _inside(name: str) -> PurePosixPath:
    relative = PurePosixPath(name.replace("\\", "/"))
    if relative.is_absolute() or any(part == ".." or part[1:2] == ":" for part in relative.parts):
        raise ValueError(f"the name '{name}' points outside its folder")
    return relative
