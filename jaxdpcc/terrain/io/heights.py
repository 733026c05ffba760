"""From a file's values to heights in metres."""

import functools
import re

from pyproj.database import get_units_map

from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.io.raster import Raster

_SPELLINGS = (
    ("meter", "metre"),
    ("feet", "foot"),
    ("inches", "inch"),
    (r"^(foot|ft) ?(us|survey).*|^(us )?survey (foot|ft)|^us foot", "us survey foot"),
    (r"^(international foot|foot international|intl foot)", "foot"),
    (r" ?\(?\b(above|below|[ab]\.?m?\.?s\.?l|msl)\b.*|(?<=^m)[ab]m?sl$", ""),
)


@functools.cache
def _known_units() -> dict[str, float]:
    units = get_units_map(category="linear").values()
    names = {unit.proj_short_name: unit.conv_factor for unit in units if unit.proj_short_name}
    names |= {unit.name: unit.conv_factor for unit in units}
    return {_plain(name): factor for name, factor in names.items()}


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name.lower()).strip()


def metres_in(unit: str) -> float | None:
    """For any unit of length that PROJ knows, as people spell it."""
    name = _plain(unit)
    for pattern, replacement in _SPELLINGS:
        name = re.sub(pattern, replacement, name)
    return _known_units().get(name) or _known_units().get(
        name.removesuffix("s") if len(name) > 3 else ""
    )


def height_factor(
    raster: Raster, name: str, unit: str | None, depth: bool | None, notes: list[str]
) -> float:
    """What the values must be multiplied by. `unit` and `depth` overrule the file."""
    axes = geodesy.parsed(raster.crs).axis_info if raster.crs else []
    vertical = next((axis for axis in axes if axis.direction in ("up", "down")), None)
    if depth is None and (depth := raster.depth or bool(vertical and vertical.direction == "down")):
        notes.append(
            f"{name} holds depths, so they are negated. If they are heights, set terrain.depth = "
            "false."
        )
    factor = metres_in(unit or raster.unit or "") or (vertical and vertical.unit_conversion_factor)
    return (factor or _assumed(raster, name, notes)) * (-1 if depth else 1)


def _assumed(raster: Raster, name: str, notes: list[str]) -> float:
    fact = f"{name} gives no height unit"
    if raster.unit:
        fact = f"Warning: {name} gives its heights in '{raster.unit}', which is no known length"
    if raster.crs and abs(geodesy.unit_factor(raster.crs) - 0.3048) < 1e-3:
        notes.append(
            f"{fact}. Its coordinates are in feet, so heights are taken as feet too. If they are "
            'metres, set terrain.height_unit = "m".'
        )
        return geodesy.unit_factor(raster.crs)
    notes.append(f'{fact}, so metres are assumed. For feet, set terrain.height_unit = "ft".')
    return 1.0
