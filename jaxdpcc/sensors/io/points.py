"""Rows with a place: a table with x and y or longitude and latitude, or a layer of points."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import InputWarning, listed, warn
from jaxdpcc.files.columns import column_name, understood
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.files.sheets import Sheet
from jaxdpcc.files.tables import Columns, Records, read_table, table_of
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.io.coordinates import DEGREES, extent, from_degrees, on_grid
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.config import MOST_HEIGHT_M
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import vectors
from jaxdpcc.terrain.io.raster import sampled

_STAND_INS = {"x": "longitude", "y": "latitude", "azimuth_deg": "true_azimuth_deg"}
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|average|mean):?", re.IGNORECASE)
# Two azimuths of one sensor that differ by less than this, in degrees, are the same.
_SAME_AZIMUTH = 0.1
_KML_FIELDS = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon", "id")
# A point that lies up to so far below our ground lies on that of its own program.
_SUNK_M = 30
_SURVEY_ERROR_M, _LOW_GROUND_M, _TALLEST_MAST_M = 3, 60, 650


class Points(NamedTuple):
    sheet: Sheet
    records: Records
    exact: np.ndarray  # [rows, 2] columns and rows on the grid, or beyond it
    position: np.ndarray  # the same as the model holds them; NaN outside the grid
    foreign: np.ndarray  # whether a place came in degrees, or in another CRS than the terrain's

    def named(self, rows: np.ndarray) -> str:
        """Some of the rows, for a message."""
        chosen = (self.records[k] for k in np.flatnonzero(rows))
        return listed(
            [
                self.sheet.where(line) + (f" ({record['name']})" if record.get("name") else "")
                for line, record in chosen
            ]
        )


def read_points(
    path: Path,
    terrain: Terrain,
    required: Sequence[str],
    optional: Sequence[str],
    lenient: Sequence[str] = (),
    takes_others: bool = False,
) -> Points:
    """x and y are in the terrain file's coordinates. `lenient` columns are optional too."""
    (file, layer), crs = file_and_part(path), geodesy.file_crs(terrain)
    names = *required, *optional, *lenient
    names += ("true_azimuth_deg",) if "azimuth_deg" in names else ()
    units = {name: name.rpartition("_")[2] for name in names if name.endswith(("_deg", "_m"))}
    metres = geodesy.unit_factor(crs) if crs else 1
    length = {1.0: "m", 1000.0: "km"}.get(metres, "ft" if metres == 0.3048 else "us-ft")
    units |= dict.fromkeys("xy", "deg" if geodesy.full_turn(crs) else length)
    units |= dict.fromkeys(DEGREES, "deg")
    stand_ins = {name: other for name, other in _STAND_INS.items() if other in units}
    columns = Columns(
        ("x", "y", *required), optional, lenient, units, stand_ins, True, takes_others
    )
    if vectors.is_vector(file):
        found = vectors.read_features(file, layer, "Point", terrain)
        sheet = _as_sheet(path, found, terrain, "mast_height_m" in names)
        records, foreign = (
            table_of(sheet, columns),
            not geodesy.same(found.crs, crs) or bool(geodesy.full_turn(crs) and terrain.file_crs),
        )
    else:
        (sheet, records), foreign = read_table(path, columns), False
    records = _without_summaries(sheet, records)
    exact, in_degrees = _places(terrain, sheet, records)
    return Points(sheet, records, exact, on_grid(terrain, exact), in_degrees | foreign)


def _as_sheet(path: Path, found: vectors.Features, terrain: Terrain, has_masts: bool) -> Sheet:
    """Fields that only repeat a point's x or y are left out."""
    x, y = np.array([[point.x, point.y] for point in found.shapes]).T
    place = dict(
        zip("xy", geodesy.transformed(x, y, found.crs, geodesy.file_crs(terrain)), strict=True)
    )
    columns: dict[str, Any] = dict(place)
    fields = dict(found.fields)
    if (modes := fields.get("altitudeMode")) is not None:
        fields = {name: values for name, values in fields.items() if name not in _KML_FIELDS}
        has_own = "mast_height_m" in understood(list(fields), ["mast_height_m"])
        if has_masts and not has_own:
            ground = sampled(terrain.heights, *geodesy.to_grid(terrain, x, y, found.crs), np.nan)
            base = np.select(
                [modes == "relativeToGround", modes == "absolute"], [0, ground], np.nan
            )
            # An altitude of 0 is what programs write when they know none.
            masts = np.where(found.altitudes == 0, np.nan, found.altitudes - base).round(2)
            fields["mast_height_m"] = np.where((masts < 0) & (masts > -_SUNK_M), np.nan, masts)
    for name, values in fields.items():
        if (axis := understood([name], "xy")[0]) not in place:
            columns[name] = values
        elif values.dtype.kind not in "fi" or not np.allclose(values, place[axis], rtol=1e-6):
            columns[f"{name} (the field)"] = values
    cells = map(vectors.as_texts, columns.values())
    rows = zip(found.numbers.tolist(), map(list, zip(*cells, strict=True)), strict=True)
    return Sheet(path, [(0, list(columns)), *rows], row_name="feature")


def _without_summaries(sheet: Sheet, records: Records) -> Records:
    """Totals have no place, or the sum of all. A first row of words explains the columns."""

    def sums_up(record: dict[str, str]) -> bool:
        name = "y" if record["y"] else "latitude"
        if len(records) < 3 or record is not records[-1][1]:
            return False
        try:
            *others, last = (float(row[name].replace(",", ".")) for _, row in records)
        except ValueError:
            return False
        return bool(np.isclose(sum(others), last))

    def is_summary(record: dict[str, str], first: bool) -> bool:
        place = [record[name] for name in (*"xy", *DEGREES)]
        if sum(
            bool(re.match(r"[NSEW ]*[-+\u2212]?\.?\d", cell)) for cell in place
        ) >= 2 and not sums_up(record):
            return False
        return any(map(_SUMMARY.fullmatch, record.values())) or (
            first and any(place) and not re.search(r"^[-+]?\d", "\n".join(record.values()), re.M)
        )

    skipped = {line for k, (line, record) in enumerate(records) if is_summary(record, k == 0)}
    if len(skipped) == len(records):
        return records  # whose numbers are then refused
    if skipped:
        lines = listed([sheet.where(line) for line in sorted(skipped)])
        warn(InputWarning, f"{sheet.path.name}, {lines}: left out as a row of units or totals.")
    return [(line, record) for line, record in records if line not in skipped]


def _places(terrain: Terrain, sheet: Sheet, records: Records) -> tuple[np.ndarray, np.ndarray]:
    """Columns and rows, and which of them came from degrees. x and y come before those."""
    plain, angles = np.full((2, len(records), 2), np.nan)
    for k, (line, record) in enumerate(records):
        has_degrees = any(record[name] for name in DEGREES)
        if record["x"] or record["y"] or not has_degrees:
            plain[k] = [sheet.number(record[axis], line, axis) for axis in "xy"]
        if has_degrees:
            angles[k] = [sheet.degrees(record[name], line, name) for name in DEGREES]
    found = np.column_stack(
        geodesy.to_grid(terrain, plain[:, 0], plain[:, 1], geodesy.file_crs(terrain))
    )
    in_degrees, has_degrees = np.isnan(plain[:, 0]), np.isfinite(angles[:, 0])
    if not has_degrees.any() or not (in_degrees.any() or geodesy.is_placed(terrain.crs)):
        if has_degrees.any():
            warn(
                InputWarning,
                f"{sheet.path.name}: longitude and latitude are not used, as the terrain "
                "has no CRS.",
            )
        return found, in_degrees
    others = from_degrees(terrain, angles[:, 0], angles[:, 1], f"{sheet.path} gives")
    if (apart := np.abs(others - found).max(axis=1) > 0.5).any():
        lines = listed([sheet.where(records[k][0]) for k in np.flatnonzero(apart)])
        stale = f"{sheet.path.name}, {lines}: longitude and latitude name another place"
        if sheet.row_name != "feature":
            raise InputError(f"{stale} than x and y. Remove the columns that are out of date.")
        warn(InputWarning, f"{stale}, and the point itself is used.")
    return np.where(in_degrees[:, None], others, found), in_degrees


def check_standing(ground: Ground, points: Points, anywhere: bool = False) -> None:
    """Sensors must be on the terrain, and in an allowed place unless any will do."""
    outside = np.isnan(points.position[:, 0])
    column, row = np.nan_to_num(points.position).astype(int).T
    has_height = ground.terrain.valid[row, column]
    barred = np.zeros_like(outside) if anywhere else ground.bars(points.exact, points.position)
    for k in np.flatnonzero(outside | ~has_height | barred)[:1]:
        line, record = points.records[k]
        place = ", ".join(record[name] for name in ("xy" if record["x"] else DEGREES))
        where = f"{points.sheet.path}, {points.sheet.where(line)}: ({place})"
        if outside[k]:
            raise InputError(f"{where} is outside {extent(ground.terrain)}")
        reason = (
            "lies in terrain.no_sensors"
            if ground.terrain.dry[row[k], column[k]]
            else "is under water"
        )
        if ground.is_steep(row, column)[k]:
            reason = "is on ground steeper than terrain.most_slope_deg"
        reason = reason if has_height[k] else "has no height"
        raise InputError(f"{where} {reason}. Move the sensor.")


def heights_above_ground(terrain: Terrain, found: Points) -> np.ndarray:
    """Return each row's `mast_height_m`, or NaN. Values that may be heights above the sea are
    refused, unless their title rules that out."""
    sheet, title = found.sheet, found.sheet.titles.get("mast_height_m", "")
    texts = [(line, record.get("mast_height_m")) for line, record in found.records]
    heights = np.array(
        [sheet.number(t, line, "mast_height_m") if t else np.nan for line, t in texts]
    )
    for k in np.flatnonzero((heights < 0) | (heights > MOST_HEIGHT_M))[:1]:
        raise InputError(
            f"{sheet.path}, {sheet.where(texts[k][0])}: {title} is {texts[k][1]}. Give 0 to "
            f"{MOST_HEIGHT_M:,} m above the ground, or leave it empty."
        )
    given = np.isfinite(heights + found.position[:, 0])
    if not given.any() or re.search("^(mast|target)_height_m$|agl|ground", column_name(title)):
        return heights
    ground = terrain.heights[tuple(found.position[given, ::-1].astype(int).T)]
    # On low ground, a column that names a tower is believed.
    lowest = _SURVEY_ERROR_M if column_name(title).startswith("height") else _LOW_GROUND_M
    could_be = not (heights[given] < ground - 5 * _SURVEY_ERROR_M).any() and (ground > lowest).any()
    if could_be or heights[given].max() > _TALLEST_MAST_M:
        raise InputError(
            f"{sheet.path}: the column '{title}' may hold heights above the sea. Give the "
            "heights above the ground, and call that column mast_height_m."
        )
    return heights


def aims(terrain: Terrain, points: Points, turns: np.ndarray) -> np.ndarray:
    """[rows, 2] azimuths from the grid's north and tilts, with NaN for those that are blank.
    `turns` marks the sensors whose azimuth makes a difference."""
    sheet, names = points.sheet, ("azimuth_deg", "true_azimuth_deg", "tilt_deg")
    azimuth, true, tilt = np.array(
        [
            [sheet.number(record[n], line, n) if record[n] else np.nan for n in names]
            for line, record in points.records
        ]
    ).T
    for k in np.flatnonzero(np.abs(tilt) > 90)[:1]:
        raise InputError(
            f"{sheet.path}, {sheet.where(points.records[k][0])}: tilt_deg is {tilt[k]:g}. Give -90 "
            "(down) to 90 (up)."
        )
    if not geodesy.is_placed(terrain.crs):
        if np.isfinite(true).any():
            raise InputError(
                f"{sheet.path} gives true_azimuth_deg, but the terrain has no CRS. Set "
                "terrain.crs, or give azimuth_deg."
            )
        return np.column_stack([azimuth % 360, tilt])
    column, row = points.position.T
    # Only our own name for the column, beside x and y, says that it goes by the analysed grid.
    title = column_name(sheet.titles.get("azimuth_deg", ""))
    is_true = points.foreign | bool(terrain.file_crs and title != "azimuth_deg")
    is_true &= np.isnan(true) & (not title.startswith("grid"))
    true, azimuth = np.where(is_true, azimuth, true), np.where(is_true, np.nan, azimuth)
    meant = geodesy.true_azimuth(terrain, column, row, np.nan_to_num(azimuth))
    if (
        both := turns
        & np.isfinite(azimuth)
        & (np.abs((meant - true + 180) % 360 - 180) > _SAME_AZIMUTH)
    ).any():
        raise InputError(
            f"{sheet.path}, {points.named(both)}: azimuth_deg and true_azimuth_deg are different "
            "directions. Remove the column that is out of date."
        )
    turned = geodesy.grid_azimuth(terrain, column, row, np.nan_to_num(true))
    azimuth = np.where(np.isnan(azimuth) & np.isfinite(true), turned, azimuth)
    return np.column_stack([azimuth % 360, tilt])


def numbered(points: Points, column: str) -> list[int] | None:
    """A column of whole numbers, or None if it is absent or empty."""
    sheet, records = points.sheet, points.records
    if not any(record[column] for _, record in records):
        return None
    numbers = [sheet.number(record[column], line, column) for line, record in records]
    for (line, record), number in zip(records, numbers, strict=True):
        if not number.is_integer():
            raise InputError(
                f"{sheet.path}, {sheet.where(line)}: {column} is {record[column]}. Give a whole "
                "number."
            )
    return list(map(int, numbers))
