"""The plain pyopenms chain that Detect LC-MS Features is compared with: one process, no gap filling."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Tuning:
    """Values that an analyst would set by hand for the instrument."""

    mass_error_ppm: float
    noise: float
    peak_width_s: float
    shortest_trace_s: float
    link_da: float
    link_s: float


FAAHKO = Tuning(mass_error_ppm=500, noise=1000, peak_width_s=25, shortest_trace_s=15, link_da=0.25, link_s=30)
FAAHKO_FEATURES = 6388  # of the reference baseline, with pyopenms 3.6


def plain_chain(paths: list[Path], tuning: Tuning, trust_counts: bool = True) -> np.ndarray:
    """Traces, elution peaks, features, pose clustering and linking. Returns features x (m/z, time, runs)."""
    import pyopenms as oms

    maps = [_features(oms, _load(oms, path, trust_counts), tuning) for path in paths]
    aligner = _set(
        oms.MapAlignmentAlgorithmPoseClustering(),
        {
            "superimposer:mz_pair_max_distance": 1.2 * tuning.link_da,
            "pairfinder:distance_MZ:max_difference": 1.2 * tuning.link_da,
        },
    )
    reference = max(maps, key=lambda features: features.size())
    aligner.setReference(reference)
    for features in maps:
        if features is not reference:
            warp = _call(oms, aligner.align, features, oms.TransformationDescription())
            oms.MapAlignmentTransformer().transformRetentionTimes(features, warp, True)
    values = {"mz_unit": "Da", "nr_partitions": 1}
    for step in ("warp", "link"):
        values |= {f"{step}:mz_tol": float(tuning.link_da), f"{step}:rt_tol": float(tuning.link_s)}
    linked = oms.ConsensusMap()
    _set(oms.FeatureGroupingAlgorithmKD(), values).group(maps, linked)
    return np.array([(feature.getMZ(), feature.getRT(), feature.size()) for feature in linked])


def _set(algorithm, values):
    parameters = algorithm.getDefaults()
    for name, value in values.items():
        parameters.setValue(name, value)
    algorithm.setParameters(parameters)
    return algorithm


def _call(oms, method, given, result, *rest):
    """pyopenms 3.5 fills `result`, where later versions return it."""
    if not oms.__version__.startswith("3.5"):
        return method(given, *rest)
    method(given, result, *rest)
    return result


def _load(oms, path, trust_counts):
    experiment = oms.MSExperiment()
    if path.suffix.lower() != ".cdf":
        oms.MzMLFile().load(str(path), experiment)
        return experiment
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        names = ("scan_acquisition_time", "scan_index", "point_count", "mass_values", "intensity_values")
        times, starts, counts, mz, intensity = (file.variables[name].data for name in names)
    # The standard and the reference baseline trust the counts. In faahko they date from before the mass range was
    # cut, so each point is then read 2.7 times.
    ends = starts + counts if trust_counts else np.append(starts[1:], len(mz))
    for time, start, end in zip(times, starts, ends, strict=True):
        spectrum = oms.MSSpectrum()
        spectrum.setRT(float(time))
        spectrum.set_peaks((mz[start:end].astype(np.float64), intensity[start:end].astype(np.float32)))
        experiment.addSpectrum(spectrum)
    experiment.sortSpectra(True)
    return experiment


def _features(oms, experiment, tuning):
    width_s = float(tuning.peak_width_s)
    tracing = {
        "mass_error_ppm": float(tuning.mass_error_ppm),
        "noise_threshold_int": float(tuning.noise),
        "min_trace_length": float(tuning.shortest_trace_s),
        "reestimate_mt_sd": "false",
    }
    splitting = {"chrom_fwhm": width_s, "min_fwhm": width_s / 5, "max_fwhm": 4 * width_s}
    finding = {"isotope_filtering_model": "none", "local_mz_range": 0.0, "charge_upper_bound": 1, "chrom_fwhm": width_s}
    traces = _call(oms, _set(oms.MassTraceDetection(), tracing).run, experiment, [], 0)
    peaks = _call(oms, _set(oms.ElutionPeakDetection(), splitting).detectPeaks, traces, [])
    features = oms.FeatureMap()
    _set(oms.FeatureFindingMetabo(), finding).run(peaks, features, *([[]] if oms.__version__.startswith("3.5") else []))
    features.setUniqueIds()
    return features
