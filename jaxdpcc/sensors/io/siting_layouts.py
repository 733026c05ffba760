"""Tables of sensors with a type: the layouts of a siting problem, and its existing sensors."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from jaxdpcc.core.errors import InputError, suggestion
from jaxdpcc.files.tables import format_table, from_text
from jaxdpcc.sensors.io import coordinates, points
from jaxdpcc.sensors.siting.config import MOST_SENSORS
from jaxdpcc.sensors.siting.names import site_names
from jaxdpcc.sensors.siting.spec import AZIMUTH, MAST, TILT, TYPE, SitingSpec, no_sensors

COLUMNS = ("type", "x", "y", "azimuth_deg", "tilt_deg")
# Any table of sites or sensors may have these.
TOWER_COLUMNS = ("name", "mast_height_m")


def read_sensors(
    path: Path, spec: SitingSpec, may_be_empty: bool = False, anywhere: bool = False
) -> tuple[SitingSpec, dict[int, np.ndarray]]:
    """The spec with the file's names, and layouts by their number, which is 0 without a
    `solution` column. Sensors that exist may stand `anywhere`."""
    if may_be_empty and path.is_file() and path.read_bytes().strip().count(b"\n") == 0:
        return spec, {}
    optional = ("solution", "type", "azimuth_deg", "tilt_deg")
    found = points.read_points(path, spec.terrain, (), optional, (*TOWER_COLUMNS, "sensor"))
    solutions = np.array(points.numbered(found, "solution") or [0] * len(found.records))
    points.check_standing(spec, found, anywhere)
    aims = _types_and_aims(spec, found)
    spec, *towers = read_towers(spec, found)
    sensors = spec.on_towers(np.column_stack([found.position, aims, *towers]))
    layouts = {k: sensors[solutions == k] for k in dict.fromkeys(solutions.tolist())}
    if (most := max(map(len, layouts.values()))) > MOST_SENSORS:
        raise InputError(
            f"{path} has a layout of {most:,} sensors; the limit is {MOST_SENSORS:,}. Split the "
            "area."
        )
    return spec, layouts


def read_towers(
    spec: SitingSpec, found: points.Points
) -> tuple[SitingSpec, np.ndarray, np.ndarray]:
    """The spec with these rows' names, each row's mast or NaN, and the number of its name."""
    numbers = {name: k for k, name in enumerate(spec.names)}
    names = [numbers.setdefault(from_text(row["name"]), len(numbers)) for _, row in found.records]
    masts = points.heights_above_ground(spec.terrain, found)
    return replace(spec, names=tuple(numbers)), masts, np.array(names)


def _types_and_aims(spec: SitingSpec, found: points.Points) -> np.ndarray:
    """The type may be left out if there is one, and an angle if it makes no difference."""
    kinds, sheet, numbers = spec.config.sensor, found.sheet, []
    names = [normalize("NFC", kind.name.strip()) for kind in kinds]
    for line, record in found.records:
        name = normalize("NFC", from_text(record["type"]))
        if name not in names and sheet.path.suffix.lower() == ".gpx":  # which has types of its own
            name = ""
        if name not in names and (name or len(names) > 1):
            raise InputError(
                f"{sheet.path}, {sheet.where(line)}: the type '{name}' is no [[siting.sensor]]. "
                f"{suggestion(name, names)}"
            )
        numbers.append(names.index(name) if name else 0)
    needed = np.array([(k.horizontal_fov_deg < 360, k.vertical_fov_deg < 180) for k in kinds])
    aims = points.aims(spec.terrain, found, needed[numbers, 0])
    for row, angle in np.argwhere(needed[numbers] & np.isnan(aims))[:1]:
        raise InputError(
            f"{sheet.path}, {sheet.where(found.records[row][0])}: a '{names[numbers[row]]}' is "
            f"aimed. Give its {COLUMNS[3 + angle]}."
        )
    return np.column_stack([np.add(numbers, 1), np.nan_to_num(aims)])


def sensor_columns(spec: SitingSpec, layout: np.ndarray) -> dict[str, Any]:
    """COLUMNS, and TOWER_COLUMNS where there are towers."""
    x, y = coordinates.in_file(spec.terrain, layout[:, :TYPE])
    kinds, sites = spec.of_types("name", layout).tolist(), spec.sites
    columns = dict(zip(COLUMNS, (kinds, x, y, layout[:, AZIMUTH], layout[:, TILT]), strict=True))
    if spec.has_towers(layout) or (sites and sites.has_towers):
        columns |= zip(TOWER_COLUMNS, (spec.names_in(layout), layout[:, MAST]), strict=True)
    return columns


def format_layouts(spec: SitingSpec, layouts: dict[int, np.ndarray]) -> str:
    numbers = [(solution, k) for solution, layout in layouts.items() for k in range(len(layout))]
    columns = sensor_columns(spec, sensors := np.vstack([no_sensors(), *layouts.values()]))
    columns |= coordinates.on_globe(spec.terrain, sensors[:, :TYPE], sensors[:, AZIMUTH])
    columns["name"] = site_names(spec, sensors)
    rows = zip(numbers, *columns.values(), strict=True)
    return format_table(("solution", "sensor", *columns), ((*k, *row) for k, *row in rows))


def format_sensors(spec: SitingSpec, layout: np.ndarray) -> str:
    """Return a table that `read_sensors` reads as this layout."""
    columns = sensor_columns(spec, layout)
    # The type comes last, so that one that starts with # does not make its row a comment.
    columns["type"] = columns.pop("type")
    return format_table(columns, zip(*columns.values(), strict=True))
