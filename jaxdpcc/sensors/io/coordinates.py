"""Between positions on the grid and the coordinates that people read and write."""

from typing import Any

import numpy as np
from affine import Affine

from jaxdpcc.core.errors import InputError
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.raster import corners

DEGREES = ("longitude", "latitude")


def from_degrees(terrain: Terrain, longitude: Any, latitude: Any, who: str) -> np.ndarray:
    """[n, 2] columns and rows."""
    if not geodesy.is_placed(terrain.crs):
        raise InputError(
            f"{who} longitude and latitude, but the terrain has no CRS. Set terrain.crs, or give "
            "x and y."
        )
    return np.column_stack(
        geodesy.to_grid(terrain, longitude, latitude, geodesy.degrees_crs(terrain))
    )


def on_grid(terrain: Terrain, exact: np.ndarray) -> np.ndarray:
    """Far enough within their cells to stay there in float32, and NaN outside the grid."""
    size = np.array(terrain.heights.shape[::-1])
    inside = ((exact >= -1e-6) & (exact <= size + 1e-6)).all(axis=1, keepdims=True)
    cell = np.floor(exact.round(6)).clip(0, size - 1)
    return np.where(inside, exact.round(6).clip(cell + 1e-3, cell + 1 - 1e-3), np.nan)


def extent(terrain: Terrain) -> str:
    at = corners(Affine.identity(), terrain.heights.shape)
    spans = dict(zip("xy", geodesy.to_file(terrain, *at), strict=True))
    if geodesy.is_placed(terrain.crs):
        spans |= zip(DEGREES, np.round(geodesy.to_degrees(terrain, *at), 5), strict=True)
    ranges = [f"{name} {v.min():.10g} to {v.max():.10g}" for name, v in spans.items()]
    return (
        f"the terrain, which spans {' and '.join(ranges[:2])}"
        + (f", or {' and '.join(ranges[2:])}" if len(ranges) > 2 else "")
        + ". Give x and y in the terrain file's own coordinates."
    )


def in_file(terrain: Terrain, position: np.ndarray) -> np.ndarray:
    """[2, n] x and y of [n, 2] columns and rows. A place that was given gets back its digits: the
    fewest that read as the same position."""
    distinct, which = np.unique(position.astype(float), axis=0, return_inverse=True)
    exact = np.array(geodesy.to_file(terrain, *distinct.T))
    found = np.reshape([float(f"{value:.13g}") for value in exact.ravel()], exact.shape)
    left = np.flatnonzero((distinct % 1 != 0.5).any(axis=1))
    for digits in range(10):
        rounded = exact[:, left].round(digits)
        back = np.column_stack(
            geodesy.to_grid(terrain, rounded[0], rounded[1], geodesy.file_crs(terrain))
        )
        same = (np.abs(on_grid(terrain, back) - distinct[left]) < 1e-9).all(axis=1)
        found[:, left[same]], left = rounded[:, same], left[~same]
    return found[:, which.ravel()]


def on_globe(terrain: Terrain, position: np.ndarray, azimuth: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that go with x, y and an azimuth wherever the terrain has a CRS."""
    if not geodesy.is_placed(terrain.crs):
        return {}
    x, y = in_file(terrain, position)
    column, row = geodesy.to_grid(terrain, x, y, geodesy.file_crs(terrain))
    columns = dict(zip(DEGREES, np.round(geodesy.to_degrees(terrain, column, row), 8), strict=True))
    true_azimuth = geodesy.true_azimuth(terrain, column, row, azimuth)
    return columns | {"true_azimuth_deg": true_azimuth.round(3) % 360}
