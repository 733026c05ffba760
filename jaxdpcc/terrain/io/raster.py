"""A grid as a file holds it, and what all readers do to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from affine import Affine

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import note
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.limits import MOST_CELLS_READ, check_cells_read

Area = tuple[float, float, float, float]
# No height on Earth is this large in any unit, so such a value is a fill whatever the tag says.
_ABSURD = 1e9
# A smaller mask is read whole, so that its share beyond the terrain is known.
_MOST_READ_WHOLE = 4_000_000


@dataclass(frozen=True)
class Request:
    """What the user says of a file."""

    area: Area | None = None
    nodata: float | None = None  # a further fill value
    cell_m: tuple[float, float] | None = None  # gives a file without coordinates some
    crs: str | None = None
    band: int | str | None = None
    heights: bool = True  # or a mask, which may have a palette
    most_cells: int = MOST_CELLS_READ
    # For a large file: from its CRS to the only area that is needed.
    needed: Callable[[str | None], Area] | None = None


@dataclass(frozen=True)
class Raster:
    values: np.ndarray  # NaN where there is no data
    transform: Affine | None  # north up unless it is rotated; None without coordinates
    crs: str | None = None
    unit: str | None = None
    depth: bool = False
    tags: dict[str, str] = field(default_factory=dict)


class OutsideError(InputError):
    """The area holds no cell of a file, which is in order for some of several tiles."""


def how_to_name(path: Path, request: Request) -> str:
    return "Name one in terrain.band." if request.heights else f"Name one as {path.name}#NAME."


def choice(path: Path, grids: list[str], request: Request) -> str:
    """The one of a file's grids that is meant."""
    if str(request.band) in grids:
        return str(request.band)
    if len(grids) == 1 and request.band in (None, 1):
        return grids[0]
    lacks = "" if request.band is None else f"has no '{request.band}'; it "
    raise InputError(
        f"{path} {lacks}holds the grids {', '.join(grids) or '(none)'}. "
        f"{how_to_name(path, request)}"
    )


def is_rotated(transform: Affine) -> bool:
    return abs(transform.b) + abs(transform.d) > 1e-9 * abs(transform.a)


def local_transform(shape: tuple[int, ...], cell_m: tuple[float, float] | None) -> Affine | None:
    """With the origin at the south-west corner."""
    return Affine(cell_m[0], 0, 0, 0, -cell_m[1], shape[0] * cell_m[1]) if cell_m else None


def parts_in_area(
    path: Path,
    shape: tuple[int, ...],
    whole: Raster,
    request: Request,
    read: Callable[[slice, slice], np.ndarray],
) -> list[Raster]:
    """The cells whose centres lie in the area. `whole` has all but the values, which `read` gives
    for some rows and columns. An area across a worldwide grid's seam has two parts."""
    whole, area = replace(whole, crs=request.crs or whole.crs), request.area
    if request.needed and whole.transform and math.prod(shape) > _MOST_READ_WHOLE:
        margin = 2 * sum(abs(getattr(whole.transform, term)) for term in "abde")
        area = tuple(np.array(request.needed(whole.crs)) + margin * np.array([-1, -1, 1, 1]))
        note(f"Of {path.name}, only the part over the terrain is read, and counts.")
    if not (area and whole.transform):
        check_cells_read(path.name, shape, request.most_cells)
        return [_oriented(replace(whole, values=read(slice(0, shape[0]), slice(0, shape[1]))))]
    turn, (west, south, east, north) = geodesy.full_turn(whole.crs), area
    if west > east and not turn:
        raise InputError("Give terrain.area as [west, south, east, north], with west < east.")
    area, parts = (west, south, east + (turn or 0) * (west > east), north), []
    for shift in (0, -turn, turn) if turn else (0,):
        transform = Affine.translation(shift, 0) @ whole.transform
        rows, columns = _window(shape, transform, area)
        if rows.start < rows.stop and columns.start < columns.stop:
            check_cells_read(
                path.name,
                (rows.stop - rows.start, columns.stop - columns.start),
                request.most_cells,
            )
            transform @= Affine.translation(columns.start, rows.start)
            part = _oriented(replace(whole, values=read(rows, columns), transform=transform))
            parts.append((shift, _cropped(part, area)))
    if not parts:
        x, y = corners(whole.transform, shape)
        if request.needed:
            raise OutsideError(
                f"{path.name} has no cell over the terrain. Check its place and CRS."
            )
        raise OutsideError(
            f"terrain.area holds no cell of {path.name}, which spans [{x.min():.10g}, "
            f"{y.min():.10g}, {x.max():.10g}, {y.max():.10g}]. Give [west, south, east, north] in "
            "those coordinates."
        )
    return [shifted(part, -shift) for shift, part in parts]


def corners(transform: Affine, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return transform @ (np.array([0, 1, 1, 0]) * shape[1], np.array([0, 0, 1, 1]) * shape[0])


def shifted(raster: Raster, x: float) -> Raster:
    assert raster.transform
    return replace(raster, transform=Affine.translation(x, 0) @ raster.transform)


def _window(shape: tuple[int, ...], transform: Affine, area: Area) -> list[slice]:
    column, row = ~transform @ (np.array(area)[[0, 2, 2, 0]], np.array(area)[[1, 1, 3, 3]])
    return [
        slice(max(math.ceil(ends.min() - 0.5), 0), min(math.floor(ends.max() - 0.5) + 1, size))
        for ends, size in zip((row, column), shape, strict=True)
    ]


def _cropped(raster: Raster, area: Area) -> Raster:
    """A rotated grid's window has corners outside the area."""
    if raster.transform and is_rotated(raster.transform):
        row, column = np.indices(raster.values.shape, np.float32)
        x, y = raster.transform @ (column.astype(float) + 0.5, row.astype(float) + 0.5)
        raster.values[(x < area[0]) | (y < area[1]) | (x > area[2]) | (y > area[3])] = np.nan
    return raster


def _oriented(raster: Raster) -> Raster:
    values, transform = raster.values, raster.transform
    if transform is None:
        return raster
    if transform.a == transform.e == 0:
        values, transform = values.T, transform @ Affine(0, 1, 0, 1, 0, 0)
    if transform.e > 0:
        values, transform = values[::-1], transform @ Affine(1, 0, 0, 0, -1, len(values))
    if transform.a < 0:
        values, transform = values[:, ::-1], transform @ Affine(-1, 0, values.shape[1], 0, 1, 0)
    return replace(raster, values=values, transform=transform)


def cleaned(array: np.ndarray, nodata: float | None) -> np.ndarray:
    values = np.array(array, np.result_type(array.dtype, np.float32))
    values[np.ma.getmaskarray(array)] = np.nan
    values[~(np.abs(values) < _ABSURD)] = np.nan
    if nodata is not None and abs(nodata) < _ABSURD:
        values[np.abs(values - nodata) <= 1e-7 * abs(nodata)] = np.nan
    return values


def sampled(values: np.ndarray, column: np.ndarray, row: np.ndarray, outside: float) -> np.ndarray:
    """The values of the cells that hold these positions."""
    inside = (row >= 0) & (row < values.shape[0]) & (column >= 0) & (column < values.shape[1])
    row, column = (np.where(inside, position, 0).astype(int) for position in (row, column))
    return np.where(inside, values[row, column], outside).astype(values.dtype)
