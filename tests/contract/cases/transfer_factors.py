from tests.contract.case import Case, feature_study


def make_case(folder):
    samples, _ = feature_study().to_tables()
    return Case((samples.drop_columns(["factor"]), samples.select(["sample_id", "factor"])))
