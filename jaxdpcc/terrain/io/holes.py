"""What a grid does not know of the ground: fill values, small holes, and what lies under water."""

from dataclasses import replace

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import note, percent
from jaxdpcc.terrain.grid import Terrain

_USUAL_FILLS = (-9999, -999, -99999, -32767, -32768, 9999, 32767, 65535)
# A coast has low ground beside its zeros. Real ground has many heights.
_LOWEST_INLAND, _FEWEST_HEIGHTS = 100, 10
# A hole of up to so many cells is filled.
MOST_FILLED = 9
# Polders and the noise of a survey reach so far below 0, in metres.
_DRY_DEPTH, _STRAY_SHARE = 20, 0.002
# A bare matrix has no place on the map, and its 0 is often just its mean.
_DRY_DEPTH_OF_MATRIX = 100


def without_fills(name: str, values: np.ndarray, zero_too: bool) -> np.ndarray:
    """A usual fill value that lies far outside all the other heights marks a hole."""
    fills = [fill for fill in (*_USUAL_FILLS, 0) if (values == fill).any()]
    others = values[np.isfinite(values) & ~np.isin(values, fills)] if fills else ()
    low, high = (np.min(others), np.max(others)) if len(others) else (0, 0)
    margin = max(0.25 * (high - low), 20)
    is_inland = (
        zero_too
        and low > _LOWEST_INLAND
        and len(np.unique(others[:: len(others) // 10_000 + 1])) >= _FEWEST_HEIGHTS
    )
    for fill in fills:
        if is_inland if fill == 0 else not low - margin <= fill <= high + margin:
            note(
                f"{(values == fill).sum():,} cells of {name} are exactly {fill}, far from all "
                "other heights, so they are taken as holes."
            )
            values = np.where(values == fill, np.nan, values)
    return values


def with_small_holes_filled(terrain: Terrain) -> Terrain:
    if not (holes := replace(terrain, water_m=None).holes).any():
        return terrain
    from rasterio.fill import fillnodata
    from scipy.ndimage import label

    hole = label(~terrain.valid, np.ones((3, 3)))[0]
    is_small = (np.bincount(hole.ravel()) <= MOST_FILLED)[hole] & holes
    if not is_small.any():
        return terrain
    note(f"{is_small.sum():,} cells in small holes are filled from the ground around them.")
    filled = fillnodata(np.nan_to_num(terrain.heights), terrain.valid, MOST_FILLED)
    return replace(terrain, heights=np.where(is_small, filled, terrain.heights))


def check_dry(name: str, heights: np.ndarray, is_matrix: bool) -> None:
    """Refuse a grid with land and deep ground, which may be a sea's floor or a dry basin."""
    depth = _DRY_DEPTH_OF_MATRIX if is_matrix else _DRY_DEPTH
    share = (heights < -depth).sum() / np.isfinite(heights).sum()
    if share > _STRAY_SHARE and np.nanmax(heights) >= 0:
        raise InputError(
            f"{percent(share)} of {name} lies over {depth} m below 0, down to "
            f"{np.nanmin(heights):,.0f} m. If that is under water, set terrain.water_level_m = 0, "
            "or to the lake's height. If it is dry, set it to false."
        )
