"""Values on a terrain's grid, as a GeoTIFF."""

import warnings
from typing import Any

import numpy as np
from rasterio import MemoryFile
from rasterio.errors import NotGeoreferencedWarning

from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import regridding
from jaxdpcc.terrain.io.overlay import Overlay
from jaxdpcc.terrain.io.raster import sampled

# In a reprojected grid's file, the CRS in which its results are reported.
FILE_CRS_TAG = "JAXDPCC_FILE_CRS"


def in_file_crs(terrain: Terrain, values: np.ndarray, nodata: int) -> tuple[Terrain, np.ndarray]:
    """Classes on a terrain's grid, turned back to its file's CRS if it was reprojected."""
    if not terrain.file_crs:
        return terrain, values
    west, south, east, north = regridding.outline_in(
        terrain.file_crs, terrain.transform, values.shape, terrain.crs
    )
    rows, columns = shape = 2 * values.shape[0], 2 * values.shape[1]
    steps = (east - west) / columns, (north - south) / rows
    grid = Terrain(np.empty(shape), terrain.cell_m, west, north, *steps, terrain.file_crs)
    column, row = geodesy.to_grid(terrain, *geodesy.cell_centres(grid, grid.crs), grid.crs)
    return grid, sampled(values, column, row, nodata)


def geotiff(
    grid: Terrain | Overlay, values: np.ndarray, nodata: float | None, colours: Any = None
) -> bytes:
    rows, columns = values.shape
    with warnings.catch_warnings(), MemoryFile() as memory:
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with memory.open(
            driver="GTiff",
            height=rows,
            width=columns,
            count=1,
            dtype=values.dtype,
            crs=grid.crs,
            transform=grid.transform,
            nodata=nodata,
            compress="deflate",
        ) as file:
            if colours:
                file.write_colormap(1, colours)
            if isinstance(grid, Terrain) and grid.file_crs:
                file.update_tags(**{FILE_CRS_TAG: grid.file_crs})
            file.write(values, 1)
        return bytes(memory.read())
