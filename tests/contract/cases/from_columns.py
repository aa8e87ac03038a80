import pyarrow as pa

from tests.contract.case import Case


def make_case(folder):
    columns = {"sample_id": ["a", "b", "c"], "age": [31, 45, 52], "Alanine": [0.3, None, 0.5], "Citrate": [2, 3, 1]}
    return Case((pa.table(columns),))
