"""A terrain's masks from a config, and a copy of both that needs none of the original files."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import InputWarning, warn
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.masks import read_mask
from jaxdpcc.terrain.io.writing import geotiff

Files = dict[str, str | bytes]


def load_masks(terrain: Terrain, config: TerrainConfig) -> tuple[np.ndarray, np.ndarray]:
    """The cells where a sensor may stand, and those to be covered."""
    allowed = targets = terrain.valid
    if config.no_sensors:
        barred = read_mask(Path(config.no_sensors), terrain) & terrain.valid
        allowed = allowed & ~barred
        if not allowed.any():
            raise InputError(
                "terrain.no_sensors marks every cell. Mark only the places where no sensor may "
                "stand."
            )
        if not barred.any():
            warn(
                InputWarning,
                "terrain.no_sensors marks no cell of the terrain. Check its place and CRS.",
            )
    if config.cover:
        targets = targets & read_mask(Path(config.cover), terrain)
        if not targets.any():
            raise InputError("terrain.cover marks no cell of the terrain. Check its place and CRS.")
    return allowed, targets


def check_range(terrain: Terrain, longest_m: float) -> None:
    if longest_m < min(terrain.cell_m):
        warn(
            InputWarning,
            f"No sensor's range spans a cell of {min(terrain.cell_m):.3g} m. Check that the ranges "
            "are in metres, or set a finer terrain.resolution_m.",
        )


def ground_files(ground: Ground) -> tuple[dict[str, Any], Files]:
    """As analysed: the `[terrain]` section that loads it, and the files that it names."""
    terrain = ground.terrain
    section = {
        "path": "inputs/terrain.tif",
        "cell_size_m": terrain.cell_m,
        "height_unit": "m",
        "depth": False,
        "body_radius_m": terrain.radius_m,
    }
    files: Files = {
        "inputs/terrain.tif": geotiff(terrain, terrain.heights, np.nan),
    }
    for key, marked, usable in (
        ("no_sensors", terrain.valid & ~ground.allowed, ground.allowed),
        ("cover", ground.targets, ground.targets),
    ):
        if (usable != terrain.valid).any():
            section[key] = name = f"inputs/{key}.tif"
            files[name] = geotiff(terrain, marked.astype(np.uint8), None)
    return section, files


def span(values: Any) -> str:
    low, high = (
        f"{v:,.0f}" if abs(v) >= 100 else f"{v:.3g}" for v in (np.nanmin(values), np.nanmax(values))
    )
    return low if low == high else f"{low} to {high}"


def describe_ground(ground: Ground) -> str:
    terrain = ground.terrain
    rows, columns = terrain.heights.shape
    width, height = (f"{size:.4g}" for size in terrain.cell_m)
    cell = width if width == height else f"{width} x {height}"
    return (
        f"Terrain: {rows} x {columns} cells of {cell} m, {ground.targets.sum():,} to cover, "
        f"heights {span(terrain.heights)} m"
    )
