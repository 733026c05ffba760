"""An elevation file and its config keys, made into a `Terrain` in metres."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from affine import Affine

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import note
from jaxdpcc.terrain import geodesy, limits
from jaxdpcc.terrain.builtin import CROP_CELL_M, CROPS, terrain_file
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import holes, regridding
from jaxdpcc.terrain.io.clutter import read_clutter
from jaxdpcc.terrain.io.formats import read_raster
from jaxdpcc.terrain.io.heights import height_factor
from jaxdpcc.terrain.io.raster import Raster, Request, corners, is_rotated
from jaxdpcc.terrain.io.writing import FILE_CRS_TAG

# A resolution below this share of the cells' size asks for finer ones.
_FINER = 0.95


def load_terrain(
    config: TerrainConfig,
    most_cells: int = limits.MOST_CELLS,
    most_read: int = limits.MOST_CELLS_READ,
) -> Terrain:
    """Return the heights as given, or on finer cells if those are asked for. A grid of more than
    `most_cells` loses its empty margins, and none is refined beyond that. Unless the config thins
    it, a file may have `most_read` cells."""
    paths = [terrain_file(path) for path in config.paths]
    name = f"{paths[0].name} with its tiles" if len(paths) > 1 else paths[0].name
    crs = geodesy.parsed(config.crs).to_wkt() if config.crs else None
    # A result's terrain is as it was analysed.
    is_stored = (
        paths[0].match("inputs/terrain.tif") and paths[0].parent.with_name("config.toml").is_file()
    )
    most = limits.MOST_CELLS_READ if config.resolution_m else most_read
    raster = read_raster(
        paths,
        Request(config.area, config.nodata, config.cell_size_m, crs, config.band, most_cells=most),
    )
    level = None if config.water_level_m is False else config.water_level_m
    if not is_stored:
        zero_too = config.nodata is None and config.water_level_m is None
        raster = replace(raster, values=holes.without_fills(name, raster.values, zero_too))
    _check_usable(name, raster)
    factor = height_factor(raster, name, config.height_unit, config.depth)
    if level is not None:
        surface = np.maximum if factor > 0 else np.minimum
        raster = replace(raster, values=surface(raster.values, level / factor))
    raster = replace(raster, crs=raster.crs and geodesy.horizontal(raster.crs))
    raster = _trimmed(raster) if raster.values.size > most_cells else raster

    stated = config.cell_size_m or (CROP_CELL_M if config.path in CROPS and not crs else None)
    terrain = _gridded(name, raster, stated, config.resolution_m, most_cells)
    if terrain.valid.sum() < 2:
        raise InputError(f"{name} has fewer than two cells with data. Check terrain.area.")
    radius = config.body_radius_m or geodesy.radius_m(raster.crs)
    terrain = replace(
        terrain, heights=terrain.heights.astype(float) * factor, radius_m=radius, water_m=level
    )
    if level is not None:  # interpolation may dip below it
        terrain = replace(terrain, heights=np.maximum(terrain.heights, level))
    if not is_stored:
        terrain = holes.with_small_holes_filled(terrain)
        if terrain.is_earth and config.water_level_m is None:
            holes.check_dry(
                name, terrain.heights, is_matrix=bool(config.cell_size_m and not raster.crs)
            )
    if not terrain.is_earth:
        note(f"{name} is on a body of {radius / 1000:,.0f} km radius, taken to have no air.")
    if config.clutter:
        clutter = read_clutter(Path(config.clutter), terrain, config.clutter_above, abs(factor))
        terrain = replace(terrain, clutter=clutter)
    return terrain


def _check_usable(name: str, raster: Raster) -> None:
    if raster.transform is None:
        raise InputError(
            f"{name} does not say how large its cells are. Set terrain.cell_size_m, for "
            "example with --set terrain.cell_size_m=10."
        )
    if not np.isfinite(raster.values).any():
        raise InputError(f"{name} has no cell with data. Check terrain.area and terrain.nodata.")


def _gridded(
    name: str,
    raster: Raster,
    stated: tuple[float, float] | None,
    resolution: float | None,
    most_cells: int,
) -> Terrain:
    """On the file's own grid if one cell size describes it, and else on a conformal one."""
    assert raster.transform
    transform = raster.transform
    shape = raster.values.shape
    if not raster.crs and not stated:
        _note_no_crs(name, transform, shape)
    if not is_rotated(transform) and (cell_m := stated or _cell_size(raster)):
        place = transform.c, transform.f, transform.a, -transform.e
        terrain = Terrain(raster.values, cell_m, *place, raster.crs, raster.tags.get(FILE_CRS_TAG))
        if resolution and resolution < _FINER * min(cell_m):
            return regridding.refined(terrain, resolution, most_cells)
        return terrain

    crs = raster.crs
    if crs and geodesy.is_placed(crs):
        crs = geodesy.local_crs(crs, *transform @ (shape[1] / 2, shape[0] / 2))
    bounds = regridding.outline_in(crs, transform, shape, raster.crs)
    # The new cells have about the old ones' width and height, so that no detail is lost.
    frame = geodesy.cell_frames(raster.crs, transform, shape)[0]
    sides = np.linalg.norm(frame, axis=1)
    width, height = (
        float(f"{v:.4g}") for v in sides * math.sqrt(abs(np.linalg.det(frame)) / sides.prod())
    )
    if resolution and resolution < _FINER * min(width, height):
        width = height = resolution
    else:
        most_cells = 2 * limits.MOST_CELLS_READ
    terrain = regridding.conformal(raster, crs, bounds, (width, height), most_cells)
    note(
        f"No single cell size describes {name} to within 1% with north up, so it is reprojected to "
        f"a local grid of {width:g} x {height:g} m. Positions are reported in the file's "
        "coordinates."
    )
    off = geodesy.distortion(
        geodesy.cell_frames(crs, terrain.transform, terrain.heights.shape), terrain.cell_m
    )
    if off > geodesy.TOLERANCE:
        raise InputError(
            f"The area is so large that lengths at its edges would be off by up to {off:.0%}. "
            "Choose a part with terrain.area."
        )
    return terrain


def _cell_size(raster: Raster) -> tuple[float, float] | None:
    """The size that the coordinates state, or else the true one at the centre, if either holds."""
    assert raster.transform
    frames = geodesy.cell_frames(raster.crs, raster.transform, raster.values.shape)
    if np.linalg.det(frames[0]) > 0:
        return None  # its axes are mirrored, and azimuths would run anticlockwise
    width, height = np.linalg.norm(frames[0], axis=0).tolist()
    unit = geodesy.unit_factor(raster.crs) if raster.crs else 1
    sizes = (raster.transform.a * unit, -raster.transform.e * unit), (width, height)
    return next(
        (size for size in sizes if geodesy.distortion(frames, size) <= geodesy.TOLERANCE), None
    )


def _note_no_crs(name: str, transform: Affine, shape: tuple[int, ...]) -> None:
    (x, y), step = corners(transform, shape), math.hypot(transform.a, transform.d)
    if step < 0.05 and np.abs(x).max() <= 360.1 and np.abs(y).max() <= 90.1:
        raise InputError(
            f"{name} has no CRS, and its cell size of {step:g} looks like degrees. "
            'Set terrain.crs = "EPSG:4326" if so, or else terrain.cell_size_m.'
        )
    note(
        f"{name} has no CRS, so its coordinates are taken as metres. Set terrain.crs to place it "
        "on a map."
    )


def _trimmed(raster: Raster) -> Raster:
    """Without the empty margins, which may bring a mostly empty grid within the limit."""
    assert raster.transform
    valid = np.isfinite(raster.values)
    rows, columns = (np.flatnonzero(valid.any(axis=axis)) for axis in (1, 0))
    values = raster.values[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return replace(
        raster,
        values=values,
        transform=raster.transform @ Affine.translation(int(columns[0]), int(rows[0])),
    )
