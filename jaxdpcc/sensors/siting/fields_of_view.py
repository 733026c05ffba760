"""Whether a target lies within a sensor's ranges and its fields of view."""

import numpy as np

from jaxdpcc.sensors.siting.config import SensorType

# A cell on the very edge of a field of view is within it.
_EDGE_DEG = 1e-4


def in_profile(kind: SensorType, tilt: float, rise: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Tell which targets are within both ranges and the vertical field of view."""
    squared = rise * rise
    squared += run * run
    within = squared <= kind.range_m**2
    if kind.inner_range_m:
        within &= squared >= kind.inner_range_m**2
    if tilt or kind.vertical_fov_deg < 180:
        off = np.abs(np.arctan2(rise, run) - np.float32(np.radians(tilt)))
        within &= off <= np.float32(np.radians(kind.vertical_fov_deg / 2 + _EDGE_DEG))
    return within


def in_sector(bearing: np.ndarray, azimuth: float, fov: float) -> np.ndarray:
    return np.abs((bearing - azimuth + 180) % 360 - 180) <= fov / 2 + _EDGE_DEG


def by_value(table: np.ndarray) -> list[tuple[list[float], np.ndarray]]:
    """Return each distinct row, such as an aim, with the numbers of the rows that equal it."""
    order = np.lexsort(table.T)
    changes = np.flatnonzero((np.diff(table[order], axis=0) != 0).any(axis=1)) + 1
    return [(table[rows[0]].tolist(), rows) for rows in np.split(order, changes)]
