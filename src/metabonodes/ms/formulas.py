"""Chemical formulas as counts of atoms, and their monoisotopic masses."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from functools import cache

from molmass import ELECTRON, ELEMENTS, Formula

from metabonodes.errors import UserError

ELECTRON_DA = ELECTRON.mass
CARBON_13_STEP_DA = 1.0033548  # 13C less 12C
MAX_FORMULA_LENGTH = 200

Atoms = Mapping[str, int]  # 'C' for an element's most abundant isotope, '13C' for a label

_PLAIN = re.compile(r"(?:[A-Z][a-z]?(?:[1-9]\d{0,3})?)+")
_ATOM = re.compile(r"([A-Z][a-z]?)(\d*)")
_OPENMS_LABEL = re.compile(r"\((\d+)\)([A-Z][a-z]?)")
_CHARGE = re.compile(r"(?:(?<=\])(\d)([+-])|([+-])(\d?))$")
_SYMBOLS = frozenset(element.symbol for element in ELEMENTS)


def parse_formula(text: str) -> dict[str, int]:
    """The atoms of C6H12O6, CH3(CH2)2OH or a labelled formula: C2D6, [13C]2H6, or OpenMS's (13)C2H6.

    An anion (C3H5O3-) is read as its acid. A cation (C5H14NO+) keeps its atoms, and is found as the ion M+.
    """
    formula = "".join(unicodedata.normalize("NFKC", text).split()).replace("−", "-")
    if len(formula) > MAX_FORMULA_LENGTH:
        raise UserError(f"The formula '{formula[:40]}...' is longer than {MAX_FORMULA_LENGTH} characters.")
    if re.search("[.·•*]", formula):
        raise UserError(f"The formula '{text}' is a salt or mixture. Give that of the compound alone.")
    protons = 0
    if charge := _CHARGE.search(formula):
        formula = formula[: charge.start()]
        protons = int(charge[1] or charge[4] or 1) if "-" in charge[0] else 0
    atoms = _plain_atoms(formula) or _bracketed_atoms(formula)
    if not atoms:
        raise UserError(f"The formula '{text}' cannot be read. Write it like C6H12O6.")
    atoms["H"] += protons
    return dict(+atoms)


def monoisotopic_mass(atoms: Atoms) -> float:
    """The mass of the neutral atoms, in daltons. Negative counts subtract."""
    return sum(_mass_and_protons(symbol)[0] * count for symbol, count in atoms.items())


def electron_count(atoms: Atoms) -> int:
    """The electrons of the neutral atoms."""
    return sum(_mass_and_protons(symbol)[1] * count for symbol, count in atoms.items())


def _plain_atoms(formula: str) -> Counter[str]:
    # Nearly every formula of a database is this simple, and molmass needs ten times as long for it.
    atoms: Counter[str] = Counter()
    if _PLAIN.fullmatch(formula):
        for symbol, count in _ATOM.findall(formula):
            atoms[symbol] += int(count or 1)
    return atoms if atoms.keys() <= _SYMBOLS else Counter()


def _bracketed_atoms(formula: str) -> Counter[str]:
    if not re.fullmatch(r"[A-Za-z0-9()\[\]]+", formula) or re.search(r"\d{5}", formula):
        return Counter()
    spelled = _OPENMS_LABEL.sub(r"[\1\2]", formula).replace("[1H]", "H")
    try:  # without the switches, a misspelt formula may pass for a peptide or a strand of DNA
        composition = Formula(spelled, parse_groups=False, parse_oligos=False, parse_fractions=False).composition()
    except (ValueError, KeyError, IndexError):
        return Counter()
    return Counter({symbol: item.count for symbol, item in composition.items()})


@cache
def _mass_and_protons(symbol: str) -> tuple[float, int]:
    element = ELEMENTS[symbol.lstrip("0123456789")]
    if label := symbol.removesuffix(element.symbol):
        return element.isotopes[int(label)].mass, element.number
    return max(element.isotopes.values(), key=lambda isotope: isotope.abundance).mass, element.number
