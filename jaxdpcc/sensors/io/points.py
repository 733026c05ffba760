"""Rows with a place: a table with the columns x and y, or a layer of points with fields."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from affine import Affine

from jaxdpcc.core.errors import InputError
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.files.sheets import Sheet
from jaxdpcc.files.tables import Records, column_name, read_table, table_of
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import vectors
from jaxdpcc.terrain.io.raster import corners


def read_points(
    path: Path,
    terrain: Terrain,
    required: Sequence[str],
    optional: Sequence[str],
    lenient: Sequence[str] = (),
) -> tuple[Sheet, Records]:
    """x and y are in the terrain file's coordinates. `lenient` columns are optional too."""
    optional = *optional, *lenient
    (file, layer), crs = file_and_part(path), geodesy.file_crs(terrain)
    required, angles = ("x", "y", *required), [n for n in (*required, *optional) if "_deg" in n]
    units = dict.fromkeys(angles, "deg") | {name: "m" for name in lenient if name.endswith("_m")}
    if not vectors.is_vector(file):
        metric = not crs or geodesy.unit_factor(crs) == 1
        unit = "deg" if geodesy.full_turn(crs) else "m" if metric else "ft"
        return read_table(path, required, optional, units | {"x": unit, "y": unit}, lenient)
    points = vectors.read_features(file, layer, "Point", terrain)
    x, y = geodesy.transformed(
        [p.x for p in points.shapes], [p.y for p in points.shapes], points.crs, crs
    )
    # A Shapefile cuts names to ten letters.
    known = {name[:10]: name for name in (*required, *optional)}
    fields = {known.get(column_name(name)[:10]): values for name, values in points.fields.items()}
    columns = {name: values for name, values in fields.items() if name} | {"x": x, "y": y}
    cells = (["" if v is None or v != v else str(v) for v in values] for values in columns.values())
    rows = [list(columns), *map(list, zip(*cells, strict=True))]
    sheet = Sheet(path, list(enumerate(rows)), ".", [])
    return sheet, table_of(sheet, required, optional, units, lenient)


def positions(terrain: Terrain, sheet: Sheet, records: Records) -> np.ndarray:
    """[rows, 2] columns and rows on the grid; NaN outside it."""
    x, y = ([sheet.number(row[axis], line, axis) for line, row in records] for axis in "xy")
    found = np.column_stack(geodesy.to_grid(terrain, x, y, geodesy.file_crs(terrain)))
    size = np.array(terrain.heights.shape[::-1])
    inside = ((found >= -1e-6) & (found <= size + 1e-6)).all(axis=1, keepdims=True)
    # Far enough within its cell to stay there in float32, and in a file's digits.
    cell = np.floor(found.round(6)).clip(0, size - 1)
    return np.where(inside, found.round(6).clip(cell + 1e-3, cell + 1 - 1e-3), np.nan)


def extent(terrain: Terrain) -> str:
    xs, ys = geodesy.to_file(terrain, *corners(Affine.identity(), terrain.heights.shape))
    return (
        f"the terrain, which spans x {xs.min():.10g} to {xs.max():.10g} and y {ys.min():.10g} to "
        f"{ys.max():.10g}. Use the terrain file's own coordinates."
    )


def standing_positions(
    ground: Ground, usable: np.ndarray, sheet: Sheet, records: Records
) -> np.ndarray:
    """The same for sensors, which must all be on usable cells."""
    found = positions(ground.terrain, sheet, records)
    for (line, record), (column, row) in zip(records, found, strict=True):
        where, place = f"{sheet.path}, line {line}", f"({record['x']}, {record['y']})"
        if np.isnan(column):
            raise InputError(f"{where}: {place} is outside {extent(ground.terrain)}")
        if not usable[cell := (int(row), int(column))]:
            reason = "lies in terrain.no_sensors" if ground.terrain.valid[cell] else "has no height"
            raise InputError(f"{where}: the cell at {place} {reason}. Move the sensor.")
    return found


def aim_of(sheet: Sheet, line: int, record: dict[str, str]) -> tuple[float, float]:
    azimuth, tilt = (sheet.number(record[name], line, name) for name in ("azimuth_deg", "tilt_deg"))
    if abs(tilt) > 90:
        raise InputError(
            f"{sheet.path}, line {line}: tilt_deg is {tilt:g}. Give -90 (down) to 90 (up)."
        )
    return azimuth % 360, tilt


def numbered(sheet: Sheet, records: Records, column: str) -> list[int] | None:
    """A column of whole numbers, or None if it is absent or empty."""
    if not any(record[column] for _, record in records):
        return None
    numbers = [sheet.number(record[column], line, column) for line, record in records]
    for (line, record), number in zip(records, numbers, strict=True):
        if not number.is_integer():
            raise InputError(
                f"{sheet.path}, line {line}: {column} is {record[column]}. Give a whole number."
            )
    return list(map(int, numbers))


def in_file(terrain: Terrain, position: np.ndarray) -> list[list[float]]:
    """The x and y of [n, 2] columns and rows, without the digits that are only rounding."""
    return [[float(f"{v:.13g}") for v in axis] for axis in geodesy.to_file(terrain, *position.T)]
