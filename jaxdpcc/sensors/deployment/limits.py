"""The largest deployment problems that are accepted, checked before anything large is built."""

import math

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import rounded
from jaxdpcc.sensors.deployment.constants import REACH
from jaxdpcc.sensors.deployment.spec import DeploymentSpec

MOST_SENSORS = 1000  # sums over sensors must fit 32 bits
# Cells times the cells within one sensor's reach. A visible pair takes two bytes.
MOST_PAIRS = 600_000_000


def footprint(shape: tuple[int, ...], cell_m: tuple[float, float], range_m: float) -> int:
    """The cells within reach of a sensor, on a grid of this shape."""
    reach = REACH * range_m
    north = np.arange(-(shape[0] - 1), shape[0]) * cell_m[1]
    half_width = np.sqrt(reach**2 - north[np.abs(north) <= reach] ** 2) // cell_m[0]
    return int((2 * np.minimum(half_width, shape[1] - 1) + 1).sum())


def longest_range(shape: tuple[int, ...], cell_m: tuple[float, float], pairs: int) -> float:
    """A range at which the grid has at most this many pairs."""
    return math.sqrt(pairs / math.prod(shape) * math.prod(cell_m) / math.pi) / REACH * 0.99


def check_sensor_count(n_sensors: int) -> None:
    if n_sensors > MOST_SENSORS:
        raise InputError(
            f"There are {n_sensors:,} sensors; the limit is {MOST_SENSORS:,}. Lower sensors.count "
            "or shorten the sensor table."
        )


def check_footprint(spec: DeploymentSpec) -> None:
    shape, cell_m = spec.terrain.heights.shape, spec.terrain.cell_m
    range_m = float(spec.sensors.range_m.max())

    def pairs(resolution: tuple[float, float]) -> int:
        coarse = [
            math.ceil(n * old / new)
            for n, old, new in zip(shape, cell_m[::-1], resolution[::-1], strict=True)
        ]
        return math.prod(coarse) * footprint(tuple(coarse), resolution, range_m)

    if pairs(cell_m) > MOST_PAIRS:
        resolution = rounded(min(cell_m), up=True)
        while pairs((resolution, resolution)) > 0.97 * MOST_PAIRS:
            resolution = rounded(resolution * 1.02, up=True)
        raise InputError(
            f"A range of {range_m:g} m reaches {footprint(shape, cell_m, range_m):,} cells from "
            f"each of {math.prod(shape):,}; the limit is {MOST_PAIRS:,} such pairs. Set "
            f"terrain.resolution_m = {resolution:g} or more, keep sensors.range_m to "
            f"{rounded(longest_range(shape, cell_m, MOST_PAIRS), up=False):g}, or choose a "
            "smaller terrain.area."
        )
