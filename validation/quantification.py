"""Quantify Metabolites against Bruker's urine reports, replicates, mixtures, a dilution series and simulated truth."""

import tempfile
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from metabonodes.api import run_node
from metabonodes.examples.nmr_simulation import Acquisition
from metabonodes.examples.urine_simulation import Simulation, draw_cohort, write_urines
from metabonodes.nmr.library import urine_library
from metabonodes.nmr.library_table import library_table
from tools.reference_data import real_data
from validation import quantification_blood
from validation.nmr_import import imported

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


def quantified(spectra, **settings):
    """The results table, indexed by sample and metabolite."""
    run = run_node("quantify_metabolites", spectra, library_table(urine_library()), worker_count=1, **settings)
    return run["results"].to_pandas().set_index(["sample_id", "metabolite"])


@cache
def study_results(study, method, **import_settings):
    return quantified(imported(study, **import_settings), method=method)


def report(study, column):
    table = pd.read_csv(real_data(f"nmr/{study}/reference_concentrations.csv"), dtype={"sample": str})
    table = table.pivot(index="sample", columns="metabolite", values=column)
    return table[[*REPORT_NAMES.values()]].set_axis([*REPORT_NAMES], axis=1)


def _trusted_report():
    """Bruker's values for the cohort where its own fit correlates by at least 95 %."""
    theirs = report("urine_cohort_600", "raw_conc_mM")
    theirs = theirs.where((report("urine_cohort_600", "fit_correlation_pct") >= 95) & (theirs > 0))
    theirs.loc[MISREPORTED, ["Creatinine", "Creatine"]] = np.nan
    return theirs


def against_reports(method="fit", **import_settings):
    ours = study_results("urine_cohort_600", method, **import_settings)["concentration_mm"].unstack()
    theirs = _trusted_report()
    ratio = ours[theirs.columns] / theirs
    figures = {"n": theirs.count(), "r": theirs.corrwith(ours), "median ratio": ratio.median()}
    return pd.DataFrame(figures | {"median difference %": 100 * (ratio - 1).abs().median()}).loc[[*REPORT_NAMES]]


def above_upper_limits():
    """The cohort's trusted reports that exceed three times our upper limit, as multiples of it."""
    upper = study_results("urine_cohort_600", "fit")["upper_95_mm"].unstack()
    ratios = (_trusted_report() / upper).stack()
    return ratios[ratios > 3]


def ok_ratios(name):
    """Our ok values of one metabolite in the cohort, as shares of the trusted reports."""
    ours = study_results("urine_cohort_600", "fit").xs(name, level=1).query("flag == 'ok'")["concentration_mm"]
    return (ours / _trusted_report()[name]).dropna()


def headline():
    main = against_reports().loc[[*MAIN]]
    ours = study_results("urine_cohort_600", "fit")["concentration_mm"].unstack()["Creatinine"]
    differences = 100 * (ours / _trusted_report()["Creatinine"] - 1).abs().dropna()
    return [
        f"In {len(ours)} urines, {len(main)} main metabolites correlate with Bruker's reports by r of "
        f"{np.floor(100 * main['r'].min()) / 100:.2f} or more, with median ratios of "
        f"{main['median ratio'].min():.2f} to {main['median ratio'].max():.2f}.",
        f"Creatinine differs by a median {differences.median():.1f} % and at worst {differences.max():.1f} %, in the "
        f"{len(differences)} urines with a sound report.",
        *quantification_blood.headline(),
    ]


def misreported_creatinine(method="fit"):
    """Ours as a share of the report's."""
    ours = study_results("urine_cohort_600", method)["concentration_mm"].unstack()
    return (ours["Creatinine"] / report("urine_cohort_600", "raw_conc_mM")["Creatinine"])[MISREPORTED]


def reported_acetoacetate_excess():
    """How the reports' excess over ours follows phenylacetylglutamine, whose outer line passes for a sixth of it."""
    ours = study_results("urine_cohort_600", "fit")["concentration_mm"].unstack()
    excess = report("urine_cohort_600", "raw_conc_mM")["Acetoacetate"] - ours["Acetoacetate"]
    neighbour = ours["Phenylacetylglutamine"]
    return pd.Series({"r": excess.corr(neighbour), "median share": (excess / neighbour).median()})


def _pools():
    """The pool or mixture of each preparation, by sample."""
    table = pd.read_csv(real_data("nmr/urine_mixtures_600/samples.csv"), dtype={"sample": str}).set_index("sample")
    return table["group"][table["group"].str.startswith("DevSet")]


def replicates(method="fit", **import_settings):
    """Pooled RSD over the pools for which Bruker reports all four replicates, and the worst of the three mixtures."""
    study = "urine_mixtures_600"
    pools = _pools()
    ours = (
        study_results(study, method, **import_settings)["concentration_mm"]
        .unstack()
        .loc[pools.index, [*REPORT_NAMES]]
        .groupby(pools)
    )
    theirs = report(study, "conc_mM").loc[pools.index].groupby(pools)
    reported = (theirs.count() == 4) | ~(theirs.count() == 4).any()

    def rsd(groups):
        return 100 * np.sqrt(((groups.std() / groups.mean()) ** 2).where(reported & (groups.count() == 4)).mean())

    mean = ours.mean()
    errors = [2 * mean.loc[f"DevSet{a}v{b}"] / (mean.loc[f"DevSet{a}"] + mean.loc[f"DevSet{b}"]) - 1 for a, b in _POOLS]
    worst = 100 * pd.concat(errors, axis=1).abs().max(axis=1)
    return pd.DataFrame({"RSD %": rsd(ours), "Bruker RSD %": rsd(theirs), "worst mixture %": worst})


def real_intervals(method="fit"):
    """How far the stated uncertainties cover three kinds of difference on real urine, for all and for `ok` values."""
    results, pools = study_results("urine_mixtures_600", method), _pools()
    members = {pool.removeprefix("DevSet"): ids for pool, ids in pools.groupby(pools).groups.items()}

    def compared(sample, others):
        one, rest = results.loc[sample], [results.loc[other] for other in others]
        expected = sum(each["concentration_mm"] for each in rest) / len(rest)
        variance = one["uncertainty_mm"] ** 2 + sum(each["uncertainty_mm"] ** 2 for each in rest) / len(rest) ** 2
        is_ok = np.all([each["flag"] == "ok" for each in (one, *rest)], axis=0)
        return one.assign(expected=expected, sd=np.sqrt(variance), is_ok=is_ok)

    trios = [trio for a, b in _POOLS for trio in zip(members[f"{a}v{b}"], members[a], members[b], strict=True)]
    pairs = [pair for ids in members.values() for pair in combinations(ids, 2)]
    cohort = study_results("urine_cohort_600", method).join(
        _trusted_report().unstack().swaplevel().rename_axis(["sample_id", "metabolite"]).rename("expected")
    )
    kinds = {
        "mixture and its parents": pd.concat(compared(mixture, parents) for mixture, *parents in trios),
        "two replicates": pd.concat(compared(first, [second]) for first, second in pairs),
        "Bruker's report": cohort.dropna(subset="expected").assign(
            sd=lambda table: table["uncertainty_mm"], is_ok=lambda table: table["flag"] == "ok"
        ),
    }
    figures = {}
    for kind, table in kinds.items():
        for label, part in (("all", table), ("ok", table[table["is_ok"]])):
            difference = (part["concentration_mm"] - part["expected"]).abs()
            shares = difference <= 1.96 * part["sd"], difference > 0.25 * part["expected"]
            figures[kind, label] = len(part), *(100 * share.mean() for share in shares)
    return pd.DataFrame(figures, ["n", "inside 95 % interval", "over 25 % apart"]).T


def tube_against_report():
    """Creatinine's CH3 by a plain integral over the ERETIC factor, as a median share of the report. No fit takes part.

    It is levelled 18 Hz from its top, and then made up for what a Lorentzian of its width loses by that.
    """
    spectra = imported("urine_cohort_600")
    spectra = spectra.take_samples(~np.isin(spectra.sample_ids, MISREPORTED))
    ppm, factors = spectra.variables["ppm"].to_numpy(), spectra.samples["eretic_factor"].to_numpy()
    step_ppm, near = ppm[0] - ppm[1], np.flatnonzero(np.abs(ppm - 3.048) < 0.008)
    half, in_tube_mm = round(18 / 600 / step_ppm), []
    for row, factor in zip(spectra.values, factors, strict=True):
        top = near[row[near].argmax()]
        peak = row[top - half : top + half + 1] - np.linspace(row[top - half], row[top + half], 2 * half + 1)
        reach = 2 * half / (peak > peak[half] / 2).sum()
        kept = 2 / np.pi * (np.arctan(reach) - reach / (1 + reach**2))
        in_tube_mm.append(step_ppm * peak.sum() / (3 * factor * kept))
    in_window = report("urine_cohort_600", "raw_conc_mM")[["Creatinine", "Creatine"]].sum(axis=1)
    return (pd.Series(in_tube_mm, spectra.sample_ids) / in_window).median()


def fit_against_integration(study):
    """The lowest and highest ratio of the two methods for creatinine, by which most studies normalise."""
    fit, integral = (study_results(study, method)["concentration_mm"].unstack() for method in ("fit", "kimble"))
    return (fit / integral)["Creatinine"].agg(["min", "max"])


def dilution_correlations(method="fit"):
    """With the built-in rows. The series is unbuffered and acidic, so alanine needs wider search ranges."""
    spectra = imported("dilution_series_600")
    ours = {
        name: quantified(spectra, method=method, search_range_factor=factor)["concentration_mm"].unstack()[name]
        for name, factor in (("Alanine", 8), ("Glucose", 1))
    }
    truth = pd.read_csv(real_data("nmr/dilution_series_600/samples.csv"), dtype={"sample": str}).set_index("sample")
    return pd.DataFrame(ours).corrwith(truth["conc_mM_each"])


@cache
def simulated(seed, n_samples, field_mhz=None):
    """Spectra with JRES through the real import, and the truth. Each seed has its own unknown compounds."""
    simulation = Simulation(Acquisition(field_mhz=field_mhz) if field_mhz else Acquisition(), seed=seed)
    urines = draw_cohort(n_samples, simulation.library, seed, absent_share=0.15)
    with tempfile.TemporaryDirectory() as folder:
        write_urines(Path(folder), urines, simulation)
        spectra = run_node("import_nmr", run_node("find_experiments", path=folder)["experiments"]).dataset
        spectra = run_node("project_jres", spectra).dataset
    return spectra, pd.DataFrame({urine.sample_id: urine.concentrations_mm for urine in urines}).unstack()


def against_truth(seeds=range(201, 205), n_samples=8, field_mhz=None, **settings):
    """Percentages over simulated studies. The default seeds took no part in choosing the method's constants."""
    studies = [simulated(seed, n_samples, field_mhz) for seed in seeds]
    found = [quantified(spectra, **settings) for spectra, _ in studies]
    table = pd.concat(
        each.assign(truth=truth.reindex(each.index, fill_value=0).to_numpy())
        for each, (_, truth) in zip(found, studies, strict=True)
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
    print(*headline(), sep="\n")
    print("Reports over three times our upper limit:", above_upper_limits().round(1).to_dict())
    for method in ("fit", "kimble"):
        print(f"\nMethod {method}\n", against_reports(method).join(replicates(method)).round(3).to_string(), sep="")
        print("Creatinine as a share of the wrong reports:", misreported_creatinine(method).round(2).to_dict())
        print("Dilution series, r:", dilution_correlations(method).round(4).to_dict())
        print(real_intervals(method).round(1).to_string())
    print("Excess acetoacetate against phenylacetylglutamine:", reported_acetoacetate_excess().round(2).to_dict())
    print("Plain integral of creatinine as a share of the report:", round(tube_against_report(), 3))
    print("Creatinine at 700 MHz, fit / integration:", fit_against_integration("urine_diabetes_700").round(2).to_dict())
    runs = {
        f"{method}, {'JRES' if jres else '1D'}": (method, jres)
        for method in ("fit", "kimble")
        for jres in (False, True)
    }
    figures = {name: against_truth(method=method, use_jres=jres) for name, (method, jres) in runs.items()}
    figures |= {f"fit, JRES, {mhz:g} MHz": against_truth((201, 202), field_mhz=mhz) for mhz in (400.0, 800.0)}
    print("\nSimulated urine, %\n", pd.DataFrame(figures).round(1).to_string(), sep="")
