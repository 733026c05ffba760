"""A `DeploymentSpec` from a config, and a copy of it that needs none of the original files."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import note
from jaxdpcc.sensors.deployment import limits, mix
from jaxdpcc.sensors.deployment.config import ModelConfig, SensorsConfig
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.sensors.io.ground import (
    Files,
    check_range,
    describe_ground,
    ground_files,
    load_ground,
    span,
)
from jaxdpcc.sensors.io.sensor_table import format_sensors, read_sensors
from jaxdpcc.terrain import builtin
from jaxdpcc.terrain import limits as grid_limits
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.loading import load_terrain
from jaxdpcc.terrain.thinning import thinned

# Without its empty margins, a grid of so many cells may yet fit.
_MOST_UNTHINNED = 20_000_000
# A grid beyond the limit is thinned to about this many cells when nothing else is asked for.
_COMFORTABLE_CELLS = 40_000


def load_deployment(
    terrain_config: TerrainConfig,
    sensors_config: SensorsConfig,
    model: ModelConfig,
) -> tuple[DeploymentSpec, SensorsConfig]:
    """The spec, and the sensors' section with all that was chosen filled in."""
    # Thinning unasked could make cells larger than the ranges that the user gave.
    terrain = _analysed(terrain_config, not (sensors_config.file or sensors_config.range_m))
    ground, counts, _ = load_ground(terrain, terrain_config, model.target_height_m)
    if np.ptp(counts[ground.targets]):
        raise InputError(
            f"Up to {counts.max():.0f} points of terrain.cover share a cell, and the paper's "
            "problem counts each cell once. Set a finer terrain.resolution_m, or use "
            "`jaxdpcc site`."
        )

    if sensors_config.file:
        mast = sensors_config.mast_height_m
        mast = mix.DEFAULT_MAST_M if mast is None else mast
        sensors = read_sensors(Path(sensors_config.file), mast, sensors_config.radio_range_m)
    else:
        if terrain_config.path in builtin.CROPS:
            sensors_config = mix.PAPER_SENSORS.model_copy(
                update=sensors_config.model_dump(exclude_none=True)
            )
        if not (sensors_config.count and sensors_config.range_m and sensors_config.half_angle_deg):
            note(
                "The sensor mix is chosen to suit the area. To choose it yourself, set "
                "sensors.count, sensors.range_m and sensors.half_angle_deg, or sensors.file."
            )
        sensors_config = mix.completed(sensors_config, terrain, ground.targets)
        sensors = mix.draw_sensors(sensors_config)
    check_range(terrain, sensors.range_m.max())
    spec = DeploymentSpec(
        **vars(ground),
        sensors=sensors,
        geometry=model.geometry,
    )
    limits.check_footprint(spec)
    note(describe_ground(spec))
    note(
        f"Sensors: {len(sensors)}, range {span(sensors.range_m)} m, "
        f"half angle {span(sensors.half_angle_deg)} degrees, mast {span(sensors.mast_height_m)} m, "
        f"radio range {span(sensors.radio_range_m)} m"
    )
    return spec, sensors_config


def _analysed(config: TerrainConfig, may_thin: bool) -> Terrain:
    most, resolution = grid_limits.MOST_CELLS, config.resolution_m
    given = load_terrain(config, most, grid_limits.MOST_CELLS_READ if may_thin else _MOST_UNTHINNED)
    shape, cells = given.heights.shape, int(given.valid.sum())
    # The empty corners of a reprojected grid should not push it over the limit.
    most *= 2 if given.file_crs and cells <= 1.01 * most else 1
    if given.heights.size > most and may_thin and not resolution:
        wanted = min(_COMFORTABLE_CELLS * given.heights.size / cells, grid_limits.MOST_CELLS / 2)
        resolution = grid_limits.resolution_for(shape, given.cell_m, wanted)
        note(
            f"The terrain has {shape[0]:,} x {shape[1]:,} cells, beyond the limit of {most:,}, so "
            f"its targets and sites are thinned to one in {resolution:g} m. Set "
            "terrain.resolution_m or terrain.area to choose."
        )
    terrain = thinned(given, resolution)
    grid_limits.check_cells(terrain.heights.shape, terrain.cell_m, most)
    if terrain.valid.sum() < 2:
        raise InputError("terrain.resolution_m leaves fewer than two cells with data. Lower it.")
    return terrain


def deployment_files(spec: DeploymentSpec) -> tuple[dict[str, Any], Files]:
    """The spec as analysed: the config sections that load it, and the files that they name."""
    section, files = ground_files(spec)
    files["inputs/sensors.csv"] = format_sensors(spec.sensors)
    return {"terrain": section, "sensors": {"file": "inputs/sensors.csv"}}, files
