"""The usual spellings of the columns in tables of places."""

import re
from collections.abc import Sequence

from jaxdpcc.core.errors import InputError
from jaxdpcc.files.lengths import UNIT

_METRES, _DEGREES = r"(_(in_)?(m|met(er|re)s))?", r"(_(in_)?(deg|degrees|dd))?"
_CURRENCY = r"(_(in_)?[a-z]{3}|_euros?|_dollars|_pounds)?"
_AIM = "(azimuth|azim|az|bearing|heading|direction)"
_RAISED = "(mast|tower|pole|antenna|target|node)"
_SPELLINGS = {
    "x": rf"(utm_|point_|coord_)?(x|easting|east)(_?coord(inate)?|_utm)?{_METRES}",
    "y": rf"(utm_|point_|coord_)?(y|northing|north)(_?coord(inate)?|_utm)?{_METRES}",
    "longitude": rf"(gps_|site_|decimal_?)?(longitude|long?|lng)(_e)?{_DEGREES}(_e|_wgs_?84)?",
    "latitude": rf"(gps_|site_|decimal_?)?(latitude|lat)(_n)?{_DEGREES}(_n|_wgs_?84)?",
    "price": rf"(site_?|tower_)?(price|cost)s?{_CURRENCY}",
    "name": r"((site|tower|sensor|camera|target|node|zone)_?)?(name|label)|site|tower",
    "type": r"((sensor|camera)_?)?(type|model)",
    "mast_height_m": rf"(({_RAISED}_?)?height(_agl)?|mast|agl){_METRES}",
    "azimuth_deg": rf"(grid_)?{_AIM}{_DEGREES}",
    "true_azimuth_deg": rf"(true_{_AIM}|{_AIM}_true){_DEGREES}",
    "tilt_deg": rf"(tilt|pitch){_DEGREES}",
    "z": rf"(z|elev(ation)?|height|alt(itude)?){_METRES}",
}
_SHAPEFILE_LETTERS = 10
_NUMBERING = r"|index|row|no|nr|number|unnamed_\d+|field_1|(.*_|f|o|g|object|point)?id"


def column_name(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower().replace("°", "deg")).strip("_")


def understood(cells: Sequence[str], known: Sequence[str]) -> list[str]:
    """A header, with the `known` columns under our names. Our own spelling comes first."""
    header, wanted = list(map(column_name, cells)), set(known)
    if not wanted:
        return header
    cut_short = {name: name[:_SHAPEFILE_LETTERS].rstrip("_") for name in wanted if "_" in name[:-1]}
    for spellings in (_SPELLINGS, cut_short):
        for name in sorted(wanted.intersection(spellings).difference(header)):
            fitting = (k for k, cell in enumerate(header) if re.fullmatch(spellings[name], cell))
            at = min(fitting, key=lambda k: header[k].startswith("height"), default=None)
            if at is not None and header[at] not in wanted:
                header[at] = name
    return header


def in_metres(title: str) -> tuple[str, str]:
    """Return a column's title as if its length were in metres, and the unit that it names."""
    found = re.fullmatch(rf"(.+?)_(?:in_)?({UNIT})", column_name(title))
    if not found or re.match("deg|m?rad|gon", found[2]):
        return title, ""
    return f"{found[1]}_m", found[2]


def value_column(titles: dict[str, str], wanted: object, path: object, key: str) -> str | None:
    """Choose the column of values among these, if there is one. Any that numbers the rows is none,
    and `key` is the setting with which the user names the `wanted` one."""
    names = {own: column_name(title) for own, title in titles.items()}
    fitting = [own for own, name in names.items() if not re.fullmatch(_NUMBERING, name)]
    if wanted is not None:
        fitting = [own for own, name in names.items() if name == column_name(str(wanted))]
    if len(fitting) > 1 or (wanted is not None and not fitting):
        found = ", ".join(titles.values()) or "(none)"
        raise InputError(f"{path} has the columns of numbers {found}. Name one {key}.")
    return fitting[0] if fitting else None
