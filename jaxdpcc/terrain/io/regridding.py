"""New grids, in the file's CRS or in a local conformal one."""

from dataclasses import replace
from typing import Any

import numpy as np
from affine import Affine
from rasterio.warp import Resampling, reproject

from jaxdpcc.terrain import geodesy, limits
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.raster import Raster

# Where both sides have one CRS or none, any will do.
_ANY_CRS = "EPSG:3857"


def outline_in(
    crs: str | None, transform: Affine, shape: tuple[int, ...], source: str | None
) -> tuple[float, float, float, float]:
    """West, south, east and north of a grid in another CRS."""
    across, down = np.meshgrid(*[np.linspace(0, 1, 41)] * 2)
    points: Any = across * shape[1], down * shape[0]
    x, y = transform @ points
    x, y = geodesy.transformed(x, y, source, crs)
    x, y = x[(finite := np.isfinite(x + y))], y[finite]
    x = geodesy.wrapped(x, x[len(x) // 2], crs)
    return x.min(), y.min(), x.max(), y.max()


def warped(
    values: np.ndarray,
    transform: Affine,
    source: str | None,
    shape: tuple[int, ...],
    onto: Affine,
    crs: str | None,
    method: Resampling,
) -> np.ndarray:
    if source == crs:
        source = crs = _ANY_CRS
    result = np.full(shape, np.nan)
    ends = {"src_crs": source, "dst_crs": crs, "src_nodata": np.nan, "dst_nodata": np.nan}
    reproject(
        np.ascontiguousarray(values),
        result,
        src_transform=transform,
        dst_transform=onto,
        resampling=method,
        **ends,
    )
    return result


def conformal(
    raster: Raster,
    crs: str | None,
    bounds: tuple[float, ...],
    cell_m: tuple[float, float],
    most_cells: int,
) -> Terrain:
    """North up, in a CRS that keeps lengths."""
    assert raster.transform
    west, south, east, north = bounds
    step_x, step_y = (size / (geodesy.unit_factor(crs) if crs else 1) for size in cell_m)
    shape = max(round((north - south) / step_y), 1), max(round((east - west) / step_x), 1)
    limits.check_cells(shape, cell_m, most_cells)
    onto = Affine(step_x, 0, west, 0, -step_y, north)
    nearest, linear, sharp = (
        warped(raster.values, raster.transform, raster.crs, shape, onto, crs, method)
        for method in (Resampling.nearest, Resampling.bilinear, Resampling.lanczos)
    )
    # Linear interpolation would smooth the ground, and add points of coverage. Lanczos's does not,
    # but it would put ripples on level ground and on water.
    heights = np.where(np.isfinite(sharp), sharp, linear)
    heights = np.where(np.abs(linear - nearest) < 1e-6, nearest, heights).astype(np.float32)
    file_crs = None if crs == raster.crs else raster.crs
    return Terrain(heights, cell_m, float(west), float(north), step_x, step_y, crs, file_crs)


def refined(terrain: Terrain, resolution: float, most_cells: int) -> Terrain:
    """Interpolate smaller, square cells from the same north-west corner."""
    ratios = [resolution / size for size in terrain.cell_m]
    shape = tuple(
        max(round(n / ratio), 1)
        for n, ratio in zip(terrain.heights.shape, ratios[::-1], strict=True)
    )
    limits.check_cells(shape, (resolution, resolution), most_cells)
    old, new = (Affine(10 * x, 0, 10, 0, -10 * y, 0) for x, y in ((1, 1), ratios))
    return replace(
        terrain,
        heights=warped(terrain.heights, old, None, shape, new, None, Resampling.bilinear),
        cell_m=(resolution, resolution),
        step_x=terrain.step_x * ratios[0],
        step_y=terrain.step_y * ratios[1],
    )
