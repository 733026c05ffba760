"""From a file's values to heights in metres."""

from functools import partial

from jaxdpcc.core.messages import InputWarning, note, warn
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.io.raster import Raster
from jaxdpcc.terrain.lengths import metres_in


def height_factor(raster: Raster, name: str, unit: str | None, depth: bool | None) -> float:
    """What the values must be multiplied by. `unit` and `depth` overrule the file."""
    axes = geodesy.parsed(raster.crs).axis_info if raster.crs else []
    vertical = next((axis for axis in axes if axis.direction in ("up", "down")), None)
    if depth is None and (depth := raster.depth or bool(vertical and vertical.direction == "down")):
        note(
            f"{name} holds depths, so they are negated. If they are heights, set terrain.depth = "
            "false."
        )
    factor = metres_in(unit or raster.unit or "") or (vertical and vertical.unit_conversion_factor)
    return (factor or _assumed(raster, name)) * (-1 if depth else 1)


def _assumed(raster: Raster, name: str) -> float:
    fact, tell = f"{name} gives no height unit", note
    if raster.unit:
        fact = f"{name} gives its heights in '{raster.unit}', which is no known length"
        tell = partial(warn, InputWarning)
    if raster.crs and abs(geodesy.unit_factor(raster.crs) - 0.3048) < 1e-3:
        tell(
            f"{fact}. Its coordinates are in feet, so heights are taken as feet too. If they are "
            'metres, set terrain.height_unit = "m".'
        )
        return geodesy.unit_factor(raster.crs)
    tell(f'{fact}, so metres are assumed. For feet, set terrain.height_unit = "ft".')
    return 1.0
