"""Telling measurements from the other columns of a table that does not mark them."""

import re
from collections.abc import Iterable, Sequence

from metabonodes.formats.annotations import column_key
from metabonodes.formats.sample_columns import describes_samples, keys
from metabonodes.formats.spelled_numbers import read_number
from metabonodes.formats.variable_columns import KNOWN_NAMES, VARIABLE_ID_NAMES

_XCMS = keys(
    "mzmin mzmax rtmax npeaks peakidx mslevel fold log2fold tstat pvalue qvalue anova updown maxint featureidx "
    "sd1 sd2 adducts metlin isotopes pcgroup peakgroup usernotes featuregroup namecustom"
)
_MASS_PROFILER = keys("sd dt abundance rsd freq qscore sat mark ions expression diffscore score")
_MAF = keys(
    "databaseidentifier smiles inchi fragmentation modifications taxid species database databaseversion reliability "
    "uri searchengine searchenginescore multiplicity smallmoleculeabundancesub smallmoleculeabundancestdevsub "
    "smallmoleculeabundancestderrorsub"
)
_ASARI = keys(
    "rtimeleftbase rtimerightbase parentmasstrackid peakarea cselectivity goodnessfitting snr detectioncounts"
)
_GENERAL = keys(
    "index no number row ri retentionindex drifttime mobility exactmass monoisotopicmass mw polarity mode ionmode "
    "hmdb hmdbid kegg keggid pubchem pubchemid pubchemcid chebi chebiid cas inchikey comment comments notes "
    "annotation msilevel block bin excluded exclusion source unit fwhm peakwidth sn masserror masserrorppm errorppm"
)
_VARIABLE_FACTS = frozenset((*KNOWN_NAMES, *VARIABLE_ID_NAMES, *_XCMS, *_MASS_PROFILER, *_MAF, *_ASARI, *_GENERAL))
_ALWAYS_SUMMARY = frozenset(keys("mean average avg median stdev stddev rsd pvalue pval qvalue padj fdr anova log2 vip"))
_OFTEN_SUMMARY = frozenset(keys("sum total max maximum min minimum sd std sem cv fold fc ratio count score value"))
_SUMMARY_ROWS = frozenset(keys("total sum grandtotal mean average median stdev sd rsd cv"))
_WORDS = re.compile(r"(?i:log2)|[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def describes_variables(name: str) -> bool:
    """Whether a column is known to be no sample. MassProfiler's repeated `SD` may have been numbered on the way."""
    return column_key(re.sub(r" ?\(#?\d+\)$|(?<=SD)[._]\d$", "", name)) in _VARIABLE_FACTS


def is_no_variable(name: str) -> bool:
    """Whether a column of a table with samples in rows is known to hold no measurement."""
    return describes_samples(name) or is_summary_row(name)


def is_summary_column(name: str) -> bool:
    """'QC mean' or 'CV (%)', but not the numbered samples 'SD_01' or 'Max2'."""
    words = {word.lower() for word in _WORDS.findall(name)}
    return bool(words & _ALWAYS_SUMMARY or (words & _OFTEN_SUMMARY and not re.search(r"\d", name)))


def is_summary_row(name: str) -> bool:
    return column_key(name) in _SUMMARY_ROWS


def count_class_columns(n_peaks: Sequence[str], following: Iterable[Sequence[str]]) -> int:
    """How many columns after XCMS's `npeaks` count the samples of a class. Together they never exceed it."""
    left = [_count(cell) for cell in n_peaks]
    for taken, cells in enumerate(following):
        counts = [_count(cell) for cell in cells]
        left = [rest - count for rest, count in zip(left, counts, strict=True)]
        if not all(rest >= 0 for rest in left) or not (any(counts) or any(left)):
            return taken
    return 0


def _count(cell: str) -> float:
    number = read_number(cell.replace(",", "."), ".")
    return number if number is not None and number.is_integer() else float("nan")
