"""Values on a terrain's grid, as a GeoTIFF."""

import warnings
from typing import Any

import numpy as np
from rasterio import MemoryFile
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning

from jaxdpcc.terrain.grid import Terrain


def on_earth(terrain: Terrain) -> bool:
    """Whether the terrain's coordinates can be turned into longitude and latitude."""
    crs = CRS.from_wkt(terrain.crs) if terrain.crs else None
    return bool(crs and (crs.is_geographic or crs.is_projected))


def geotiff(
    terrain: Terrain, values: np.ndarray, nodata: float | None, colours: Any = None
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
            crs=terrain.crs,
            transform=terrain.transform,
            nodata=nodata,
            compress="deflate",
        ) as file:
            if colours:
                file.write_colormap(1, colours)
            file.write(values, 1)
        return bytes(memory.read())
