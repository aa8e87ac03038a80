from tests.contract.case import Case, feature_study


def make_case(folder):
    rows = "".join(f"s{n}.mzML,{'FM'[n % 2]},{60 + n}.5\n" for n in range(38, 0, -1))
    (folder / "sheet.csv").write_text("File name,Sex,Weight\n" + rows)
    return Case(feature_study().to_tables()[:1], {"path": str(folder / "sheet.csv")})
