from tests.contract.case import Case
from tests.simulated_fids import write_study
from tests.support import run_node


def make_case(folder):
    experiments = run_node("find_experiments", path=str(write_study(folder / "study")))["experiments"]
    return Case((experiments,), {"step_ppm": 0.002})
