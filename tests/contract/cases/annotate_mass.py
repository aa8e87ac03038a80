from tests.contract.case import Case, feature_study


def make_case(folder):
    (folder / "compounds.csv").write_text("name,formula\nBetaine,C5H11NO2\nValine,C5H11NO2\nUnknown,C5Xx\n")
    return Case(feature_study().to_tables()[1:], {"path": str(folder / "compounds.csv"), "polarity": "positive"})
