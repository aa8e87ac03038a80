from tests.contract.case import Case
from tests.contract.cases import import_nmr
from tests.support import run_node


def make_case(folder):
    imported = run_node("import_nmr", *import_nmr.make_case(folder).inputs, step_ppm=0.001)
    return Case((imported["samples"], imported["variables"]))
