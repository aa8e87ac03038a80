import pyarrow as pa

from tests.contract.case import Case
from tests.ms.lc_runs import SPREAD_IONS, gaussian_run, write_runs


def make_case(folder):
    runs = write_runs(folder, {"a": gaussian_run(SPREAD_IONS), "b": gaussian_run(SPREAD_IONS, delay_s=2, seed=2)})
    settings = {"preset": "orbitrap", "peak_width_s": 5, "worker_count": 1}
    return Case((runs.append_column("group", pa.array(["case", "control"])),), settings)
