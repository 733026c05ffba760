"""A terrain's masks from a config, and a copy of both that needs none of the original files."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import InputWarning, percent, warn
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.io import demand
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.masks import at_centres, read_area
from jaxdpcc.terrain.io.writing import geotiff

Files = dict[str, str | bytes]


def load_ground(
    terrain: Terrain, config: TerrainConfig, target_height_m: float
) -> tuple[Ground, np.ndarray]:
    """The terrain with its masks, and how often each cell was to be covered, holes included."""
    allowed, no_go = terrain.dry, None
    if not allowed.any():
        raise InputError("All of the terrain is under water. Lower terrain.water_level_m.")
    if config.no_sensors:
        no_go = read_area(Path(config.no_sensors), terrain)
        allowed = allowed & ~at_centres(no_go, terrain)
        if not allowed.any():
            raise InputError(
                "terrain.no_sensors marks every cell. Mark only the places where no sensor may "
                "stand."
            )
        if (allowed == terrain.dry).all() and not no_go.targets()[0][terrain.valid].any():
            no_go = None
            warn(
                InputWarning,
                "terrain.no_sensors marks no cell of the terrain. Check its place and CRS.",
            )
    if (holes := terrain.holes).any():
        warn(
            InputWarning,
            f"The terrain has no data in {holes.sum():,} cells between others. They hide all "
            "that is behind them. If they are water, set terrain.water_level_m.",
        )
    counts, beyond = 1.0 * (terrain.valid | holes), 0.0
    if config.cover:
        file = Path(config.cover)
        is_table = demand.is_table(file, terrain)
        counts, beyond = (
            demand.sums(file, terrain)
            if is_table
            else read_area(file, terrain, any_shape=True).targets()
        )
    if not (targets := (counts > 0) & terrain.valid).any():
        raise InputError("terrain.cover marks no cell of the terrain. Check its place and CRS.")
    left_out = share_left_out("area", counts[targets].sum(), beyond, counts[~targets].sum())
    return Ground(
        terrain, allowed, targets, target_height_m=target_height_m, no_go=no_go, left_out=left_out
    ), counts


def share_left_out(what: str, kept: float, beyond: float, in_holes: float) -> dict[str, float]:
    """For `Ground.left_out`, with a warning."""
    total = kept + beyond + in_holes
    if beyond + in_holes < 1e-6 * total:
        return {}
    places = ((beyond, "off the terrain"), (in_holes, "where the terrain has no data"))
    shares = " and ".join(f"{percent(n / total)} lies {where}" for n, where in places if n)
    warn(
        InputWarning,
        f"Of the {what} to be covered, {shares}. The coverage figure is of the rest alone. To "
        "count it all, give a terrain that holds it.",
    )
    return {what: float(1 - kept / total)}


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
    if terrain.water_m is not None:
        section["water_level_m"] = terrain.water_m
    masks = {"no_sensors": ground.no_go.as_file()} if ground.no_go else {}
    if (ground.targets != terrain.valid).any():
        masks["cover"] = "tif", geotiff(terrain, ground.targets.astype(np.uint8), None)
    for key, (ending, content) in masks.items():
        section[key] = name = f"inputs/{key}.{ending}"
        files[name] = content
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
