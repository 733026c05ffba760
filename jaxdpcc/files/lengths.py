"""Units of length and of angle, as people spell them."""

import functools
import re

_DEGREES = r"°|º|deg(rees?)?(_?(east|north|[en]))?"
# Only these count as a unit in a table, where any other word may be a name.
UNIT = (
    r"[kcmd]?m|(kilo|centi|milli|deci)?met(er|re)s?|(us[ _-]?)?(ft|f(oo|ee)t)|mi(les?)?|yd|yards?"
    rf"|m?rad(ians?)?|gon|{_DEGREES}"
)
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
    from pyproj.database import get_units_map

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


def is_unit(text: str) -> bool:
    return bool(re.fullmatch(UNIT, text.strip("[]() ."), re.IGNORECASE))


def split_unit(text: str) -> tuple[str, str]:
    """Return a cell's number and the unit after it, which may be empty."""
    found = not text[-1:].isdigit() and re.fullmatch(r"(.*\d\.?)\s*([^\d\s].*)", text)
    return (found[1], found[2].strip("[]() .")) if found and is_unit(found[2]) else (text, "")


def converted(value: float, unit: str, wanted: str) -> float | None:
    """`wanted` is "deg" or a length. Return None if the unit cannot be turned into it."""
    if wanted == "deg" or unit == wanted:
        return value if unit == wanted or re.fullmatch(_DEGREES, unit, re.IGNORECASE) else None
    given, theirs = metres_in(unit), metres_in(wanted)
    if not (given and theirs):
        return None
    # Beside a CRS in survey feet, "ft" means those.
    return value if abs(given / theirs - 1) < 1e-5 else value * given / theirs
