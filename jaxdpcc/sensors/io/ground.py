"""A terrain's masks from a config, and a copy of both that needs none of the original files."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import InputWarning, percent, warn
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.io import demand
from jaxdpcc.sensors.siting.spec import TargetPoints
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.masks import read_area
from jaxdpcc.terrain.io.writing import geotiff
from jaxdpcc.terrain.thinning import resolution_of

Files = dict[str, str | bytes]


def load_ground(
    terrain: Terrain, config: TerrainConfig, target_height_m: float, heights: bool = False
) -> tuple[Ground, np.ndarray, TargetPoints | None]:
    """Return the terrain with its masks, and how often each cell was to be covered, holes included.
    If points are to be covered, it returns those too, with their own `heights` if wanted."""
    allowed, no_go, steep = terrain.dry, [], None
    if not allowed.any():
        raise InputError("All of the terrain is under water. Lower terrain.water_level_m.")
    for path in map(Path, config.no_go_paths):
        marked = (area := read_area(path, terrain)).centres()
        allowed = allowed & ~marked
        if marked[terrain.dry].any() or area.targets()[0][terrain.valid].any():
            no_go.append(area)
        else:
            warn(
                InputWarning,
                f"terrain.no_sensors marks no cell of the terrain with {path.name}. Check its "
                "place and CRS.",
            )
    if not allowed.any():
        raise InputError(
            "terrain.no_sensors marks every cell. Mark only the places where no sensor may stand."
        )
    if config.most_slope_deg is not None:
        steep = terrain.sampled(terrain.as_given.slopes_deg()) > config.most_slope_deg
        if not (allowed := allowed & ~steep).any():
            raise InputError("Every place for a sensor is too steep. Raise terrain.most_slope_deg.")
    if (holes := terrain.as_given.holes).any():
        warn(
            InputWarning,
            f"The terrain has no data in {holes.sum():,} cells between others. They hide all "
            "that is behind them. If they are water, set terrain.water_level_m to its height.",
        )
    counts, beyond, points = 1.0 * (terrain.valid | terrain.sampled(holes)), 0.0, None
    if config.cover:
        file = Path(config.cover)
        mask = None if demand.is_table(file, terrain) else read_area(file, terrain, any_shape=True)
        if mask is None or (heights and mask.are_points):
            counts, beyond = demand.sums(
                points := demand.read_points(file, terrain, heights), terrain
            )
        else:
            counts, beyond = mask.targets()
    if not (targets := (counts > 0) & terrain.valid).any():
        raise InputError("terrain.cover marks no cell of the terrain. Check its place and CRS.")
    left_out = share_left_out("area", counts[targets].sum(), beyond, counts[~targets].sum())
    rules: Any = {"no_go": tuple(no_go), "most_slope_deg": config.most_slope_deg, "steep": steep}
    return (
        Ground(
            terrain, allowed, targets, target_height_m=target_height_m, left_out=left_out, **rules
        ),
        counts,
        points,
    )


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
    terrain, given = ground.terrain, ground.terrain.as_given
    is_single = (given.heights.astype(np.float32) == given.heights)[given.valid].all()
    heights = given.heights.astype(np.float32 if is_single else float)
    files: Files = {}

    def kept(name: str, ending: str, content: str | bytes) -> str:
        files[path := f"inputs/{name}.{ending}"] = content
        return path

    section: dict[str, Any] = {
        "path": kept("terrain", "tif", geotiff(given, heights, np.nan)),
        "cell_size_m": given.cell_m,
        "height_unit": "m",
        "depth": False,
        "body_radius_m": terrain.radius_m,
        "water_level_m": terrain.water_m,
        "most_slope_deg": ground.most_slope_deg,
        "resolution_m": resolution_of(given, terrain.stride) if terrain.source else None,
    }
    if given.clutter is not None:
        section["clutter"] = kept("clutter", "tif", geotiff(given, given.clutter, None))
        section["clutter_above"] = "ground"
    masks = [
        kept(f"no_sensors-{k + 1}" if k else "no_sensors", *area.as_file())
        for k, area in enumerate(ground.no_go)
    ]
    section["no_sensors"] = masks[0] if len(masks) == 1 else masks or None
    if (ground.targets != terrain.valid).any():
        cover = geotiff(terrain, ground.targets.astype(np.uint8), None)
        section["cover"] = kept("cover", "tif", cover)
    return {key: value for key, value in section.items() if value is not None}, files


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
