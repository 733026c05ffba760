"""What a deployment problem is made of: a terrain, sensors and masks, as plain NumPy data."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Geometry = Literal["physical", "published"]

# Earth's curvature lowers a point at distance d by this times d squared, refraction included.
CURVATURE = 0.87 / (2 * 6_371_000)
RADIO_PER_RANGE = 2.2


@dataclass(frozen=True)
class Terrain:
    """Heights in metres, north row first, with NaN for cells without data.

    `west`, `north`, `step_x` and `step_y` are in the file's own coordinates; `cell_m` is a
    cell's width and height on the ground.
    """

    heights: np.ndarray
    cell_m: tuple[float, float]
    west: float
    north: float
    step_x: float
    step_y: float
    crs: str | None = None

    @property
    def valid(self) -> np.ndarray:
        return np.isfinite(self.heights)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north edges."""
        east, south = self.to_map(*self.heights.shape[::-1])
        return self.west, float(south), float(east), self.north

    def to_map(
        self, column: np.ndarray | float, row: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """File coordinates of grid positions; a cell's centre is at its index plus one half."""
        column, row = np.asarray(column, float), np.asarray(row, float)
        return self.west + column * self.step_x, self.north - row * self.step_y

    def to_grid(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (x - self.west) / self.step_x, (self.north - y) / self.step_y


@dataclass(frozen=True)
class Sensors:
    """One entry per sensor in every field."""

    names: tuple[str, ...]
    range_m: np.ndarray
    half_angle_deg: np.ndarray
    mast_height_m: np.ndarray
    radio_range_m: np.ndarray

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Site:
    """`allowed` marks the cells where a sensor may stand, `targets` those to be covered."""

    terrain: Terrain
    sensors: Sensors
    allowed: np.ndarray
    targets: np.ndarray
    geometry: Geometry = "physical"
    target_height_m: float = 0.0

    @property
    def curvature(self) -> float:
        return CURVATURE if self.geometry == "physical" else 0.0


def cell_costs(heights: np.ndarray) -> np.ndarray:
    """Each cell's deployment cost in [0, 1], from its roughness and height; NaN without data."""
    rows, columns = heights.shape
    padded = np.pad(heights, 1, constant_values=np.nan)
    total, neighbours = np.zeros(heights.shape), np.zeros(heights.shape)
    for row, column in np.ndindex(3, 3):
        if (row, column) != (1, 1):
            step = np.abs(padded[row : row + rows, column : column + columns] - heights)
            total += np.nan_to_num(step)
            neighbours += np.isfinite(step)
    roughness = total / np.maximum(neighbours, 1)
    altitude = heights - np.nanmin(heights)
    return (roughness / (roughness.max() or 1) + altitude / (np.nanmax(altitude) or 1)) / 2
