import numpy as np
import pyarrow as pa

from tests.contract.case import Case, feature_study


def make_case(folder):
    (folder / "library.csv").write_text("name,formula,adduct,RT (min),CCS\nBetaine,C5H11NO2,[M+H]+,0.5,121\n")
    variables = feature_study().to_tables()[1]
    variables = variables.append_column("ccs", pa.array(np.linspace(120, 220, len(variables))))
    return Case((variables,), {"path": str(folder / "library.csv"), "polarity": "positive"})
