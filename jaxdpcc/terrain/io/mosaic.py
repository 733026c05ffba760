"""Tiles of one grid, put together."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from affine import Affine

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import listed
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.io.raster import Raster, corners
from jaxdpcc.terrain.limits import check_cells_read

# Neighbouring tiles may have been rounded apart.
_MOST_GAP = 0.5


def joined(tiles: Iterable[tuple[str, Raster]], most_cells: int) -> Raster:
    """Where the named tiles overlap, as SRTM's do, they must agree. Gaps are holes."""
    tiles = iter(tiles)
    first_name, first = next(tiles)
    placed = [(first_name, np.zeros(2, int), first.values)]
    low, high = np.zeros(2, int), np.array(first.values.shape)
    for name, tile in tiles:
        if (corner := _corner(first, tile)) is None:
            raise InputError(
                f"{first_name} and {name} are no tiles of one grid: they differ in CRS, cell size, "
                "alignment or height unit. Give one of them, or join them with gdalwarp first."
            )
        placed.append((name, corner, tile.values))
        low, high = np.minimum(low, corner), np.maximum(high, corner + tile.values.shape)
        check_cells_read(f"The box around {first_name} and {name}", tuple(high - low), most_cells)
    if len(placed) == 1:
        return first
    assert first.transform
    values = np.full(high - low, np.nan, np.result_type(*(part for *_, part in placed)))
    for _, corner, part in reversed(placed):
        row, column = corner - low
        there = values[row : row + part.shape[0], column : column + part.shape[1]]
        both = np.isfinite(there) & np.isfinite(part)
        if both.any() and (gap := np.abs(there[both] - part[both]).mean()) > _MOST_GAP:
            over = [
                n
                for n, at, own in placed
                if ((at < corner + part.shape) & (corner < at + own.shape)).all()
            ]
            raise InputError(
                f"{listed(over)} overlap, and differ there by {gap:.3g} on average. Name the one "
                "that is meant, or those of its kind by a pattern with a *."
            )
        np.copyto(there, part, where=np.isfinite(part))
    return replace(first, values=values, transform=first.transform @ Affine.translation(*low[::-1]))


def _corner(first: Raster, tile: Raster) -> np.ndarray | None:
    """The row and column of the first tile's grid at which another starts, if it fits that grid."""
    crs, other = (raster.crs and geodesy.parsed(raster.crs) for raster in (first, tile))
    if not (
        first.transform
        and tile.transform
        and (crs, first.unit, first.depth) == (other, tile.unit, tile.depth)
    ):
        return None
    x, shape = tile.transform.c, tile.values.shape
    transform = (
        Affine.translation(geodesy.wrapped(x, first.transform.c, first.crs) - x, 0) @ tile.transform
    )
    found = np.array(~first.transform @ corners(transform, shape))
    corner = found[:, :1].round()
    fits = np.abs(found - corner - np.array(corners(Affine.identity(), shape))).max() < 0.05
    return corner[::-1, 0].astype(int) if fits else None
