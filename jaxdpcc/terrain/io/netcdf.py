"""netCDF by the CF conventions. GDAL takes the axes by their order, where only their names tell."""

from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS
from pyproj.exceptions import CRSError

from jaxdpcc.core.errors import InputError
from jaxdpcc.files.lengths import metres_in
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.io.raster import Raster, Request, choice, cleaned, parts_in_area

_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_X = {
    "x",
    "lon",
    "long",
    "longitude",
    "easting",
    "degrees_east",
    "degree_east",
    "projection_x_coordinate",
    "grid_longitude",
}
_Y = {
    "y",
    "lat",
    "latitude",
    "northing",
    "degrees_north",
    "degree_north",
    "projection_y_coordinate",
    "grid_latitude",
}


def has_grids(path: Path) -> bool:
    """Whether this is a netCDF file with a variable over two coordinate axes."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(4) not in _MARKS:
            return False
    from netCDF4 import Dataset

    try:
        with Dataset(path.resolve()) as file:
            return bool(_grids(file))
    except OSError:
        return False


def _grids(file: Any) -> list[str]:
    def on_axes(variable: Any) -> bool:
        axes = [file.variables.get(name) for name in variable.dimensions[-2:]]
        return len(axes) == 2 and all(axis is not None and axis.ndim == 1 for axis in axes)

    return [name for name, variable in file.variables.items() if on_axes(variable)]


def read(path: Path, request: Request) -> list[Raster]:
    from netCDF4 import Dataset

    with Dataset(path.resolve()) as file:
        grid = file[choice(path, _grids(file), request)]
        if np.prod(grid.shape[:-2]) > 1:
            raise InputError(
                f"{grid.name} in {path.name} varies with {grid.dimensions[0]} too. Save the one "
                "layer that is meant, for example with gdal_translate -b."
            )
        down, across = (file[name] for name in grid.dimensions[-2:])
        swapped = bool(_words(down) & _X or _words(across) & _Y)
        x, y = (down, across) if swapped else (across, down)
        crs = request.crs or _crs(file, grid, x)
        (west, width), (south, height) = (_spacing(path, axis, crs) for axis in (x, y))
        transform = (
            Affine(0, width, west, height, 0, south)
            if swapped
            else Affine(width, 0, west, 0, height, south)
        )
        positive = _text(grid, "positive").lower()
        depth = positive == "down" if positive else "depth" in _text(grid, "standard_name")
        whole = Raster(np.empty(0), transform, crs, _text(grid, "units") or None, depth)

        def values(rows: slice, columns: slice) -> np.ndarray:
            return cleaned(grid[(0,) * (grid.ndim - 2) + (rows, columns)], request.nodata)

        return parts_in_area(path, grid.shape[-2:], whole, request, values)


def _text(variable: Any, attribute: str) -> str:
    return str(getattr(variable, attribute, ""))


def _words(axis: Any) -> set[str]:
    return {_text(axis, key).lower() for key in ("name", "axis", "standard_name", "units")}


def _crs(file: Any, grid: Any, x: Any) -> str | None:
    if (mapping := file.variables.get(_text(grid, "grid_mapping"))) is not None:
        try:
            return CRS.from_cf({key: mapping.getncattr(key) for key in mapping.ncattrs()}).to_wkt()
        except (CRSError, KeyError):
            return None
    in_degrees = _text(x, "units").lower().startswith("degree") and "grid_longitude" not in _words(
        x
    )
    return geodesy.parsed(geodesy.WGS84).to_wkt() if in_degrees else None


def _spacing(path: Path, axis: Any, crs: str | None) -> tuple[float, float]:
    """The outer edge of an axis's first cell, and the step, in the CRS's unit."""
    centres = np.asarray(axis[:], float)
    if turn := geodesy.full_turn(crs):
        centres = np.unwrap(centres, period=turn)
    elif metres := metres_in(_text(axis, "units")):
        centres *= metres / (geodesy.unit_factor(crs) if crs else 1)
    step = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    # Coordinates are often stored in float32.
    slack = max(0.1 * abs(step), 2e-7 * np.abs(centres).max() * (axis.dtype == np.float32))
    if not step or not np.abs(centres - centres[0] - step * np.arange(len(centres))).max() <= slack:
        raise InputError(
            f"The axis {axis.name} of {path} is not evenly spaced. Resample the grid to even "
            "steps first."
        )
    return centres[0] - step / 2, step
