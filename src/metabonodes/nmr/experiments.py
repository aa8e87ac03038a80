"""Finding the experiments below a folder, and naming their samples."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from metabonodes.errors import UserError
from metabonodes.formats import nmr_files
from metabonodes.formats.locations import is_zip, list_folder
from metabonodes.formats.nmr_data import Description
from metabonodes.progress import Progress, no_progress, part_of

MAX_FOLDERS = 200_000
MAX_DEPTH = 32

_INTERNAL_NUMBERS = ("98888", "99999")  # TopSpin's automation keeps its pulse calibration and tuning there
_LITTER = (".", "__MACOSX", "$RECYCLE.BIN", "~$")
_DATA_SUFFIX = re.compile(r"(?<=.)\.(zip|fid|jdf|dx|jdx|jcamp|nmrml|csv|tsv|txt|xlsx)$", re.IGNORECASE)


@dataclass(frozen=True)
class Experiment:
    """A folder or file of NMR data. `problem` says why it cannot be used, if that is known already."""

    path: Path
    description: Description
    problem: str = ""

    @property
    def number(self) -> int | None:
        """Bruker's experiment number, which is the name of its folder."""
        name = _DATA_SUFFIX.sub("", self.path.name)
        return int(name) if self.description.format in ("bruker", "") and name.isdecimal() else None


def find_experiments(root: Path, progress: Progress = no_progress) -> list[Experiment]:
    """Every experiment in or below a folder or zip, in natural order, the unreadable ones too."""
    paths = []
    for path in _Walk(root, part_of(progress, 0, 0.2)).below(root, 0):
        paths.append(path)
    paths.sort(key=lambda path: [_natural(part) for part in path.parts])
    found = []
    for index, path in enumerate(paths):
        progress(0.2 + 0.8 * index / len(paths))
        found.append(examine(path))
    return found


def examine(path: Path) -> Experiment:
    try:
        return Experiment(path, nmr_files.describe(path))
    except UserError as error:
        return Experiment(path, Description(""), str(error))


def name_samples(experiments: Sequence[Experiment]) -> list[str]:
    """Short, unique ids: a file's or folder's name, or for a numbered experiment that of its sample's folder.

    Where a folder holds several samples, their numbers are used; with several such racks, the rack's name too.
    Names that would repeat take on those of the folders above.
    """
    parts = [_name_parts(experiment.path) for experiment in experiments]
    per_folder = Counter(e.path.parent for e in experiments if e.number is not None)
    one_rack = len(per_folder) == 1 and max(per_folder.values()) > 1
    lengths = [1] * len(parts)
    for index, experiment in enumerate(experiments):
        if experiment.number is None or one_rack or len(parts[index]) < 2:
            continue
        if per_folder[experiment.path.parent] == 1:
            parts[index].pop()
        else:
            lengths[index] = 2
    while True:
        names = ["_".join(own[-length:]) for own, length in zip(parts, lengths, strict=True)]
        rows_of = defaultdict(list)
        for index, name in enumerate(names):
            rows_of[name].append(index)
        clashes = [rows for rows in rows_of.values() if len({tuple(parts[row]) for row in rows}) > 1]
        growing = [row for rows in clashes for row in rows if lengths[row] < len(parts[row])]
        if not growing:
            return make_unique(names)
        for row in growing:
            lengths[row] += 1


def make_unique(names: Sequence[str]) -> list[str]:
    """The names, with _2, _3 and so on after the repeats."""
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}_{seen[name]}" in taken:
            seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
        taken.add(unique[-1])
    return unique


class _Walk:
    def __init__(self, root: Path, progress: Progress) -> None:
        self._root, self._progress = root, progress
        self._visited: set[Path] = set()

    def below(self, folder: Path, depth: int) -> Iterator[Path]:
        if not self._is_new(folder, depth):
            return
        try:
            listing = list_folder(folder)
        except UserError:
            if not depth:
                raise
            yield folder  # so that it is listed with its reason
            return
        if nmr_files.folder_format(listing):
            yield folder
            return
        files = [name for name in listing.files if not name.startswith(_LITTER)]
        folders = [name for name in listing.folders if not name.startswith(_LITTER) and name not in _INTERNAL_NUMBERS]
        found = [folder / name for name in files if nmr_files.file_format(name)]
        for name in folders:
            if not (is_zip(name) and name[:-4] in folders):  # else it has been unpacked next to itself
                found += self.below(folder / name, depth + 1)
        lost_its_data = depth and not found and (folder.name.isdecimal() or not (files or folders))
        yield from [folder] if lost_its_data else found

    def _is_new(self, folder: Path, depth: int) -> bool:
        if len(self._visited) >= MAX_FOLDERS or depth > MAX_DEPTH:
            raise UserError(
                f"'{self._root}' holds more than {MAX_FOLDERS:,} folders, or nests them more than {MAX_DEPTH} deep. "
                "Choose the folder of one study."
            )
        self._progress(len(self._visited) / (len(self._visited) + 1000))
        count = len(self._visited)
        try:
            self._visited.add(folder.resolve())  # links may lead in a circle
        except (OSError, RuntimeError, ValueError):
            self._visited.add(folder)
        return len(self._visited) > count


def _name_parts(path: Path) -> list[str]:
    # Bytes that are no valid text, as in names from old Linux consoles, cannot go into a table.
    return [_DATA_SUFFIX.sub("", part).encode(errors="replace").decode().strip() or "_" for part in path.parts[1:]]


def _natural(name: str) -> list[tuple[int, str]]:
    return [(int(piece), "") if piece.isdecimal() else (-1, piece.lower()) for piece in re.split(r"(\d{1,18})", name)]
