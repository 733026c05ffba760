"""Trees and buildings, as heights above the ground in each cell of a terrain."""

import re
from pathlib import Path

import numpy as np
from rasterio.fill import fillnodata
from rasterio.warp import Resampling

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import listed, note, percent
from jaxdpcc.files.columns import column_name, in_metres
from jaxdpcc.files.lengths import metres_in
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.files.sheets import Sheet
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import vectors
from jaxdpcc.terrain.io.overlay import Overlay
from jaxdpcc.terrain.io.regridding import warped
from jaxdpcc.terrain.io.shapes import Shapes

# No building is taller than the first, and no town or forest is mostly taller than the second.
_TALLEST_M, _MOSTLY_BELOW_M = 900, 120
# Two surveys of the same ground differ by up to so much.
_DISAGREEMENT_M = 5
_HEIGHT = re.compile(r"(.*_)?(height|hgt|ht)(_agl)?(_m)?")


def read_clutter(path: Path, terrain: Terrain, above: str | None, unit_m: float) -> np.ndarray:
    """`above` is "ground" or "sea", if the user has said what a raster's heights are above. A
    raster that names no unit has the terrain file's, of `unit_m` metres."""
    file, part = file_and_part(path)
    if vectors.is_vector(file):
        if above == "sea":
            raise InputError(
                "Give polygons heights above the ground, and no terrain.clutter_above."
            )
        found = vectors.read_features(file, part, "Polygon", terrain)
        heights = Shapes(found, terrain).highest(_heights_of(path, found))
    else:
        overlay = Overlay.read(file, part, terrain)
        if not overlay.unit_m and unit_m != 1:
            note(f"{path.name} gives no height unit, so it is taken to have the terrain's.")
        overlay = overlay.with_values(overlay.values * (overlay.unit_m or unit_m))
        heights = _of_raster(path, overlay, terrain, above)
    if (heights := np.where(terrain.valid, heights, 0).clip(0)).max() > _TALLEST_M:
        raise InputError(
            f"{path} has clutter of up to {heights.max():,.0f} m above the ground. Check its "
            "unit, and tag missing data as such."
        )
    if not heights.any():
        raise InputError(f"{path} has no clutter on the terrain. Check its place and CRS.")
    note(
        f"Clutter covers {percent((heights > 0).mean())} of the grid, up to {heights.max():.3g} m."
    )
    return heights.astype(np.float32)


def _heights_of(path: Path, found: vectors.Features) -> np.ndarray:
    titles = [
        title for title in found.fields if _HEIGHT.fullmatch(column_name(in_metres(title)[0]))
    ]
    if len(titles) != 1:
        raise InputError(
            f"{path} needs one field of heights above the ground, such as height_m. It has: "
            f"{listed(titles or list(found.fields)) or 'none'}."
        )
    unit = in_metres(title := titles[0])[1] or "m"
    texts = vectors.as_texts(found.fields[title])
    rows = [(number, [text]) for number, text in zip(found.numbers.tolist(), texts, strict=True)]
    sheet = Sheet(path, rows, row_name="feature")
    sheet.units = {title: unit}
    heights = np.array([sheet.number(text, number, title) for number, (text,) in rows])
    for k in np.flatnonzero(heights < 0)[:1]:
        raise InputError(f"{path}, feature {rows[k][0]}: {title} is negative. Give 0 or more.")
    return heights * (metres_in(unit) or 1)


def _of_raster(path: Path, overlay: Overlay, terrain: Terrain, above: str | None) -> np.ndarray:
    """A cell gets the highest of the pixels in it, and a pixel without a value has no clutter."""

    def on_terrain(values: np.ndarray, method: Resampling) -> np.ndarray:
        grid = terrain.heights.shape, terrain.transform, terrain.crs
        return warped(values, overlay.transform, overlay.crs, *grid, method)

    smooth = on_terrain(overlay.values, Resampling.bilinear)
    is_surface = above == "sea" if above else _is_surface(path, smooth, terrain.heights)
    if is_surface:  # its small holes and its very edge are filled, as the terrain's are
        smooth = fillnodata(smooth, np.isfinite(smooth), 3)
    if is_surface and (unknown := (np.isnan(smooth) & terrain.valid).sum()):
        raise InputError(
            f"{path} is a surface model without a value in {unknown:,} cells of the terrain. "
            "Fill them, or choose a terrain.area that it covers."
        )
    if max(overlay.pixels_in_a_cell()) < 1.01:
        row, column = np.indices(smooth.shape) + 0.5
        return np.nan_to_num(smooth - terrain.heights if is_surface else overlay.at(column, row))
    values = overlay.values
    if is_surface:
        onto = values.shape, overlay.transform, overlay.crs
        values = values - warped(
            terrain.heights, terrain.transform, terrain.crs, *onto, Resampling.bilinear
        )
    return np.nan_to_num(on_terrain(values, Resampling.max))


def _is_surface(path: Path, values: np.ndarray, ground: np.ndarray) -> bool:
    known = np.isfinite(values + ground)
    values, ground = values[known], ground[known]
    if not known.any() or (values < ground - _DISAGREEMENT_M).mean() > 0.25:
        if known.any() and np.median(values) > _MOSTLY_BELOW_M:
            raise InputError(
                f"{path} is too high for heights above the ground, and lies below the terrain. "
                "Give a surface model the terrain's datum and unit."
            )
        return False
    bare = ground[np.abs(values - ground) < 0.5]
    follows = len(bare) > 0.1 * len(ground) and np.ptp(np.percentile(bare, [5, 95])) > 3
    if follows or np.median(values) > _MOSTLY_BELOW_M:
        note(f"{path.name} is a surface model, so the clutter is its height above the terrain.")
        return True
    if np.abs(ground).max() < 0.01:  # both readings are the same
        return False
    raise InputError(
        f"On ground so low, {path} could hold heights above the ground or a surface model. Set "
        'terrain.clutter_above = "ground" or "sea".'
    )
