"""Units of length, as people spell them."""

import functools
import re

from pyproj.database import get_units_map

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
