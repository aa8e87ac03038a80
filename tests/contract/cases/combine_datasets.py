import numpy as np

from tests.contract.case import Case, feature_study
from tests.support import make_dataset


def make_case(folder):
    second = make_dataset(np.arange(1.0, 115).reshape(38, 3), {"batch": ["A"] * 38}, {"ppm": [3.05, 2.55, 1.33]})
    return Case((*feature_study().to_tables(), *second.take_samples(np.arange(37, 0, -1)).to_tables()))
