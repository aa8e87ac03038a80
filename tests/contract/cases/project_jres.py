from metabonodes.examples.nmr_simulation import Acquisition
from metabonodes.examples.urine_simulation import Simulation, draw_cohort, write_urines
from tests.contract.case import Case
from tests.support import run_node


def make_case(folder):
    small = Acquisition(width_ppm=12, points=4096, jres_width_ppm=12, jres_points=1024, jres_increments=16)
    simulation = Simulation(small, unknown_signals=10)
    write_urines(folder / "urines", draw_cohort(3, simulation.library), simulation)
    experiments = run_node("find_experiments", path=str(folder / "urines"))["experiments"]
    imported = run_node("import_nmr", experiments, step_ppm=0.002)
    return Case((imported["samples"], imported["variables"]), {"step_ppm": 0.002, "shift_size": 4096})
