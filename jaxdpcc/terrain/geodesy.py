"""Coordinates and distances. All that is known of a CRS comes from pyproj."""

import functools
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import StereographicConversion
from pyproj.exceptions import CRSError, ProjError

from jaxdpcc.core.errors import InputError
from jaxdpcc.terrain.grid import EARTH_RADIUS_M, Terrain

WGS84 = "EPSG:4326"
# One cell size must describe every cell of a grid to within this share.
TOLERANCE = 0.01
Points = tuple[np.ndarray, np.ndarray]


@functools.cache
def parsed(text: str) -> CRS:
    try:
        return CRS.from_user_input(text)
    except CRSError:
        raise InputError(
            f"'{text[:80]}' is not a known CRS. Set terrain.crs to a code such as 'EPSG:32612'."
        ) from None


def horizontal(text: str) -> str:
    """The CRS without its vertical axis."""
    crs = parsed(text)
    return crs.to_2d().to_wkt() if len(crs.axis_info) > 2 else text


def is_placed(crs: str | None) -> bool:
    """Whether its coordinates can be turned into longitude and latitude."""
    return bool(crs and (parsed(crs).is_geographic or parsed(crs).is_projected))


def unplaced(metres: float) -> str:
    """Return a CRS that says only how long its unit is."""
    return f'LOCAL_CS["local",UNIT["{metres:g} m",{metres!r}],AXIS["X",EAST],AXIS["Y",NORTH]]'


def unit_factor(crs: str) -> float:
    """Metres, or for a geographic CRS radians, in one unit of its coordinates."""
    return parsed(crs).axis_info[0].unit_conversion_factor


def full_turn(crs: str | None) -> float | None:
    """The period of x, if that is a longitude."""
    return round(2 * np.pi / unit_factor(crs), 6) if crs and parsed(crs).is_geographic else None


def wrapped(x: Any, centre: float, crs: str | None) -> Any:
    """The longitudes that are nearest to `centre`; any other x as it is."""
    turn = full_turn(crs)
    return x - turn * np.round((x - centre) / turn) if turn else x


def radius_m(crs: str | None) -> float:
    ellipsoid = parsed(crs).ellipsoid if crs else None
    if not ellipsoid:
        return EARTH_RADIUS_M
    return (2 * ellipsoid.semi_major_metre + ellipsoid.semi_minor_metre) / 3


def geographic(crs: str) -> str:
    """Longitude and latitude on the same datum."""
    base = parsed(crs).geodetic_crs
    assert base
    return (base.source_crs if base.is_derived and base.source_crs else base).to_wkt()


@functools.cache
def _transformer(source: str, target: str) -> Transformer:
    try:
        return Transformer.from_crs(horizontal(source), horizontal(target), always_xy=True)
    except ProjError:
        raise InputError(
            f"Coordinates in '{parsed(source).name}' cannot be turned into "
            f"'{parsed(target).name}'. "
            "Give all files of a site in CRSs of one body, or correct terrain.crs."
        ) from None


def transformed(x: Any, y: Any, source: str | None, target: str | None) -> Points:
    """Easting or longitude comes first, whatever a CRS's own order is. Points that the target
    cannot show become infinite."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    if not source or not target or source == target:
        return x, y
    # pyproj takes an array of one number for a scalar, at which NumPy warns.
    flat = (a.ravel() if a.size > 1 else a.ravel().tolist() for a in (x, y))
    found = _transformer(source, target).transform(*flat)
    return np.reshape(found[0], x.shape), np.reshape(found[1], x.shape)


def file_crs(terrain: Terrain) -> str | None:
    return terrain.file_crs or terrain.crs


def on_earth(terrain: Terrain) -> bool:
    """Whether its coordinates can be turned into WGS 84."""
    return is_placed(terrain.crs) and abs(radius_m(terrain.crs) / EARTH_RADIUS_M - 1) < 0.01


def to_file(terrain: Terrain, column: Any, row: Any) -> Points:
    """The terrain file's coordinates of grid positions."""
    return transformed(*terrain.to_map(column, row), terrain.crs, terrain.file_crs)


def to_grid(terrain: Terrain, x: Any, y: Any, crs: str | None) -> Points:
    """The columns and rows of coordinates in any CRS."""
    x, y = transformed(x, y, crs, terrain.crs)
    west, _, east, _ = terrain.bounds
    with np.errstate(invalid="ignore"):
        return terrain.to_grid(wrapped(x, (west + east) / 2, terrain.crs), y)


def same(a: str | None, b: str | None) -> bool:
    return (
        not a
        or not b
        or parsed(horizontal(a)).equals(parsed(horizontal(b)), ignore_axis_order=True)
    )


def degrees_crs(terrain: Terrain) -> str:
    """That of a placed terrain's longitudes and latitudes: WGS 84, or another body's own."""
    assert terrain.crs
    return WGS84 if on_earth(terrain) else geographic(terrain.crs)


def to_degrees(terrain: Terrain, column: Any, row: Any) -> Points:
    longitude, latitude = transformed(
        *terrain.to_map(column, row), terrain.crs, degrees_crs(terrain)
    )
    return wrapped(longitude, 0, degrees_crs(terrain)), latitude


def true_azimuth(terrain: Terrain, column: Any, row: Any, azimuth: Any) -> np.ndarray:
    """From true north, for azimuths from the grid's north at these positions."""
    angle, (width, height) = np.radians(np.asarray(azimuth, float)), terrain.cell_m
    ahead = column + np.sin(angle) / width, row - np.cos(angle) / height
    ends = *to_degrees(terrain, column, row), *to_degrees(terrain, *ahead)
    return np.array(_geod(terrain).inv(*(np.ravel(v).tolist() for v in ends))[0]) % 360


def grid_azimuth(terrain: Terrain, column: Any, row: Any, azimuth: Any) -> np.ndarray:
    """The inverse of `true_azimuth`."""
    start = *to_degrees(terrain, column, row), azimuth, np.ones(np.shape(azimuth))
    longitude, latitude, _ = _geod(terrain).fwd(*(np.ravel(v).tolist() for v in start))
    right, down = np.subtract(
        to_grid(terrain, longitude, latitude, degrees_crs(terrain)), [column, row]
    )
    return (
        np.degrees(np.arctan2(right * terrain.cell_m[0], -down * terrain.cell_m[1])).round(5) % 360
    )


def _geod(terrain: Terrain) -> Any:
    return parsed(degrees_crs(terrain)).get_geod()


def crs_name(terrain: Terrain) -> str:
    """That of the file's coordinates, as people read it."""
    if not (crs := file_crs(terrain)):
        return "no CRS"
    code = parsed(crs).to_authority()
    return parsed(crs).name + (f" ({':'.join(code)})" if code else "")


def cell_centres(terrain: Terrain, crs: str | None) -> Points:
    row, column = np.indices(terrain.heights.shape)
    return transformed(*terrain.to_map(column + 0.5, row + 0.5), terrain.crs, crs)


def _degrees(crs: str, x: Any, y: Any) -> Points:
    base = geographic(crs)
    longitude, latitude = transformed(x, y, crs, base)
    return longitude * np.degrees(unit_factor(base)), latitude * np.degrees(unit_factor(base))


def cell_frames(crs: str | None, transform: Affine, shape: tuple[int, ...]) -> np.ndarray:
    """[25, 2, 2]: at points all over a grid, its centre first, the metres east and north that a
    step along its row and a step down its column go."""
    if not crs or not is_placed(crs):
        sides = np.array([[transform.a, transform.b], [transform.d, transform.e]])
        return sides[None] * (unit_factor(crs) if crs else 1)
    across, down = np.meshgrid(*[[0.5, 0, 0.25, 0.75, 1]] * 2)
    column, row = across.ravel() * (shape[1] - 1) + 0.5, down.ravel() * (shape[0] - 1) + 0.5
    geod, step = parsed(crs).get_geod(), 1e-3
    assert geod

    def side(right: float, lower: float) -> list[np.ndarray]:
        there = _degrees(crs, *transform @ (column + right, row + lower))
        azimuth, _, length = geod.inv(*_degrees(crs, *transform @ (column, row)), *there)
        return [length * np.sin(np.radians(azimuth)), length * np.cos(np.radians(azimuth))]

    # Central differences, since parallels and grid lines are no geodesics.
    sides = np.array([side(step, 0), side(0, step)]) - np.array([side(-step, 0), side(0, -step)])
    frames = sides.transpose(2, 1, 0) / (2 * step)
    if not np.isfinite(frames[0]).all():
        raise InputError(
            f"The terrain's centre, at {transform @ (column[0], row[0])}, is no place in its CRS "
            f"'{parsed(crs).name}'. Set terrain.crs to the right one."
        )
    return frames


def distortion(frames: np.ndarray, cell_m: tuple[float, float]) -> float:
    """The largest share by which a short distance is off, anywhere and in any direction, if the
    cells are taken as rectangles of this size."""
    if not np.isfinite(frames).all() or not min(cell_m):
        return np.inf
    return float(np.abs(np.linalg.svd(frames / np.array(cell_m), compute_uv=False) - 1).max())


def local_crs(crs: str, x: float, y: float) -> str:
    """A conformal projection in metres, true to scale and to north at this point."""
    longitude, latitude = map(float, _degrees(crs, x, y))
    conversion = StereographicConversion(
        round(latitude, 6), round((longitude + 180) % 360 - 180, 6)
    )
    return ProjectedCRS(conversion, "local stereographic", geodetic_crs=geographic(crs)).to_wkt()
