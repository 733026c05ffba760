"""Names for sites that the user has not named. They follow from the place alone."""

import hashlib
import re
from functools import lru_cache

import numpy as np

from jaxdpcc.sensors.siting.spec import SitingSpec
from jaxdpcc.terrain import geodesy

# Without vowels, a name spells no word and no month, which a spreadsheet would take for a date.
_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"
_SYMBOLS = _LETTERS + "23456789"


def is_code(name: str) -> bool:
    """Tell whether a name has the form of a place's."""
    return bool(re.fullmatch(f"[{_LETTERS}][{_SYMBOLS}]{{2}}-[{_SYMBOLS}]{{3}}", name))


def place_names(spec: SitingSpec, position: np.ndarray) -> np.ndarray:
    """Return a name such as KQ7-M2D for each column and row, by the file's own coordinates."""
    x, y = geodesy.to_file(spec.terrain, position[:, 0], position[:, 1])
    digits = 6 if geodesy.full_turn(geodesy.file_crs(spec.terrain)) else 2

    # The nudge keeps a place that lies halfway between two digits from rounding either way.
    whole = np.round(np.column_stack([x, y]) * 10**digits + 0.0137).astype(np.int64)
    return np.array([_code(*place) for place in whole.tolist()], object)


@lru_cache(1 << 14)
def _code(x: int, y: int) -> str:
    first, *rest = hashlib.sha256(f"{x} {y}".encode()).digest()[:6]
    name = _LETTERS[first % len(_LETTERS)] + "".join(_SYMBOLS[k % len(_SYMBOLS)] for k in rest)
    return f"{name[:3]}-{name[3:]}"


def site_names(spec: SitingSpec, layout: np.ndarray) -> np.ndarray:
    """Return the name of each sensor's site: the user's, or else that of its place."""
    names = spec.names_in(layout)
    if (unnamed := names == "").any():
        names[unnamed] = place_names(spec, layout[unnamed])
    return names
