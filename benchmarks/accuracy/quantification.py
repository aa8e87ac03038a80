"""Quantify Metabolites against Bruker's urine reports, replicates, mixtures, a dilution series and simulated truth."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.nmr_import import imported
from metabonodes.examples.urine_simulation import Simulation, draw_cohort, write_urines
from metabonodes.nmr.library import urine_library
from metabonodes.nmr.library_table import library_table
from tests.support import real_data, run_node

MAIN = {
    **{"Creatinine": "Creatinine", "Citrate": "Citric acid", "Hippurate": "Hippuric acid", "Glycine": "Glycine"},
    **{"Alanine": "Alanine", "Dimethylamine": "Dimethylamine", "Formate": "Formic acid", "Acetate": "Acetic acid"},
    "Trigonelline": "Trigonelline",
}
REPORT_NAMES = MAIN | {
    **{name: name for name in ("1-Methylnicotinamide", "2-Furoylglycine", "Acetone", "Allantoin", "Betaine")},
    **{name: name for name in ("Creatine", "Proline betaine", "Taurine", "Trimethylamine", "Valine")},
    **{"Acetoacetate": "Acetoacetic acid", "Dimethylglycine": "N,N-Dimethylglycine", "Fumarate": "Fumaric acid"},
    **{"Glucose": "D-Glucose", "Guanidinoacetate": "Guanidinoacetic acid", "Lactate": "Lactic acid"},
    **{"Pyruvate": "Pyruvic acid", "Succinate": "Succinic acid", "Tartrate": "Tartaric acid"},
}
MISREPORTED = ["10", "110"]  # another singlet lies on the 3.05 ppm signals of creatinine and creatine
_POOLS = ("12", "13", "23")


def quantified(spectra, signals=None, **settings):
    """The results table, indexed by sample and metabolite."""
    run = run_node(
        "quantify_metabolites", spectra, library_table(signals or urine_library()), worker_count=1, **settings
    )
    return run["results"].to_pandas().set_index(["sample_id", "metabolite"])


@cache
def study_results(study, method="fit"):
    return quantified(imported(study), method=method)


def report(study, column):
    table = pd.read_csv(real_data(f"nmr/{study}/reference_concentrations.csv"), dtype={"sample": str})
    table = table.pivot(index="sample", columns="metabolite", values=column)
    return table[[*REPORT_NAMES.values()]].set_axis([*REPORT_NAMES], axis=1)


def against_reports(method="fit"):
    """For each metabolite, over the samples where Bruker's own fit correlates by at least 95 %."""
    study = "urine_cohort_600"
    ours, theirs = study_results(study, method)["concentration_mm"].unstack(), report(study, "raw_conc_mM")
    theirs = theirs.where((report(study, "fit_correlation_pct") >= 95) & (theirs > 0))
    theirs.loc[MISREPORTED, ["Creatinine", "Creatine"]] = np.nan
    ratio = ours[theirs.columns] / theirs
    figures = {"n": theirs.count(), "r": theirs.corrwith(ours), "median ratio": ratio.median()}
    return pd.DataFrame(figures | {"median difference %": 100 * (ratio - 1).abs().median()}).loc[[*REPORT_NAMES]]


def misreported_creatinine(method="fit"):
    """Ours as a share of the report's."""
    ours = study_results("urine_cohort_600", method)["concentration_mm"].unstack()
    return (ours["Creatinine"] / report("urine_cohort_600", "raw_conc_mM")["Creatinine"])[MISREPORTED]


def replicates(method="fit"):
    """Pooled RSD over the pools for which Bruker reports all four replicates, and the worst of the three mixtures."""
    study = "urine_mixtures_600"
    pools = pd.read_csv(real_data(f"nmr/{study}/samples.csv"), dtype={"sample": str}).set_index("sample")["group"]
    pools = pools[pools.str.startswith("DevSet")]
    ours = study_results(study, method)["concentration_mm"].unstack().loc[pools.index, [*REPORT_NAMES]].groupby(pools)
    theirs = report(study, "conc_mM").loc[pools.index].groupby(pools)
    reported = (theirs.count() == 4) | ~(theirs.count() == 4).any()

    def rsd(groups):
        return 100 * np.sqrt(((groups.std() / groups.mean()) ** 2).where(reported & (groups.count() == 4)).mean())

    mean = ours.mean()
    errors = [2 * mean.loc[f"DevSet{a}v{b}"] / (mean.loc[f"DevSet{a}"] + mean.loc[f"DevSet{b}"]) - 1 for a, b in _POOLS]
    worst = 100 * pd.concat(errors, axis=1).abs().max(axis=1)
    return pd.DataFrame({"RSD %": rsd(ours), "Bruker RSD %": rsd(theirs), "worst mixture %": worst})


def dilution_correlations(method="fit"):
    """The series is unbuffered and acidic, so alanine is sought where it lies there. Glucose is the built-in row."""
    library = {signal.metabolite: signal for signal in urine_library()}
    signals = [replace(library["Alanine"], ppm=1.54, search_range_ppm=0.03), library["Glucose"]]
    ours = quantified(imported("dilution_series_600"), signals, method=method)["concentration_mm"].unstack()
    truth = pd.read_csv(real_data("nmr/dilution_series_600/samples.csv"), dtype={"sample": str}).set_index("sample")
    return ours.corrwith(truth["conc_mM_each"])


@cache
def simulated(seed, n_samples):
    """Spectra with JRES through the real import, and the truth. Each seed has its own unknown compounds."""
    simulation = Simulation(seed=seed)
    urines = draw_cohort(n_samples, simulation.library, seed, absent_share=0.15)
    with tempfile.TemporaryDirectory() as folder:
        write_urines(Path(folder), urines, simulation)
        spectra = run_node("import_nmr", run_node("find_experiments", path=folder)["experiments"]).dataset
        spectra = run_node("project_jres", spectra).dataset
    return spectra, pd.DataFrame({urine.sample_id: urine.concentrations_mm for urine in urines}).unstack()


def against_truth(seeds=range(101, 109), n_samples=8, **settings):
    """Percentages over simulated studies. None of these seeds took part in choosing the method's constants."""
    studies = [simulated(seed, n_samples) for seed in seeds]
    found = [quantified(spectra, **settings) for spectra, _ in studies]
    table = pd.concat(
        each.assign(truth=truth.loc[each.index].to_numpy()) for each, (_, truth) in zip(found, studies, strict=True)
    )
    error = (table["concentration_mm"] / table["truth"] - 1).abs()
    clear, absent = table["truth"] > 10 * table["detection_limit_mm"], table["truth"] == 0
    inside = table["truth"].between(table["lower_95_mm"], table["upper_95_mm"])
    shares = {
        "median error above 10 limits": error[clear].median(),
        "90th percentile": error[clear].quantile(0.9),
        "inside 95 % interval": inside.mean(),
        "the same above 10 limits": inside[clear].mean(),
        "present, off by over 25 %": (error[~absent] > 0.25).mean(),
        "absent, above limit": (table["flag"][absent] != "below_limit").mean(),
        "absent, flagged ok": (table["flag"][absent] == "ok").mean(),
    }
    return 100 * pd.Series(shares)


if __name__ == "__main__":
    for method in ("fit", "kimble"):
        print(f"\nMethod {method}\n", against_reports(method).join(replicates(method)).round(3).to_string(), sep="")
        print("Creatinine as a share of the wrong reports:", misreported_creatinine(method).round(2).to_dict())
        print("Dilution series, r:", dilution_correlations(method).round(4).to_dict())
    runs = {
        f"{method}, {'JRES' if jres else '1D'}": (method, jres)
        for method in ("fit", "kimble")
        for jres in (False, True)
    }
    figures = {name: against_truth(method=method, use_jres=jres) for name, (method, jres) in runs.items()}
    print("\nSimulated urine, %\n", pd.DataFrame(figures).round(1).to_string(), sep="")
