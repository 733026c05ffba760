"""From a file's values to heights in metres."""

from typing import Any

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import note
from jaxdpcc.files.lengths import metres_in
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.io.raster import Raster


def height_factor(raster: Raster, name: str, unit: str | None, depth: bool | None) -> float:
    """What the values must be multiplied by. `unit` and `depth` overrule the file."""
    vertical = _vertical_axis(raster)
    if depth is None and (depth := raster.depth or bool(vertical and vertical.direction == "down")):
        note(
            f"{name} holds depths, so they are negated. If they are heights, set terrain.depth = "
            "false."
        )
    factor = metres_in(unit or "") or stated_factor(raster)
    return (factor or _assumed(raster, name)) * (-1 if depth else 1)


def stated_factor(raster: Raster) -> float | None:
    """Return the metres in the unit of height that the file names, if it names one."""
    vertical = _vertical_axis(raster)
    return metres_in(raster.unit or "") or (vertical and vertical.unit_conversion_factor)


def _vertical_axis(raster: Raster) -> Any:
    axes = geodesy.parsed(raster.crs).axis_info if raster.crs else []
    return next((axis for axis in axes if axis.direction in ("up", "down")), None)


def _assumed(raster: Raster, name: str) -> float:
    fact = f"{name} gives no height unit"
    if raster.unit and raster.unit.lower() not in ("unknown", "none", "1"):
        raise InputError(
            f"{name} gives its heights in '{raster.unit}', which is no known length. Set "
            "terrain.height_unit."
        )
    if raster.crs and abs(geodesy.unit_factor(raster.crs) - 0.3048) < 1e-3:
        note(
            f"{fact}. Its coordinates are in feet, so heights are taken as feet too. If they are "
            'metres, set terrain.height_unit = "m".'
        )
        return geodesy.unit_factor(raster.crs)
    note(f'{fact}, so metres are assumed. For feet, set terrain.height_unit = "ft".')
    return 1.0
