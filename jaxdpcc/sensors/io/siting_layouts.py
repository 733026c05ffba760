"""Tables of sensors with a type: the layouts of a siting problem, and its existing sensors."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError, suggestion
from jaxdpcc.files.sheets import Sheet
from jaxdpcc.files.tables import Records, format_table, from_text
from jaxdpcc.sensors.io import points
from jaxdpcc.sensors.siting.config import MOST_SENSORS
from jaxdpcc.sensors.siting.spec import AZIMUTH, FIELDS, MAST, TILT, TYPE, SitingSpec
from jaxdpcc.terrain.config import MOST_HEIGHT_M

COLUMNS = ("type", "x", "y", "azimuth_deg", "tilt_deg")
# Any table of sites or sensors may have these.
TOWER_COLUMNS = ("name", "mast_height_m")


def read_sensors(
    path: Path, spec: SitingSpec, usable: np.ndarray, may_be_empty: bool = False
) -> tuple[SitingSpec, dict[int, np.ndarray]]:
    """The spec with the file's names, and layouts by their number, which is 0 without a
    `solution` column."""
    if may_be_empty and path.is_file() and path.read_bytes().strip().count(b"\n") == 0:
        return spec, {}
    optional = ("solution", "type", "azimuth_deg", "tilt_deg")
    sheet, records = points.read_points(path, spec.terrain, (), optional, TOWER_COLUMNS)
    solutions = np.array(points.numbered(sheet, records, "solution") or [0] * len(records))
    aims = [_type_and_aim(spec, sheet, line, record) for line, record in records]
    position = points.standing_positions(spec, usable, sheet, records)
    spec, *towers = read_towers(spec, sheet, records)
    sensors = spec.on_towers(np.column_stack([position, aims, *towers]))
    layouts = {k: sensors[solutions == k] for k in dict.fromkeys(solutions.tolist())}
    if (most := max(map(len, layouts.values()))) > MOST_SENSORS:
        raise InputError(
            f"{path} has a layout of {most:,} sensors; the limit is {MOST_SENSORS:,}. Split the "
            "area."
        )
    return spec, layouts


def read_towers(
    spec: SitingSpec, sheet: Sheet, records: Records
) -> tuple[SitingSpec, np.ndarray, np.ndarray]:
    """The spec with these rows' names, each row's mast or NaN, and the number of its name."""
    masts, numbers = [], {name: k for k, name in enumerate(spec.names)}
    for line, record in records:
        given = record["mast_height_m"]
        masts.append(sheet.number(given, line, "mast_height_m") if given else np.nan)
        if given and not 0 <= masts[-1] <= MOST_HEIGHT_M:
            raise InputError(
                f"{sheet.path}, line {line}: mast_height_m is {given}. Give 0 to "
                f"{MOST_HEIGHT_M:,} m above the ground, or leave it empty."
            )
    names = [numbers.setdefault(from_text(record["name"]), len(numbers)) for _, record in records]
    return replace(spec, names=tuple(numbers)), np.array(masts), np.array(names)


def _type_and_aim(
    spec: SitingSpec, sheet: Sheet, line: int, record: dict[str, str]
) -> tuple[float, ...]:
    """The type may be left out if there is one, and an angle if it makes no difference."""
    kinds = spec.config.sensor
    names, name = [kind.name.strip() for kind in kinds], from_text(record["type"])
    if name not in names and (name or len(names) > 1):
        raise InputError(
            f"{sheet.path}, line {line}: the type '{name}' is no [[siting.sensor]]. "
            f"{suggestion(name, names)}"
        )
    kind = kinds[number := names.index(name) if name else 0]
    needed = {"azimuth_deg": kind.horizontal_fov_deg < 360, "tilt_deg": kind.vertical_fov_deg < 180}
    for column in needed:
        if needed[column] and not record[column]:
            raise InputError(
                f"{sheet.path}, line {line}: a '{kind.name}' is aimed. Give its {column}."
            )
    return number + 1, *points.aim_of(
        sheet, line, {column: record[column] or "0" for column in needed}
    )


def sensor_columns(spec: SitingSpec, layout: np.ndarray) -> dict[str, Any]:
    """COLUMNS, and TOWER_COLUMNS where there are towers."""
    x, y = points.in_file(spec.terrain, layout[:, :TYPE])
    kinds, sites = spec.of_types("name", layout).tolist(), spec.sites
    columns = dict(zip(COLUMNS, (kinds, x, y, layout[:, AZIMUTH], layout[:, TILT]), strict=True))
    if spec.has_towers(layout) or (sites and sites.has_towers):
        columns |= zip(TOWER_COLUMNS, (spec.names_in(layout), layout[:, MAST]), strict=True)
    return columns


def format_layouts(spec: SitingSpec, layouts: dict[int, np.ndarray]) -> str:
    numbers = [(solution, k) for solution, layout in layouts.items() for k in range(len(layout))]
    columns = sensor_columns(spec, np.vstack([no_sensors(), *layouts.values()]))
    rows = zip(numbers, *columns.values(), strict=True)
    return format_table(("solution", "sensor", *columns), ((*k, *row) for k, *row in rows))


def no_sensors() -> np.ndarray:
    return np.empty((0, FIELDS))
