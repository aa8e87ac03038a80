"""How far apart two readings of one ion's m/z may lie."""

from dataclasses import dataclass

import numpy as np

_UNIT_RESOLUTION_DA = 0.05


@dataclass(frozen=True)
class MassTolerance:
    """Plus or minus `da + ppm * m/z / 1e6`. `ppm` is positive."""

    ppm: float
    da: float = 0.0

    def at(self, mz: np.ndarray) -> np.ndarray:
        return self.da + self.ppm * 1e-6 * mz

    @property
    def offset_da(self) -> float:
        """On the axis m/z + offset, the whole tolerance is `ppm`."""
        return self.da / (self.ppm * 1e-6)

    def scaled(self, mz: np.ndarray) -> np.ndarray:
        """m/z on an axis whose unit is the tolerance."""
        return np.log(mz + self.offset_da) / (self.ppm * 1e-6)

    @property
    def is_unit_resolution(self) -> bool:
        return self.da >= _UNIT_RESOLUTION_DA

    def __str__(self) -> str:
        if self.is_unit_resolution:
            return f"{self.da:.2g} Da"
        return f"{self.ppm:.3g} ppm" + (f" + {1000 * self.da:.2g} mDa" if self.da else "")


def unit_resolution(da: float) -> MassTolerance:
    return MassTolerance(1.0, da)


PRESETS = {"orbitrap": MassTolerance(5.0), "qtof": MassTolerance(15.0, 0.001), "unit_resolution": unit_resolution(0.3)}
