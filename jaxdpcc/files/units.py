"""Units as people write them in tables: after a number, or in a row below the header."""

import functools
import re

_SPELLINGS = {
    "m": r"m|met(er|re)s?",
    "deg": r"°|º|deg(rees?)?(_?(east|north|[en]))?",
    "ft": r"(us[ -]?)?(ft|f(oo|ee)t)",
    "other": r"[kcmd]m|(kilo|centi|milli|deci)met(er|re)s?|mi(les?)?"
    r"|nmi?|yd|yards?|in|m?rad(ians?)?|gon|%",
}


@functools.lru_cache(256)
def unit_named(text: str) -> str | None:
    """'m', 'deg', 'ft' or 'other', if the text is a unit, with or without brackets."""
    plain = text.strip("[]() .").lower()
    return next(
        (unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, plain)), None
    )


def split_unit(text: str) -> tuple[str, str]:
    """A cell's number and the unit after it, which may be empty."""
    found = re.fullmatch(r"(.*\d\.?)\s*([^\d\s].*)", text)
    return (found[1], found[2]) if found and unit_named(found[2]) else (text, "")


def is_row_of_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell.strip("[]() -")]
    return bool(given) and all(map(unit_named, given))
