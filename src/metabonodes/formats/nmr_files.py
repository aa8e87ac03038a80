"""One way in to the NMR data of every vendor: a path tells its format."""

from pathlib import Path

from metabonodes.errors import UserError
from metabonodes.formats import bruker
from metabonodes.formats.locations import Listing, list_folder
from metabonodes.formats.nmr_data import Description, Fid, Spectrum

LOOKED_FOR = "Bruker experiment folders"


def folder_format(listing: Listing) -> str:
    return "bruker" if {"acqus", "fid", "ser"} & {*listing.files} or "pdata" in listing.folders else ""


def file_format(name: str) -> str:
    return ""


def format_of(path: Path) -> str:
    if found := folder_format(list_folder(path)):
        return found
    raise UserError(f"'{path}' holds no NMR data. Check that it was copied whole.")


def describe(path: Path) -> Description:
    format_of(path)
    return bruker.describe(path)


def read_signal(path: Path) -> Fid | Spectrum:
    return bruker.read_fid(path)
