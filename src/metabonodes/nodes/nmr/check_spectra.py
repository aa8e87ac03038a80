"""Check Spectra."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from metabonodes.dataset import Dataset
from metabonodes.errors import UserError, counted, name_some
from metabonodes.nodes.context import Context
from metabonodes.nodes.declaration import DATASET, Node, Port, Result, Schemas
from metabonodes.nodes.settings import number
from metabonodes.nodes.shared.parallel_settings import ParallelSettings
from metabonodes.nodes.shared.spectra import numbers_or, off_scale, require_points
from metabonodes.parallel import Failure, map_where_it_pays
from metabonodes.study import QUALITY_COLUMN, QUALITY_ISSUES_COLUMN
from metabonodes.tables import BOOLEAN, NUMBER, TEXT, with_columns, with_fields
from metabonodes.views.view import message_view

if TYPE_CHECKING:
    from metabonodes.nmr.blocks import Block

_WIDEST_STEP_PPM = 0.005  # coarser points are bins
_SPECTRA_PER_PROCESS = 500  # its start then takes a tenth of its time


@dataclass(frozen=True)
class _Check:
    name: str
    measure: str  # its column; the limit is the setting of that name after max_
    flag: str
    unit: str
    in_methods: str


_CHECKS = (
    _Check("line width", "unbroadened_width_hz", "bad_line_width", " Hz", "reference line width"),
    _Check("water", "water_percent", "bad_water", "%", "residual water"),
    _Check("baseline", "baseline_percent", "bad_baseline", "%", "baseline error"),
    _Check("phase", "phase_error_deg", "bad_phase", "°", "phase error"),
)
_ADDED = {
    **{check.measure: NUMBER for check in _CHECKS},
    **{check.flag: BOOLEAN for check in _CHECKS},
    QUALITY_COLUMN: BOOLEAN,
    QUALITY_ISSUES_COLUMN: TEXT,
}


@dataclass(frozen=True)
class Settings(ParallelSettings):
    max_unbroadened_width_hz: float = number(
        "Widest reference line",
        "The width at half height of TSP or DSS (in blood, of a glucose line), less the line broadening. A "
        "well-shimmed urine is below 1 Hz.",
        1.5,
        unit="Hz",
        minimum=0,
    )
    max_water_percent: float = number(
        "Most residual water",
        "The area between 4.4 and 5.1 ppm, as a share of all other signal. Well-suppressed urine has about 5%. Raise "
        "it for dilute samples, which have little other signal.",
        50,
        unit="%",
        minimum=0,
    )
    max_baseline_percent: float = number(
        "Largest baseline error",
        "How far the lowest stretches of the spectrum lie from zero, as a share of its mean intensity.",
        10,
        unit="%",
        minimum=0,
    )
    max_phase_error_deg: float = number(
        "Largest phase error",
        "The turn that the signals would still need, on average. It is measured to about 2 degrees. Where protein "
        "covers the baseline, it is the least turn that the spectrum shows, and small errors may pass.",
        6,
        unit="degrees",
        minimum=0,
        maximum=180,
    )
    spectrometer_mhz: float = number(
        "Spectrometer frequency",
        "Used only for samples that have none in the column `spectrometer_mhz`, such as spectra from a table.",
        600,
        unit="MHz",
        minimum=10,
        maximum=5000,
        advanced=True,
    )

    def limit(self, check: _Check) -> float:
        return getattr(self, f"max_{check.measure}")


def schemas(settings: Settings, samples: pa.Schema, variables: pa.Schema) -> Schemas:
    require_points(variables)
    return [with_fields(samples, _ADDED)]


def run(settings: Settings, context: Context, samples: pa.Table, variables: pa.Table) -> Result:
    from metabonodes.views.nmr.sample_measures import Measure
    from metabonodes.views.nmr.spectrum_checks import checks_view

    dataset = Dataset.from_tables(samples, variables)
    if not len(samples):
        return Result([with_columns(samples, _ADDED, dict.fromkeys(_ADDED, ()))], message_view("There are no samples."))
    block = _one_d_block(dataset)
    measures = _measure(dataset, block, settings, context)
    failed = np.array([measures[check.measure] > settings.limit(check) for check in _CHECKS])
    unknown = np.array([np.isnan(measures[check.measure]) for check in _CHECKS])
    issues = [_issues(*own) for own in zip(failed.T, unknown.T, off_scale(samples), strict=True)]
    is_ok = np.array([not issue for issue in issues])
    flags = {check.flag: pa.array(bad, mask=blind) for check, bad, blind in zip(_CHECKS, failed, unknown, strict=True)}
    cells = {**measures, **flags, QUALITY_COLUMN: is_ok, QUALITY_ISSUES_COLUMN: [issue or None for issue in issues]}
    _warn(dataset.sample_ids, issues, unknown, context)
    drawn = [Measure(check.name, check.unit, measures[check.measure], settings.limit(check)) for check in _CHECKS]
    limits = ", ".join(f"{check.in_methods} {settings.limit(check):g}{check.unit}" for check in _CHECKS)
    if is_ok.all():
        context.note(f"All {counted(len(is_ok), 'spectrum', 'spectra')} passed the checks.")
    methods = f"The quality of each spectrum was checked against upper limits ({limits})."
    view = checks_view(dataset, block.columns, block.ppm, drawn)
    return Result([with_columns(samples, _ADDED, cells)], view, methods)


def _one_d_block(dataset: Dataset) -> "Block":
    from metabonodes.nmr.blocks import ONE_D, split_blocks

    block = next((block for block in split_blocks(dataset.variables) if block.name == ONE_D), None)
    if block is None or not 0 < block.step_ppm <= _WIDEST_STEP_PPM:
        raise UserError(
            f"The variables hold no 1D spectrum with points at most {_WIDEST_STEP_PPM:g} ppm apart. "
            "Connect Check Spectra right after Import NMR, before any binning."
        )
    return block


def _measure(dataset: Dataset, block: "Block", settings: Settings, context: Context) -> dict[str, np.ndarray]:
    from metabonodes.nmr.quality import Quality, measure_row

    mhz = numbers_or(dataset.samples, "spectrometer_mhz", settings.spectrometer_mhz)
    rows = list(zip(dataset.values, mhz, strict=True))
    work = partial(measure_row, columns=block.selector, ppm=block.ppm)
    outcomes = map_where_it_pays(work, rows, context.progress, settings.workers, _SPECTRA_PER_PROCESS)
    found = [Quality() if isinstance(outcome, Failure) else outcome for outcome in outcomes]
    measures = {name: np.array([getattr(one, name) for one in found]) for name in vars(Quality())}
    widths_hz = measures.pop("line_width_hz") - numbers_or(dataset.samples, "line_broadening_hz", 0.0)
    return {"unbroadened_width_hz": np.maximum(widths_hz, 0), **measures}


def _issues(failed: np.ndarray, unknown: np.ndarray, is_off_scale: bool) -> str:
    names = [check.name for check, bad in zip(_CHECKS, failed, strict=True) if bad]
    names += ["reference"] if is_off_scale else []
    return "no signal" if unknown.all() else ", ".join(names)


def _warn(ids: np.ndarray, issues: list[str], unknown: np.ndarray, context: Context) -> None:
    if flagged := [f"{name} ({issue})" for name, issue in zip(ids, issues, strict=True) if issue]:
        context.warn(
            f"{len(flagged):,} of {counted(len(ids), 'spectrum', 'spectra')} failed a check: {name_some(flagged)}. "
            "Look at them in the view. Filter Samples leaves them out."
        )
    for check, blind in zip(_CHECKS, unknown & ~unknown.all(axis=0), strict=True):
        if blind.any():
            context.warn(f"The {check.name} was not checked in {name_some(ids[blind])}, for lack of a signal.")


NODE = Node(
    id="check_spectra",
    name="Check Spectra",
    category="nmr",
    summary="Flags spectra with a broad reference line, much water, a bad baseline or a bad phase.",
    description="""
Connect it right after Import NMR, before any alignment or transform. It measures four things in each 1D spectrum,
and the view shows them against their limits, with the worst spectra beside a typical one.

No sample is removed. Each gets the four measures, a flag for each (`bad_line_width`, `bad_water`, `bad_baseline`,
`bad_phase`), `quality_ok` and, in words, `quality_issues`. Filter Samples leaves the bad spectra out.
A measure whose signal is absent stays missing and raises no flag. But a sample fails if Import NMR could not
reference it like the others.

The limits suit urine and blood at 500 to 800 MHz. Blanks often exceed the water limit, as they hold little else.
""",
    settings=Settings,
    inputs=DATASET,
    outputs=(Port("samples", "The samples with their quality measures and flags."),),
    view="Each quality measure against its limit, and the worst spectra beside a typical one.",
    keywords=("quality", "QC", "shim", "line width", "water suppression"),
    schemas=schemas,
    run=run,
)
