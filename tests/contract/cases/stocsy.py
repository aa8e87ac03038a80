from tests.contract.case import Case, spectra_study


def make_case(folder):
    return Case(spectra_study().to_tables())
