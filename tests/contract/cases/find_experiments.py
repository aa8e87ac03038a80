from tests.contract.case import Case
from tests.simulated_fids import write_study


def make_case(folder):
    return Case(settings={"path": str(write_study(folder / "study"))})
