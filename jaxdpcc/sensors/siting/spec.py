"""What a siting problem is made of, as plain NumPy data."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.siting.config import SitingConfig
from jaxdpcc.terrain.propagation import wavelength_m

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


class TargetPoints(NamedTuple):
    """Things to be covered that stand at a place, such as houses or the nodes of a network."""

    position: np.ndarray
    name: np.ndarray
    height: np.ndarray
    amount: np.ndarray  # by which those in one cell share its weight
    weighs: bool = False  # whether they came as `siting.weights`, and not as `terrain.cover`


class Zone(NamedTuple):
    name: str
    cells: np.ndarray  # flat indices
    redundancy: int | None  # if it has one of its own


def no_sensors() -> np.ndarray:
    return np.empty((0, FIELDS))


@dataclass(frozen=True)
class SitingSpec(Ground):
    config: SitingConfig
    site_price: np.ndarray  # for each cell
    existing: np.ndarray  # a layout
    weights: np.ndarray | None = None
    sites: Sites | None = None
    gateway: tuple[float, float] | None = None  # column and row
    names: tuple[str, ...] = ("",)  # of sites and sensors; the first stands for none
    points: TargetPoints | None = None
    zones: tuple[Zone, ...] = ()
    zones_geojson: str = ""
    stride: tuple[int, int] = (1, 1)  # the search has one target in so many rows and columns
    previous: np.ndarray = field(default_factory=no_sensors)  # the layout that is revised
    kept: np.ndarray = field(default_factory=no_sensors)  # its part that stays
    paid: float = 0  # for existing sensors, as a part of every layout's price

    @property
    def searched(self) -> "SitingSpec":
        """To the search, the kept sensors exist and are paid for."""
        if not len(self.kept):
            return self
        most = self.config.most_sensors
        return replace(
            self,
            config=self.config.model_copy(update={"most_sensors": most and most - len(self.kept)}),
            existing=np.vstack([self.kept, self.existing]),
            kept=no_sensors(),
            paid=math.fsum(np.concatenate(self.prices(self.kept))),
        )

    def prices(self, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each sensor's price, and what it pays for its site. Where sensors may share one,
        only the first pays, and none does beside an existing sensor."""
        cell = self.cells(layout)
        pays = np.ones(len(cell), bool)
        if self.config.sensors_per_site > 1:
            pays = np.isin(np.arange(len(cell)), np.unique(cell, return_index=True)[1])
            pays &= ~np.isin(cell, self.cells(self.existing))
        return self.of_types("price", layout) * 1.0, self.site_price.ravel()[cell] * pays

    @property
    def point_weights(self) -> np.ndarray:
        assert self.points
        cells, which = np.unique(self.cells(self.points.position), return_inverse=True)
        sums = np.bincount(which, self.points.amount)
        whole = sums if self.weights is None else self.weights.ravel()[cells]
        return self.points.amount * (whole / sums)[which]

    @cached_property
    def views_needed(self) -> np.ndarray:
        """For each cell, from how many sites it must be seen. Of zones, the strictest counts."""
        own = np.zeros(self.targets.shape, np.uint8)
        for zone in sorted(self.zones, key=lambda zone: zone.redundancy or 0):
            own.ravel()[zone.cells] = zone.redundancy or 0
        return np.where(own > 0, own, np.uint8(self.config.redundancy))

    @property
    def redundancy(self) -> int:
        """The most that any target needs."""
        return max([self.config.redundancy, *(zone.redundancy or 0 for zone in self.zones)])

    @property
    def cell_km2(self) -> float:
        return math.prod(self.terrain.cell_m) / 1e6

    @property
    def senses_by_radio(self) -> bool:
        return any(kind.link_budget_db for kind in self.config.sensor)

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
        radio = self.config.radio
        if radio and radio.frequency_mhz and not radio.link_budget_db:
            return wavelength_m(radio.frequency_mhz)
        return 0.0

    @property
    def rough_count(self) -> float:
        """A guess at the sensors needed, before anything is traced."""
        sector = max(
            k.range_m**2 * math.radians(k.horizontal_fov_deg) / 2 for k in self.config.sensor
        )
        area = self.targets.sum() * math.prod(self.terrain.cell_m)
        needed = 2 * self.config.redundancy * (1 + area / sector)
        return float(min(needed, self.config.most_sensors or needed))
