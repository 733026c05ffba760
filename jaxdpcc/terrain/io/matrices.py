"""Grids that GDAL does not read for us: CSV matrices, XYZ point lists and .npy arrays."""

from pathlib import Path

import numpy as np
from rasterio import Affine

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import InputWarning, note, warn
from jaxdpcc.files.columns import in_metres, understood, value_column
from jaxdpcc.files.lengths import is_unit, metres_in
from jaxdpcc.files.numbers import looks_numeric
from jaxdpcc.files.sheets import Rows, Sheet, read_sheets
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.io.raster import Raster, Request, how_to_name

_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "nodata"}
_PLACES = (("x", "y"), ("e", "n"), ("longitude", "latitude"))


def read_npy(path: Path) -> np.ndarray:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
    except (ValueError, OSError, EOFError, AttributeError):
        raise InputError(
            f"{path} is not a plain NumPy array. Save the heights with numpy.save."
        ) from None
    if array.ndim != 2 or array.dtype.kind not in "iufb":
        raise InputError(
            f"{path} holds {array.dtype} of shape {array.shape}. Give a matrix of heights."
        )
    return array


def read_delimited(path: Path, request: Request) -> Raster:
    """A matrix, north row first, or x, y, z points on a grid.

    Three columns are points, unless the cells' size is given and nothing names them so.
    """
    (sheet,) = read_sheets(path, _misfit)
    first = next((k for k, (_, row) in enumerate(sheet.rows) if _is_data(row)), None)
    if first is None:
        raise InputError(
            f"{path} holds no rows of numbers. Give a matrix of heights, or x, y, z rows."
        )
    above, rows = [row for _, row in sheet.rows[:first]], sheet.rows[first:]
    # The heights' unit may be one that is not known here.
    has_units = above and sum(map(is_unit, above[-1])) >= 2
    units = [cell.strip("[]() -") for cell in above.pop()] if has_units else []
    width = max(max((k + 1 for k, cell in enumerate(row) if cell)) for _, row in rows)
    for titles in [*above[-1:], *(row for _, row in sheet.comments[-1:]), []]:
        titles = titles[1:] if titles[:1] == ["#"] else titles
        titles = [""] * (width - len(titles) == 1) + titles
        names = understood([in_metres(t)[0] for t in titles], ("x", "y", "z", *_PLACES[2]))
        if place := next(([names.index(n) for n in p] for p in _PLACES if {*p} <= {*names}), []):
            break
    if not (place or path.suffix.lower() == ".xyz" or (width == 3 and not request.cell_m)):
        return Raster(
            _matrix(sheet, [cell.lower() for row in above[-1:] for cell in row], rows, width), None
        )
    if place:
        columns = [*place, _z_column(path, titles, names, place, rows[0][1], request)]
        units = [*units, *[""] * width] if units else [in_metres(title)[1] for title in titles]
    else:
        is_numbered = width > 3 and _counts([row[0] for _, row in rows])
        columns, units = [k + is_numbered for k in range(3)], [*units, *[""] * 4]
    rows = rows[set(rows[0][1]) <= {"", "-"} :]  # a row of units that names none
    picked = [(line, [row[k] if k < len(row) else "" for k in columns]) for line, row in rows]
    (values, transform), crs = _grid_points(path, _numbers(sheet, picked)), request.crs
    if (metres := metres_in(units[columns[0]])) and not geodesy.full_turn(crs):
        if crs and abs((ratio := metres / geodesy.unit_factor(crs)) - 1) > 1e-5:
            transform = Affine.scale(ratio) @ transform
        crs = crs or (None if metres == 1 else geodesy.unplaced(metres))
    return Raster(values, transform, crs, units[columns[2]] or None)


def _misfit(sheet: Sheet) -> float:
    """The share of the last rows' cells that are no numbers. Fewer cells count against it too."""
    cells = [
        cell for _, row in sheet.rows[-5:] for cell in row[:50] if cell.lower() not in _MISSING
    ]
    return 1 - sum(map(looks_numeric, cells)) / (len(cells) + 1)


def _z_column(
    path: Path,
    titles: list[str],
    names: list[str],
    place: list[int],
    row: list[str],
    request: Request,
) -> int:
    if request.heights and request.band is None and "z" in names:
        return names.index("z")
    others = {
        str(k): title
        for k, (title, cell) in enumerate(zip(titles, row, strict=False))
        if k not in place and (looks_numeric(cell) or cell.lower() in _MISSING)
    }
    key = how_to_name(path, request).removeprefix("Name one ")[:-1]
    if (chosen := value_column(others, request.band, path, key)) is None:
        raise InputError(f"{path} has places, but no column of values. Add one, such as z.")
    return int(chosen)


def _is_data(row: list[str]) -> bool:
    """Numbers and gaps, with perhaps a label in front."""
    given = [cell for cell in row[1:] if cell.lower() not in _MISSING]
    if not given:
        return len(row) > 1 and (looks_numeric(row[0]) or row[0].lower() in _MISSING)
    return 2 * sum(map(looks_numeric, given)) >= len(given)


def _numbers(sheet: Sheet, rows: Rows) -> np.ndarray:
    return np.array(
        [
            [
                np.nan if cell.lower() in _MISSING else sheet.number(cell, line, "a value")
                for cell in row
            ]
            for line, row in rows
        ]
    )


def _counts(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2 ... or 1, 2, 3 ..., as programs number rows and columns."""
    return len(cells) > 2 and any(
        cells == [str(k + start) for k in range(len(cells))] for start in (0, 1)
    )


def _matrix(sheet: Sheet, header: list[str], rows: Rows, width: int) -> np.ndarray:
    for line, row in rows:
        if len(row) < width:
            raise InputError(
                f"{sheet.path}, line {line} has {len(row)} values where other rows have {width}. "
                "Give every row a value for each column, with NA for a cell without data."
            )
    if gaps := [row for row in sheet.blank if rows[0][0] < row[0] < rows[-1][0]]:
        warn(
            InputWarning,
            f"Line {gaps[0][0]} of {sheet.path.name} has only separators. Such lines are "
            "read as rows without data; delete them if they are not.",
        )
    if len(header) > width and header[-1] and all(len(row) == len(header) for _, row in rows):
        width = len(header)
    rows = [(line, (row + [""] * width)[:width]) for line, row in sorted(rows + gaps)]
    top = rows[0][1]
    # Column numbers, unless the next row repeats them, as on a slope that rises by one a cell.
    if (
        not header
        and len(rows) > 2
        and _counts(top[1:] if top[0] == "" else top)
        and not _continues(rows)
    ):
        note(f"The first row of {sheet.path.name} counts the columns, so it is taken as a header.")
        header, rows = top, rows[1:]
    front = [row[0] for _, row in rows]
    unnamed = bool(header) and (header[0] in ("", "index", "row", "id") or len(header) == width - 1)
    labelled = all(cell.lower() not in _MISSING and not looks_numeric(cell) for cell in front)
    if (
        labelled
        or (unnamed and _counts(front))
        or (bool(header) and header[0] == "" and not any(front))
    ):
        rows = [(line, row[1:]) for line, row in rows]
    return _numbers(sheet, rows)


def _continues(rows: Rows) -> bool:
    """Whether the first row differs from the second no more than that does from the third."""
    try:
        a, b, c = (np.array(row, float) for _, row in rows[:3])
    except ValueError:
        return False
    return bool(np.abs(a - b).mean() <= 2 * np.abs(b - c).mean())


def _grid_points(path: Path, points: np.ndarray) -> tuple[np.ndarray, Affine]:
    x, y, z = points.T
    if np.isfinite(points[:, :2]).all() and (across := _axis(x)) and (down := _axis(-y)):
        (column, step_x), (row, step_y) = across, down
        shape = (int(row.max()) + 1, int(column.max()) + 1)
        # Rounded coordinates of scattered points lie on a grid too, but leave it all but empty.
        if len(z) >= 0.02 * shape[0] * shape[1] and _adjoin(row, column, shape[1]):
            if len(np.unique(row * shape[1] + column)) < len(
                np.unique(np.c_[row, column, np.nan_to_num(z)], axis=0)
            ):
                raise InputError(
                    f"{path} gives two heights for one position. Keep one for each x and y."
                )
            grid = np.full(shape, np.nan)
            grid[row, column] = z
            return grid, Affine(step_x, 0, x.min() - step_x / 2, 0, -step_y, y.max() + step_y / 2)
    raise InputError(
        f"{path} holds scattered points, not a regular grid. Grid them first, for example with "
        "`gdal_grid -a linear` or QGIS's 'TIN interpolation', and give the GeoTIFF."
    )


def _adjoin(row: np.ndarray, column: np.ndarray, columns: int) -> bool:
    """Whether most points have a neighbour to the east or the west."""
    cell = row * (columns + 1) + column
    return bool((np.isin(cell + 1, cell) | np.isin(cell - 1, cell)).mean() > 0.5)


def _axis(values: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each value's index on an evenly spaced axis, and the spacing, if there is such an axis."""
    gaps = np.diff(np.unique(values))
    if not len(gaps):
        return None
    typical = np.median(gaps)
    step = np.ptp(values) / max(np.round(gaps / typical).sum(), 1)
    position = (values - values.min()) / step
    if np.abs(position - np.round(position)).max() > 0.1:
        return None
    return np.round(position).astype(int), float(step)
