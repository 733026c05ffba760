"""An elevation file and its config keys, made into a `Terrain` in metres."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio
from rasterio import Affine
from rasterio.crs import CRS
from rasterio.errors import CRSError

from jaxdpcc.core.errors import InputError
from jaxdpcc.terrain import geodesy, limits
from jaxdpcc.terrain.builtin import CELL_M, TERRAINS, terrain_file
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.rasters import Raster, read_raster

_USUAL_FILLS = (0, -9999, -999, -99999, -32767, -32768, 9999, 32767, 65535)
# A grid beyond the limit is reduced to about this many cells when nothing else is asked for.
_COMFORTABLE_CELLS = 40_000


def load_terrain(config: TerrainConfig, notes: list[str], may_coarsen: bool = True) -> Terrain:
    """`notes` receives what the user should know about guesses and choices."""
    assert config.path is not None
    path = terrain_file(config.path)
    raster = read_raster(path, notes, config.area, config.nodata, config.cell_size_m)
    if raster.transform is None:
        raise InputError(
            f"{path.name} does not say how large its cells are. Set terrain.cell_size_m, for "
            "example with --set terrain.cell_size_m=10."
        )
    if not np.isfinite(raster.values).any():
        raise InputError(
            f"{path.name} has no cell with data. Check terrain.area and terrain.nodata."
        )
    crs = _parse_crs(config.crs) if config.crs else raster.crs
    if config.nodata is None:
        _warn_of_fill(path, raster.values, notes)
    transform = raster.transform
    terrain = Terrain(
        raster.values,
        (1, 1),
        transform.c,
        transform.f,
        transform.a,
        -transform.e,
        crs.to_wkt() if crs else None,
    )
    terrain = _trimmed(terrain) if terrain.heights.size > limits.MOST_CELLS else terrain
    stated = config.cell_size_m or (CELL_M if config.path in TERRAINS and not crs else None)
    terrain = replace(terrain, cell_m=stated or _cell_size(path, terrain, crs, notes))
    shape, resolution = terrain.heights.shape, config.resolution_m
    if resolution is None and terrain.heights.size > limits.MOST_CELLS and may_coarsen:
        resolution = limits.resolution_for(
            shape,
            terrain.cell_m,
            min(_COMFORTABLE_CELLS / terrain.valid.mean(), limits.MOST_CELLS / 2),
        )
        notes.append(
            f"{path.name} has {shape[0]:,} x {shape[1]:,} cells, beyond the limit of "
            f"{limits.MOST_CELLS:,}, so it is analysed at {resolution:g} m. Set "
            "terrain.resolution_m or terrain.area to choose."
        )
    if resolution:
        terrain = _resampled(terrain, resolution)
    limits.check_cells(terrain.heights.shape, terrain.cell_m)
    if terrain.valid.sum() < 2:
        raise InputError(
            f"{path.name} leaves fewer than two cells with data. Check terrain.area and "
            "terrain.resolution_m."
        )
    return replace(
        terrain,
        heights=terrain.heights.astype(float) * _height_unit(path, config, raster, crs, notes),
    )


def _parse_crs(text: str) -> CRS:
    try:
        with rasterio.Env():
            return CRS.from_user_input(text)
    except (CRSError, ValueError):
        raise InputError(
            f"terrain.crs = '{text}' is not a known CRS. Give a code such as 'EPSG:32612'."
        ) from None


def _cell_size(
    path: Path, terrain: Terrain, crs: CRS | None, notes: list[str]
) -> tuple[float, float]:
    west, south, east, north = terrain.bounds
    if crs:
        along_x, along_y = geodesy.metres_per_unit(crs, (west + east) / 2, (south + north) / 2)
        return terrain.step_x * along_x, terrain.step_y * along_y
    if (
        terrain.step_x < 0.05
        and max(abs(west), abs(east)) <= 360.1
        and max(abs(south), abs(north)) <= 90.1
    ):
        raise InputError(
            f"{path.name} has no CRS, and its cell size of {terrain.step_x:g} looks like degrees. "
            'Set terrain.crs = "EPSG:4326" if so, or else terrain.cell_size_m.'
        )
    notes.append(
        f"{path.name} has no CRS, so its coordinates are taken as metres. Set terrain.crs to "
        "place it on a map."
    )
    return terrain.step_x, terrain.step_y


def _height_unit(
    path: Path, config: TerrainConfig, raster: Raster, crs: CRS | None, notes: list[str]
) -> float:
    if config.height_unit:
        return geodesy.METRES_PER[config.height_unit]
    if stated := geodesy.stated_height_unit(raster.unit, crs):
        return stated
    if crs and crs.is_projected and abs(crs.units_factor[1] - 0.3048) < 1e-3:
        notes.append(
            f"{path.name} gives no height unit. Its coordinates are in feet, so heights are taken "
            'as feet too. If they are metres, set terrain.height_unit = "m".'
        )
        return float(crs.units_factor[1])
    notes.append(
        f"{path.name} gives no height unit, so metres are assumed. For feet, set "
        'terrain.height_unit = "ft".'
    )
    return 1.0


def _warn_of_fill(path: Path, values: np.ndarray, notes: list[str]) -> None:
    """A usual fill value is suspect if it lies far outside all the other heights."""
    others = values[np.isfinite(values) & ~np.isin(values, _USUAL_FILLS)]
    low, high = (others.min(), others.max()) if len(others) else (0, 0)
    margin = max(0.25 * (high - low), 20)
    for fill in _USUAL_FILLS:
        if not low - margin <= fill <= high + margin and (cells := int((values == fill).sum())):
            notes.append(
                f"Warning: {cells:,} cells of {path.name} are exactly {fill}, far from all other "
                f"heights. If that marks missing data, set terrain.nodata = {fill}."
            )


def _trimmed(terrain: Terrain) -> Terrain:
    """Without the empty margins, which may bring a mostly empty grid within the limit."""
    rows, columns = (np.flatnonzero(terrain.valid.any(axis=axis)) for axis in (1, 0))
    west, north = terrain.to_map(columns[0], rows[0])
    heights = terrain.heights[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return replace(terrain, heights=heights, west=float(west), north=float(north))


def _resampled(terrain: Terrain, resolution: float) -> Terrain:
    """Square cells from the same north-west corner: means of the valid cells when coarser,
    bilinear when finer."""
    from rasterio.warp import Resampling, reproject

    ratios = [resolution / size for size in terrain.cell_m]
    shape = tuple(
        max(round(n / ratio), 1)
        for n, ratio in zip(terrain.heights.shape, ratios[::-1], strict=True)
    )
    limits.check_cells(shape, (resolution, resolution))
    result = replace(
        terrain,
        heights=np.full(shape, np.nan),
        cell_m=(resolution, resolution),
        step_x=terrain.step_x * ratios[0],
        step_y=terrain.step_y * ratios[1],
    )
    reproject(
        np.ascontiguousarray(terrain.heights),
        result.heights,
        src_transform=Affine(10, 0, 10, 0, -10, 0),
        dst_transform=Affine(10 * ratios[0], 0, 10, 0, -10 * ratios[1], 0),
        src_crs="EPSG:3857",  # any one CRS on both sides: this only scales
        dst_crs="EPSG:3857",
        src_nodata=np.nan,
        dst_nodata=np.nan,
        resampling=Resampling.average if min(ratios) > 1 else Resampling.bilinear,
    )
    return result
