from tests.contract.case import Case, feature_study


def make_case(folder):
    return Case(feature_study().to_tables(), {"max_rsd_percent": 6})
