"""The sensor table: a CSV or .xlsx file with a row for each sensor."""

from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.files.tables import Columns, format_table, from_text, read_table
from jaxdpcc.sensors.deployment.limits import check_sensor_count
from jaxdpcc.sensors.deployment.spec import RADIO_PER_RANGE, Sensors

_HIGHEST = {"range_m": 1e7, "half_angle_deg": 180, "mast_height_m": 1e5, "radio_range_m": 3e7}


def read_sensors(path: Path, mast_height_m: float, radio_range_m: float | None) -> Sensors:
    """The arguments fill the cells and columns that the table leaves out."""
    units = {column: column.rpartition("_")[2] for column in _HIGHEST}
    optional = "name", "mast_height_m", "radio_range_m"
    sheet, records = read_table(path, Columns(("range_m", "half_angle_deg"), optional, units=units))
    check_sensor_count(len(records))

    def value(
        line: int, record: dict[str, str], column: str, default: float | None = None
    ) -> float:
        if not record[column] and default is not None:
            return default
        number = sheet.number(record[column], line, column)
        may_be_zero = column == "mast_height_m"
        if not 0 <= number <= _HIGHEST[column] or (number == 0 and not may_be_zero):
            raise InputError(
                f"{path}, line {line}: {column} is {record[column]}. Give a number "
                f"{'from' if may_be_zero else 'above'} 0 and up to {_HIGHEST[column]:,.0f}."
            )
        return number

    rows = []
    for line, record in records:
        if record["name"].lower().rstrip(":") in ("total", "totals", "sum", "average", "mean"):
            raise InputError(
                f"{path}, line {line} looks like a summary, not a sensor. Delete or rename it."
            )
        range_m, half_angle = value(line, record, "range_m"), value(line, record, "half_angle_deg")
        radio = value(line, record, "radio_range_m", radio_range_m or RADIO_PER_RANGE * range_m)
        rows.append(
            (range_m, half_angle, value(line, record, "mast_height_m", mast_height_m), radio)
        )
    names = tuple(from_text(record["name"]) or str(k) for k, (_, record) in enumerate(records))
    return Sensors(names, *np.array(rows).T)


def format_sensors(sensors: Sensors) -> str:
    columns = [getattr(sensors, column) for column in _HIGHEST]
    # The name comes last, so that one that starts with # does not turn its row into a comment.
    return format_table([*_HIGHEST, "name"], zip(*columns, sensors.names, strict=True))
