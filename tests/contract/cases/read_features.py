from tests.contract.case import Case


def make_case(folder):
    (folder / "peaks.csv").write_text("id,mz,rt,S1,S2,QC1\nF1,118.086,301.5,100,0,90\nF2,132.101,412.0,7.5,8.5,NA\n")
    return Case(settings={"path": str(folder / "peaks.csv")})
