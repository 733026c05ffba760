"""What a siting problem is made of, as plain NumPy data."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.siting.config import SitingConfig

# A layout has a row for each sensor. Positions are in cells from the north-west corner. Types
# count from 1, and a row of type 0 is an empty slot. A name is a number in `SitingSpec.names`.
COLUMN, ROW, TYPE, AZIMUTH, TILT, MAST, NAME = range(7)
# The search chooses the first five. The other two follow from the site.
BLOCK, FIELDS = 5, 7


class Sites(NamedTuple):
    """Places for sensors, at most one in a cell."""

    position: np.ndarray  # [sites, 2] column and row
    price: np.ndarray
    mast: np.ndarray  # the height of its tower; NaN where a sensor brings its type's mast
    name: np.ndarray

    @property
    def has_towers(self) -> bool:
        return bool(np.isfinite(self.mast).any() or self.name.any())

    @classmethod
    def plain(cls, position: np.ndarray, price: np.ndarray) -> "Sites":
        return cls(position, price, np.full(len(price), np.nan), np.zeros(len(price), int))


@dataclass(frozen=True)
class SitingSpec(Ground):
    config: SitingConfig
    site_price: np.ndarray  # for each cell
    existing: np.ndarray  # a layout
    weights: np.ndarray | None = None
    sites: Sites | None = None
    gateway: tuple[float, float] | None = None  # column and row
    names: tuple[str, ...] = ("",)  # of sites and sensors; the first stands for none

    def of_types(self, key: str, layout: np.ndarray) -> np.ndarray:
        """A key of each sensor's type."""
        values = np.array([getattr(kind, key) for kind in self.config.sensor])
        return values[layout[:, TYPE].astype(int) - 1]

    def cells(self, layout: np.ndarray) -> np.ndarray:
        rows, columns = self.targets.shape
        row, column = layout[:, ROW].astype(int), layout[:, COLUMN].astype(int)
        return row.clip(0, rows - 1) * columns + column.clip(0, columns - 1)

    def on_towers(self, layout: np.ndarray) -> np.ndarray:
        """The layout with its masts and names filled in where it lacks them: from the site in each
        sensor's cell, and else the mast from its type."""
        if layout.shape[1] == BLOCK:
            layout = np.hstack([layout, np.broadcast_to([np.nan, 0], (len(layout), 2))])
        mast, name = layout[:, MAST], layout[:, NAME]
        if self.sites:
            site = np.full(self.targets.size, -1, np.int32)
            site[self.cells(self.sites.position)] = np.arange(len(self.sites.price))
            site = site[self.cells(layout)]
            mast = np.where(np.isnan(mast) & (site >= 0), self.sites.mast[site], mast)
            name = np.where((name == 0) & (site >= 0), self.sites.name[site], name)
        mast = np.where(np.isnan(mast), self.of_types("mast_height_m", layout), mast)
        return np.column_stack([layout[:, :BLOCK], mast, name])

    def has_towers(self, layout: np.ndarray) -> bool:
        """Whether any of these sensors has a name, or another mast than its type's."""
        own = layout[:, MAST] != self.of_types("mast_height_m", layout)
        return bool((own | (layout[:, NAME] > 0)).any())

    def names_in(self, layout: np.ndarray) -> np.ndarray:
        return np.array(self.names, object)[layout[:, NAME].astype(int)]

    @property
    def range_m(self) -> float:
        return max(kind.range_m for kind in self.config.sensor)

    @property
    def masts(self) -> np.ndarray:
        """Those of the types."""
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
