"""Reading ANDI-MS (ASTM E2077), the netCDF export of most GC-MS and older LC-MS software."""

import io
from typing import IO, Any

import numpy as np
from scipy.io import netcdf_file

from metabonodes.formats.ms_run import (
    NEGATIVE,
    POSITIVE,
    UNKNOWN,
    DamagedRunError,
    MsRun,
    Scan,
    check_size,
    run_of_scans,
)

MAX_ANDI_BYTES = 8 * 2**30
_NEEDED = ("scan_acquisition_time", "scan_index", "mass_values", "intensity_values")
_CHUNK_BYTES = 2**24


class _WholeReads(io.BytesIO):
    """SciPy trusts the sizes in the header, and would loop over or allocate whatever a damaged one claims."""

    def read(self, size: int | None = -1) -> bytes:
        content = super().read(size)
        if len(content) != size:
            raise DamagedRunError("it is cut off or damaged")
        return content


def read_andi(stream: IO[bytes]) -> MsRun:
    with netcdf_file(_load(stream), mmap=False) as file:
        if missing := [name for name in _NEEDED if name not in file.variables]:
            content = "a chromatogram only" if "ordinate_values" in file.variables else "no mass spectra"
            raise DamagedRunError(f"it is a netCDF file with {content} (it lacks '{missing[0]}')")
        times, starts, mz, intensity = (_numbers(file.variables[name]) for name in _NEEDED)
        polarity_text = _text(file, "test_ionization_polarity")
        is_profile = "continuum" in _text(file, "experiment_type")
        in_minutes = _text(file.variables["scan_acquisition_time"], "units").startswith("min")
    check_size(len(times), len(mz))
    # `point_count` is not used: programs that cut a file to a mass range leave the old counts in it.
    edges = np.append(starts, len(mz)).astype(np.int64)
    if len(starts) != len(times) or len(mz) != len(intensity) or edges[0] != 0 or (np.diff(edges) < 0).any():
        raise DamagedRunError("its scan index does not fit its points")
    polarity = POSITIVE if "positive" in polarity_text else NEGATIVE if "negative" in polarity_text else UNKNOWN
    scans = [
        Scan(float(time) * (60 if in_minutes else 1), polarity, mz[start:end], intensity[start:end], is_profile)
        for time, start, end in zip(times, edges[:-1], edges[1:], strict=True)
    ]
    return run_of_scans(scans, {})


def _load(stream: IO[bytes]) -> _WholeReads:
    content = _WholeReads()
    while chunk := stream.read(_CHUNK_BYTES):
        content.write(chunk)
        if content.tell() > MAX_ANDI_BYTES:
            raise DamagedRunError(f"it is larger than the limit of {MAX_ANDI_BYTES >> 30} GB")
    content.seek(0)
    return content


def _numbers(variable: Any) -> np.ndarray:
    if variable.data.ndim != 1 or variable.data.dtype.kind not in "if":
        raise DamagedRunError("its arrays do not have the shape of ANDI-MS")
    scale, offset = float(getattr(variable, "scale_factor", 1)) or 1.0, float(getattr(variable, "add_offset", 0))
    with np.errstate(over="ignore", invalid="ignore"):  # infinite values are refused later
        return variable.data if (scale, offset) == (1, 0) else variable.data.astype(np.float64) * scale + offset


def _text(holder: Any, attribute: str) -> str:
    value = getattr(holder, attribute, b"")
    return value.decode("latin-1").lower() if isinstance(value, bytes) else ""
