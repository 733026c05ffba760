"""layouts.csv: a row for each sensor of each solution, in the terrain file's coordinates."""

import warnings
from pathlib import Path

import numpy as np
from affine import Affine

from jaxdpcc.core.errors import InputError
from jaxdpcc.deployment.places import nearest_sites
from jaxdpcc.deployment.site import Site
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.files.sheets import Sheet
from jaxdpcc.files.tables import Records, column_name, format_table, read_table, table_of
from jaxdpcc.terrain import geodesy, vectors
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.raster import corners

_POSE = ("x", "y", "azimuth_deg", "tilt_deg")
_NUMBERS = ("solution", "sensor")
_ANGLES = {"azimuth_deg": "deg", "tilt_deg": "deg"}


def standing(site: Site, variables: np.ndarray) -> np.ndarray:
    """[solutions, sensors, 4] poses, with each sensor at the centre of the cell where it stands."""
    rows, columns = site.terrain.heights.shape
    poses = variables.reshape(len(variables), len(site.sensors), 4).copy()
    column, row = (
        poses[..., 0].astype(int).clip(0, columns - 1),
        poses[..., 1].astype(int).clip(0, rows - 1),
    )
    row, column = np.divmod(nearest_sites(site)[row * columns + column], columns)
    azimuth, tilt = poses[..., 2].astype(np.float32), poses[..., 3].astype(np.float32)
    return np.stack([column + 0.5, row + 0.5, azimuth % 360, tilt], axis=-1, dtype=np.float32)


def format_layouts(site: Site, variables: np.ndarray, solutions: list[int] | None = None) -> str:
    rows = []
    for solution, poses in zip(
        solutions or range(len(variables)), standing(site, variables), strict=True
    ):
        x, y = geodesy.to_file(site.terrain, poses[:, 0], poses[:, 1])
        rows += [
            (solution, k, float(f"{x[k]:.13g}"), float(f"{y[k]:.13g}"), *pose[2:])
            for k, pose in enumerate(poses)
        ]
    return format_table(("solution", "sensor", *_POSE), rows)


def read_layouts(path: Path, site: Site) -> tuple[list[int], np.ndarray]:
    """The solutions' numbers and variables. A single layout needs no `solution` column, and
    without a `sensor` column the rows follow the sensors' order."""
    sheet, records = _read_rows(path, site.terrain)
    numbered = {
        column: any(record[column] for _, record in records) for column in ("solution", "sensor")
    }
    layouts: dict[int, dict[int, tuple[float, ...]]] = {}

    def whole(line: int, record: dict[str, str], column: str, default: int) -> int:
        number = sheet.number(record[column], line, column) if numbered[column] else float(default)
        if not number.is_integer():
            raise InputError(
                f"{path}, line {line}: {column} is {record[column]}. Give a whole number."
            )
        return int(number)

    for line, record in records:
        layout = layouts.setdefault(whole(line, record, "solution", 0), {})
        sensor = whole(line, record, "sensor", len(layout))
        if sensor in layout:
            raise InputError(
                f"{path}, line {line}: sensor {sensor} appears twice in its solution. Remove one "
                "row."
            )
        layout[sensor] = _pose(
            site, f"{path}, line {line}", *(sheet.number(record[c], line, c) for c in _POSE)
        )
    n_sensors = len(site.sensors)
    for solution, layout in layouts.items():
        if sorted(layout) not in (list(range(n_sensors)), list(range(1, n_sensors + 1))):
            raise InputError(
                f"{path}: solution {solution} has {len(layout)} sensors, numbered {min(layout)} "
                f"to {max(layout)}, and the config has {n_sensors}. Give one row for each, "
                f"numbered 0 to {n_sensors - 1}."
            )
    poses = [[layout[sensor] for sensor in sorted(layout)] for layout in layouts.values()]
    return list(layouts), np.array(poses, np.float32).reshape(len(layouts), -1)


def _read_rows(path: Path, terrain: Terrain) -> tuple[Sheet, Records]:
    """A table, or a layer of points with the other columns as its fields."""
    (file, layer), crs = file_and_part(path), geodesy.file_crs(terrain)
    if not vectors.is_vector(file):
        metric = not crs or geodesy.unit_factor(crs) == 1
        unit = "deg" if geodesy.full_turn(crs) else "m" if metric else "ft"
        return read_table(path, _POSE, _NUMBERS, _ANGLES | {"x": unit, "y": unit})
    notes: list[str] = []
    points = vectors.read_features(file, layer, "Point", terrain, notes)
    for note in notes:
        warnings.warn(note, stacklevel=1)
    x, y = geodesy.transformed(
        [p.x for p in points.shapes], [p.y for p in points.shapes], points.crs, crs
    )
    # A Shapefile cuts names to ten letters.
    known = {name[:10]: name for name in (*_ANGLES, *_NUMBERS)}
    fields = {known.get(column_name(name)[:10]): values for name, values in points.fields.items()}
    columns = {name: values for name, values in fields.items() if name} | {"x": x, "y": y}
    rows = [
        list(columns),
        *([str(value) for value in row] for row in zip(*columns.values(), strict=True)),
    ]
    sheet = Sheet(path, list(enumerate(rows)), ".", [])
    return sheet, table_of(sheet, _POSE, _NUMBERS, _ANGLES)


def _pose(
    site: Site, where: str, x: float, y: float, azimuth: float, tilt: float
) -> tuple[float, ...]:
    terrain = site.terrain
    position = geodesy.to_grid(terrain, x, y, geodesy.file_crs(terrain))
    if not all(
        -1e-6 <= p <= size + 1e-6
        for p, size in zip(position[::-1], site.allowed.shape, strict=True)
    ):
        xs, ys = geodesy.to_file(terrain, *corners(Affine.identity(), site.allowed.shape))
        raise InputError(
            f"{where}: ({x:.10g}, {y:.10g}) is outside the terrain, which spans x {xs.min():.10g} "
            f"to {xs.max():.10g} and y {ys.min():.10g} to {ys.max():.10g}. Use the terrain file's "
            "own coordinates."
        )
    row, column = (
        min(int(p), size - 1) for p, size in zip(position[::-1], site.allowed.shape, strict=True)
    )
    if not site.allowed[row, column]:
        reason = (
            "lies in terrain.no_sensors" if site.terrain.valid[row, column] else "has no height"
        )
        raise InputError(f"{where}: the cell at ({x:.10g}, {y:.10g}) {reason}. Move the sensor.")
    if abs(tilt) > 90:
        raise InputError(f"{where}: tilt_deg is {tilt:g}. Give -90 (down) to 90 (up).")
    return column + 0.5, row + 0.5, azimuth % 360, tilt
