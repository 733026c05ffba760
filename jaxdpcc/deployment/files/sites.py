"""A `Site` from a config, and a copy of it that needs none of the original files."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.deployment import limits, mix
from jaxdpcc.deployment.config import ModelConfig, SensorsConfig
from jaxdpcc.deployment.files.sensors import format_sensors, read_sensors
from jaxdpcc.deployment.site import Site
from jaxdpcc.terrain import builtin
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.loading import load_terrain
from jaxdpcc.terrain.masks import read_mask
from jaxdpcc.terrain.writing import geotiff


def load_site(
    terrain_config: TerrainConfig,
    sensors_config: SensorsConfig,
    model: ModelConfig,
    notes: list[str],
) -> tuple[Site, SensorsConfig]:
    """The site, and the sensors' section with all that was chosen filled in."""
    # Coarsening unasked could make cells larger than the ranges that the user gave.
    terrain = load_terrain(
        terrain_config, notes, not (sensors_config.file or sensors_config.range_m)
    )
    allowed = targets = terrain.valid
    if terrain_config.no_sensors:
        barred = read_mask(Path(terrain_config.no_sensors), terrain, notes) & terrain.valid
        allowed = allowed & ~barred
        if not allowed.any():
            raise InputError(
                "terrain.no_sensors marks every cell. Mark only the places where no sensor may "
                "stand."
            )
        if not barred.any():
            notes.append(
                "Warning: terrain.no_sensors marks no cell of the terrain. Check its place and CRS."
            )
    if terrain_config.cover:
        targets = targets & read_mask(Path(terrain_config.cover), terrain, notes)
        if not targets.any():
            raise InputError("terrain.cover marks no cell of the terrain. Check its place and CRS.")

    if sensors_config.file:
        mast = sensors_config.mast_height_m
        mast = mix.DEFAULT_MAST_M if mast is None else mast
        sensors = read_sensors(Path(sensors_config.file), mast, sensors_config.radio_range_m)
    else:
        if terrain_config.path in builtin.TERRAINS:
            sensors_config = mix.PAPER_SENSORS.model_copy(
                update=sensors_config.model_dump(exclude_none=True)
            )
        if not (sensors_config.count and sensors_config.range_m and sensors_config.half_angle_deg):
            notes.append(
                "The sensor mix is chosen to suit the area. To choose it yourself, set "
                "sensors.count, sensors.range_m and sensors.half_angle_deg, or sensors.file."
            )
        sensors_config = mix.completed(sensors_config, terrain, targets)
        sensors = mix.draw_sensors(sensors_config)
    if sensors.range_m.max() < min(terrain.cell_m):
        notes.append(
            f"Warning: no sensor's range spans a cell of {min(terrain.cell_m):.3g} m. Check that "
            "the ranges are in metres, or set a finer terrain.resolution_m."
        )
    site = Site(terrain, sensors, allowed, targets, model.geometry, model.target_height_m)
    limits.check_footprint(site)
    return site, sensors_config


def site_files(site: Site) -> tuple[dict[str, Any], dict[str, str | bytes]]:
    """The site as analysed: the config sections that load it, and the files that they name."""
    terrain = site.terrain
    section = {
        "path": "inputs/terrain.tif",
        "cell_size_m": terrain.cell_m,
        "height_unit": "m",
        "depth": False,
        "body_radius_m": terrain.radius_m,
    }
    files: dict[str, str | bytes] = {
        "inputs/terrain.tif": geotiff(terrain, terrain.heights, np.nan),
        "inputs/sensors.csv": format_sensors(site.sensors),
    }
    for key, marked, usable in (
        ("no_sensors", terrain.valid & ~site.allowed, site.allowed),
        ("cover", site.targets, site.targets),
    ):
        if (usable != terrain.valid).any():
            section[key] = name = f"inputs/{key}.tif"
            files[name] = geotiff(terrain, marked.astype(np.uint8), None)
    return {"terrain": section, "sensors": {"file": "inputs/sensors.csv"}}, files


def describe(site: Site) -> list[str]:
    def span(values: np.ndarray) -> str:
        low, high = (
            f"{v:,.0f}" if abs(v) >= 100 else f"{v:.3g}"
            for v in (np.nanmin(values), np.nanmax(values))
        )
        return low if low == high else f"{low} to {high}"

    terrain, sensors = site.terrain, site.sensors
    rows, columns = terrain.heights.shape
    width, height = (f"{size:.4g}" for size in terrain.cell_m)
    cell = width if width == height else f"{width} x {height}"
    return [
        f"Terrain: {rows} x {columns} cells of {cell} m, {site.targets.sum():,} to cover, "
        f"heights {span(terrain.heights)} m",
        f"Sensors: {len(sensors)}, range {span(sensors.range_m)} m, "
        f"half angle {span(sensors.half_angle_deg)} degrees, mast {span(sensors.mast_height_m)} m, "
        f"radio range {span(sensors.radio_range_m)} m",
    ]
