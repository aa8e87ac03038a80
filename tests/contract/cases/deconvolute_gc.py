from tests.contract.case import Case
from tests.ms.gc_runs import runs_table, usual_run


def make_case(folder):
    runs = runs_table(folder, {"a": usual_run(), "b": usual_run(2, seed=2)}, group=["case", "control"])
    (folder / "library.msp").write_text("Name: <b>Third</b>\nNum Peaks: 4\n65 300; 91 999; 120 400; 162 150\n")
    return Case((runs,), {"library_path": str(folder / "library.msp"), "worker_count": 1})
