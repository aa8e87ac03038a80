from metabonodes.nmr.library import urine_library
from metabonodes.nmr.library_table import library_table
from tests.contract.case import Case
from tests.nmr.lorentzians import SIGNALS, spectra_of


def make_case(folder):
    mixtures = [{"Creatinine": 4.0 + i, "Alanine": 0.1 * i, "Formate": 0.3} for i in range(4)]
    library = [signal for signal in urine_library() if signal.metabolite in SIGNALS][:8]
    return Case((*spectra_of(mixtures, step_ppm=0.0005).to_tables(), library_table(library)))
