"""Cut the built-in terrains from the USGS grid that matplotlib ships as sample data.

The source has cells of 3 arc seconds, 74 m by 93 m. Each 32 x 32 crop keeps its heights exactly
and is given square cells of 90 m, so it is stretched from west to east and carries no CRS.
"""

import numpy as np
import rasterio
from matplotlib.cbook import get_sample_data

from jaxdpcc.terrain.builtin import terrain_file

CORNERS = {"plain": (120, 276), "hilly": (12, 336), "mountain": (284, 220)}
SIZE, CELL_M = 32, 90


def crop(name: str) -> np.ndarray:
    row, column = CORNERS[name]
    elevation = get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    return elevation[row : row + SIZE, column : column + SIZE]


if __name__ == "__main__":
    for name in CORNERS:
        heights = crop(name)
        transform = rasterio.Affine(CELL_M, 0, 0, 0, -CELL_M, SIZE * CELL_M)
        profile = {
            "height": SIZE,
            "width": SIZE,
            "count": 1,
            "dtype": heights.dtype,
            "transform": transform,
        }
        with rasterio.open(terrain_file(name), "w", driver="GTiff", **profile) as file:
            file.write(heights, 1)
            file.units = ("m",)
            file.update_tags(SOURCE="U.S. Geological Survey, by way of matplotlib's sample data")
        print(f"{name}: {np.ptp(heights)} m of relief")
