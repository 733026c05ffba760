"""What a siting problem is made of, as plain NumPy data."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.siting.config import SitingConfig

# A layout has a row for each sensor. Positions are in cells from the north-west corner. Types
# count from 1, and a row of type 0 is an empty slot.
COLUMN, ROW, TYPE, AZIMUTH, TILT = range(5)
BLOCK = 5


class Sites(NamedTuple):
    """Places for sensors, at most one in a cell."""

    position: np.ndarray  # [sites, 2] column and row
    price: np.ndarray


@dataclass(frozen=True)
class Brief(Ground):
    config: SitingConfig
    site_price: np.ndarray  # for each cell
    existing: np.ndarray  # a layout
    weights: np.ndarray | None = None
    sites: Sites | None = None
    gateway: tuple[float, float] | None = None  # column and row
    target_height_m: float = 0.0

    def of_types(self, key: str, layout: np.ndarray) -> np.ndarray:
        """A key of each sensor's type."""
        values = np.array([getattr(kind, key) for kind in self.config.sensor])
        return values[layout[:, TYPE].astype(int) - 1]

    def cells(self, layout: np.ndarray) -> np.ndarray:
        rows, columns = self.targets.shape
        row, column = layout[:, ROW].astype(int), layout[:, COLUMN].astype(int)
        return row.clip(0, rows - 1) * columns + column.clip(0, columns - 1)

    def prices(self, layout: np.ndarray) -> np.ndarray:
        return self.of_types("price", layout) + self.site_price.ravel()[self.cells(layout)]

    @property
    def range_m(self) -> float:
        return max(kind.range_m for kind in self.config.sensor)

    @property
    def masts(self) -> np.ndarray:
        return np.unique([kind.mast_height_m for kind in self.config.sensor])

    @property
    def gateway_mast(self) -> float:
        height = self.config.radio.gateway_height_m if self.config.radio else None
        return float(self.masts[-1] if height is None else height)

    @property
    def wavelength_m(self) -> float:
        """0 if a link needs no Fresnel zone."""
        frequency = self.config.radio and self.config.radio.frequency_mhz
        return 299.792458 / frequency if frequency else 0.0

    @property
    def rough_count(self) -> float:
        """A guess at the sensors needed, before anything is traced."""
        sector = max(
            k.range_m**2 * math.radians(k.horizontal_fov_deg) / 2 for k in self.config.sensor
        )
        area = self.targets.sum() * math.prod(self.terrain.cell_m)
        needed = 2 * self.config.redundancy * (1 + area / sector)
        return float(min(needed, self.config.most_sensors or needed))
