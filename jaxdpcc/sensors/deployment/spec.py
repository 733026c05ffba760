"""What a deployment problem is made of: a terrain, sensors and masks, as plain NumPy data."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxdpcc.sensors.ground import Ground
from jaxdpcc.terrain.visibility import Sight

Geometry = Literal["physical", "published"]

RADIO_PER_RANGE = 2.2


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
class DeploymentSpec(Ground):
    sensors: Sensors
    geometry: Geometry = "physical"

    @property
    def curvature(self) -> float:
        return self.terrain.curvature if self.geometry == "physical" else 0.0

    @property
    def sight(self) -> Sight:
        physical = self.geometry == "physical"
        return Sight(
            self.terrain, self.allowed, self.targets, self.target_height_m, self.curvature, physical
        )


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
