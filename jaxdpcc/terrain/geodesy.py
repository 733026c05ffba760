"""From a file's units to metres."""

import math
import re

from rasterio.crs import CRS
from rasterio.warp import transform as reproject_points

from jaxdpcc.core.errors import InputError

METRES_PER = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014  # WGS 84


def _per_degree(latitude: float) -> tuple[float, float]:
    w = 1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(latitude)) ** 2
    across = math.radians(_EQUATOR_M / math.sqrt(w))
    return across * math.cos(math.radians(latitude)), across * (1 - _ECCENTRICITY_SQUARED) / w


def metres_per_unit(crs: CRS, x: float, y: float) -> tuple[float, float]:
    """The ground length of one unit of x and of y, at a point."""
    factor = crs.units_factor[1]
    if crs.is_geographic:
        degrees = math.degrees(factor)
        if abs(y * degrees) >= 90:
            raise InputError(
                f"The terrain's CRS is in degrees, but its y is {y:g}. Set terrain.crs to the "
                "right one."
            )
        east, north = _per_degree(y * degrees)
        return east * degrees, north * degrees
    if not crs.is_projected:
        return factor, factor
    (lon, *lons), (lat, *lats) = reproject_points(crs, "EPSG:4326", [x, x + 1, x], [y, y, y + 1])
    east, north = _per_degree(lat)
    along_x, along_y = (
        math.hypot((a - lon) * east, (b - lat) * north) for a, b in zip(lons, lats, strict=True)
    )
    # Survey projections are true to a part in a thousand. Web Mercator and the like are far off.
    distorted = max(abs(along_x / factor - 1), abs(along_y / factor - 1)) > 0.01
    return (along_x, along_y) if distorted else (factor, factor)


def stated_height_unit(band_unit: str | None, crs: CRS | None) -> float | None:
    """Metres per unit of height, if the band or a vertical CRS says."""
    name = (band_unit or "").strip().lower()
    if re.search(r"f(oo|ee)?t", name):
        return METRES_PER["us-ft" if "us" in name else "ft"]
    metric = {
        "m": 1.0,
        "met": 1.0,
        "cm": 0.01,
        "cen": 0.01,
        "dm": 0.1,
        "dec": 0.1,
        "mm": 0.001,
        "mil": 0.001,
    }
    if name[:3] in metric:
        return metric[name[:3]]
    vertical = re.search(r'VERT_CS\[.*?UNIT\["[^"]*",([\d.]+)', crs.to_wkt()) if crs else None
    return float(vertical[1]) if vertical else None
