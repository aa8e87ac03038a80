from tests.contract.case import Case, spectra_study
from tests.support import run_node


def make_case(folder):
    samples, variables = spectra_study().to_tables()
    return Case((samples, run_node("form_bins", samples, variables)["variables"]))
