from tests.contract.case import Case


def make_case(folder):
    file = folder / "library.csv"
    file.write_text("metabolite,ppm,multiplicity,j_hz,protons\nMetformin,3.046,s,,6\nAlanine,1.48,d,7.2,3\n")
    return Case(settings={"path": str(file), "add_built_in": True})
