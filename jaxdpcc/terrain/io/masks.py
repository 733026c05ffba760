"""Areas given as polygons or as rasters, marked on the terrain's grid.

The cells' centres are taken to the mask's CRS, not the mask to the grid's. So every edge is
straight where it was drawn, as if it had been densified without end.
"""

from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import vectors
from jaxdpcc.terrain.io.formats import read_raster
from jaxdpcc.terrain.io.raster import Request, sampled


def read_mask(path: Path, terrain: Terrain) -> np.ndarray:
    """The cells whose centres lie in a polygon, or on a raster cell that is neither 0 nor empty."""
    path, part = file_and_part(path)
    if vectors.is_vector(path):
        return _from_polygons(vectors.read_features(path, part, "Polygon", terrain), terrain)
    return np.nan_to_num(_from_raster(path, part, terrain)) != 0


def read_values(path: Path, terrain: Terrain) -> np.ndarray:
    """A raster's values at the cells' centres, and NaN where it has none."""
    path, part = file_and_part(path)
    if vectors.is_vector(path):
        raise InputError(f"{path} holds shapes. Give a raster; gdal_rasterize can make one.")
    return _from_raster(path, part, terrain)


def _from_polygons(found: vectors.Features, terrain: Terrain) -> np.ndarray:
    import shapely

    from jaxdpcc.terrain.antimeridian import unwrapped

    x, y = (axis.ravel() for axis in geodesy.cell_centres(terrain, found.crs))
    turn, marked = geodesy.full_turn(found.crs), np.zeros(len(x), bool)
    polygons = [unwrapped(shape, turn) for shape in found.shapes] if turn else found.shapes
    for shift in (0, -turn, turn) if turn else (0,):
        west, south, east, north = shapely.total_bounds(polygons)
        near = np.flatnonzero(
            (x + shift >= west) & (x + shift <= east) & (y >= south) & (y <= north)
        )
        centres = shapely.STRtree(shapely.points(x[near] + shift, y[near]))
        marked[near[centres.query(polygons, "intersects")[1]]] = True
    return marked.reshape(terrain.heights.shape)


def _from_raster(path: Path, band: str | None, terrain: Terrain) -> np.ndarray:
    raster = read_raster([path], Request(band=band, heights=False))
    values = raster.values.astype(float)
    if raster.transform is None:
        if values.shape != terrain.heights.shape or terrain.file_crs:
            analysed = "was reprojected" if terrain.file_crs else f"has {terrain.heights.shape}"
            raise InputError(
                f"{path} has no coordinates and {values.shape} cells, while the analysed terrain "
                f"{analysed}. Give a georeferenced raster, or one of the terrain's shape."
            )
        return values
    crs = raster.crs or geodesy.file_crs(terrain)
    x, y = geodesy.cell_centres(terrain, crs)
    centre, _ = raster.transform @ (values.shape[1] / 2, values.shape[0] / 2)
    with np.errstate(invalid="ignore"):
        column, row = ~raster.transform @ (geodesy.wrapped(x, centre, crs), y)
    return sampled(values, column, row, np.nan)
