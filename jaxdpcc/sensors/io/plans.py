"""Tables of sensors with a type: the layouts of a siting problem, and its existing sensors."""

from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError, suggestion
from jaxdpcc.files.sheets import Sheet
from jaxdpcc.files.tables import format_table, from_text
from jaxdpcc.sensors.io import points
from jaxdpcc.sensors.siting.brief import AZIMUTH, BLOCK, TILT, TYPE, Brief
from jaxdpcc.sensors.siting.config import MOST_SENSORS

COLUMNS = ("type", "x", "y", "azimuth_deg", "tilt_deg")


def read_sensors(
    path: Path, brief: Brief, usable: np.ndarray, may_be_empty: bool = False
) -> dict[int, np.ndarray]:
    """Layouts by their number, which is 0 without a `solution` column."""
    if may_be_empty and path.is_file() and path.read_bytes().strip().count(b"\n") == 0:
        return {}
    optional = ("solution", "type", "azimuth_deg", "tilt_deg")
    sheet, records = points.read_points(path, brief.terrain, (), optional)
    solutions = np.array(points.numbered(sheet, records, "solution") or [0] * len(records))
    aims = [_type_and_aim(brief, sheet, line, record) for line, record in records]
    sensors = np.hstack([points.standing_positions(brief, usable, sheet, records), aims])
    layouts = {k: sensors[solutions == k] for k in dict.fromkeys(solutions.tolist())}
    if (most := max(map(len, layouts.values()))) > MOST_SENSORS:
        raise InputError(
            f"{path} has a layout of {most:,} sensors; the limit is {MOST_SENSORS:,}. Split the "
            "area."
        )
    return layouts


def _type_and_aim(
    brief: Brief, sheet: Sheet, line: int, record: dict[str, str]
) -> tuple[float, ...]:
    """The type may be left out if there is one, and an angle if it makes no difference."""
    kinds = brief.config.sensor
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


def sensor_rows(brief: Brief, layout: np.ndarray) -> list[tuple[object, ...]]:
    """In the order of COLUMNS."""
    names = brief.of_types("name", layout).tolist()
    x, y = points.in_file(brief.terrain, layout[:, :TYPE])
    return list(zip(names, x, y, layout[:, AZIMUTH], layout[:, TILT], strict=True))


def format_layouts(brief: Brief, layouts: dict[int, np.ndarray]) -> str:
    rows = [
        (solution, k, *row)
        for solution, layout in layouts.items()
        for k, row in enumerate(sensor_rows(brief, layout))
    ]
    return format_table(("solution", "sensor", *COLUMNS), rows)


def no_sensors() -> np.ndarray:
    return np.empty((0, BLOCK))
