"""The usual spellings of the columns in tables of places."""

import re
from collections.abc import Sequence

_METRES, _DEGREES = r"(_(in_)?(m|met(er|re)s))?", r"(_(in_)?(deg|degrees|dd))?"
_CURRENCY = r"(_(in_)?[a-z]{3}|_euros?|_dollars|_pounds)?"
_AIM = "(azimuth|azim|az|bearing|heading|direction)"
_SPELLINGS = {
    "x": rf"(utm_|point_|coord_)?(x|easting|east)(_?coord(inate)?|_utm)?{_METRES}",
    "y": rf"(utm_|point_|coord_)?(y|northing|north)(_?coord(inate)?|_utm)?{_METRES}",
    "longitude": rf"(gps_|site_|decimal_?)?(longitude|long?|lng)(_e)?{_DEGREES}(_e|_wgs_?84)?",
    "latitude": rf"(gps_|site_|decimal_?)?(latitude|lat)(_n)?{_DEGREES}(_n|_wgs_?84)?",
    "price": rf"(site_?|tower_)?(price|cost)s?{_CURRENCY}",
    "name": r"((site|tower|sensor|camera)_?)?(name|label)|site|tower",
    "type": r"((sensor|camera)_?)?(type|model)",
    "mast_height_m": rf"((mast|tower|pole|antenna)_?height(_agl)?|mast|height_agl|agl){_METRES}",
    "azimuth_deg": rf"(grid_)?{_AIM}{_DEGREES}",
    "true_azimuth_deg": rf"(true_{_AIM}|{_AIM}_true){_DEGREES}",
    "tilt_deg": rf"(tilt|pitch){_DEGREES}",
}
# These may well mean something else, such as the height above the sea.
_GUESSES = {"mast_height_m": rf"height{_METRES}"}
_SHAPEFILE_LETTERS = 10


def column_name(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower().replace("°", "deg")).strip("_")


def understood(cells: Sequence[str], known: Sequence[str]) -> list[str]:
    """A header, with the `known` columns under our names. Our own spelling comes before any other,
    and a usual one before a guess."""
    header, wanted = list(map(column_name, cells)), set(known)
    cut_short = {name: name[:_SHAPEFILE_LETTERS].rstrip("_") for name in wanted if "_" in name[:-1]}
    for spellings in (_SPELLINGS, cut_short, _GUESSES):
        for name in sorted(wanted.intersection(spellings).difference(header)):
            fitting = (k for k, cell in enumerate(header) if re.fullmatch(spellings[name], cell))
            if (at := next(fitting, None)) is not None and header[at] not in wanted:
                header[at] = name
    return header


def is_guess(cell: str, name: str) -> bool:
    return name in _GUESSES and bool(re.fullmatch(_GUESSES[name], column_name(cell)))
