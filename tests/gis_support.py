"""Terrains and shapes in many CRSs and formats, placed by geodesics and not by the product."""

import warnings
import zipfile

import numpy as np
import pyogrio.raw
import shapely
from netCDF4 import Dataset
from pyproj import CRS, Transformer
from rasterio import Affine
from support import write_raster

FORMATS = ["geojson", "gpkg", "shp", "zip", "kml"]
PLACES = [
    ("EPSG:32612", -111, 43),
    ("EPSG:4326", 8, 46),
    ("EPSG:4326", 180, -17),
    ("EPSG:4326", 250, 70),  # longitudes from 0 to 360
    ("EPSG:4807", 2, 47),  # in grads, from Paris
    ("EPSG:32760", 180, -17),
    ("EPSG:3857", 20, 60),
    ("EPSG:2227", -121, 37),  # in feet
    ("EPSG:31467", 9, 50),  # northing first
    ("EPSG:2065", 33, 50),  # south and west, from Ferro
    ("EPSG:3031", 100, -80),
    ("EPSG:3035", -20, 64),
    ("ESRI:54008", -110, 45),  # sheared
    ("IAU_2015:30100", 20, 0),
]
SIDE = 36


class Ground:
    """Metres east and north of a point, in a file's CRS."""

    def __init__(self, crs, longitude, latitude):
        self.crs, self.degrees, self.centre = CRS(crs), CRS(crs).geodetic_crs, (longitude, latitude)
        self.geod = self.crs.get_geod()
        self.unit = np.degrees(self.degrees.axis_info[0].unit_conversion_factor)

    def placed(self, east, north, crs):
        *start, east, north = np.broadcast_arrays(*map(float, self.centre), east, north)
        x, y, _ = self.geod.fwd(*start, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
        return Transformer.from_crs(self.degrees, crs, always_xy=True).transform(
            x / self.unit, y / self.unit
        )

    def _degrees(self, x, y, crs):
        return self.unit * np.array(
            Transformer.from_crs(crs, self.degrees, always_xy=True).transform(x, y)
        )

    def offsets(self, x, y, crs):
        azimuth, _, length = self.geod.inv(
            *np.broadcast_arrays(*map(float, self.centre), *self._degrees(x, y, crs))
        )
        return length * np.sin(np.radians(azimuth)), length * np.cos(np.radians(azimuth))

    def degrees_of(self, terrain, row, column):
        return self._degrees(*terrain.to_map(column + 0.5, row + 0.5), terrain.crs)

    def offsets_of(self, terrain):
        row, column = np.indices(terrain.heights.shape)
        return self.offsets(*terrain.to_map(column + 0.5, row + 0.5), terrain.crs)

    def cell_at(self, terrain, east, north):
        x, y = self.offsets_of(terrain)
        return np.unravel_index(np.hypot(x - east, y - north).argmin(), x.shape)

    def transform(self, rotation):
        """Of a grid with cells of 900 square metres."""
        x, y = (
            np.array(self.centre) / self.unit
            if self.crs.is_geographic
            else self.placed(0, 0, self.crs)
        )
        step = 1e-5 if self.crs.is_geographic else 1
        sides = self.offsets(np.array([x + step, x]), np.array([y, y + step]), self.crs)
        size = 30 * step / np.sqrt(abs(np.linalg.det(sides)))
        # Off centre, so that no cell's edge runs through a sensor.
        return (
            Affine(size, 0, x, 0, -size, y)
            @ Affine.rotation(rotation)
            @ Affine.translation(-SIDE / 2 - 0.3, -SIDE / 2 - 0.2)
        )


def write_grid(folder, ground, height_at, rotation, kind):
    transform, (row, column) = ground.transform(rotation), np.indices((SIDE, SIDE))
    x, y = transform @ (column + 0.5, row + 0.5)
    heights, crs = height_at(*ground.offsets(x, y, ground.crs)), ground.crs.to_wkt()
    if kind == "tif":
        return write_raster(folder / "hill.tif", heights, transform, crs)
    if kind == "tiles":
        write_raster(folder / "tile-b.tif", heights[:, :20], transform, crs)
        write_raster(
            folder / "tile-a.tif", heights[:, 19:], transform @ Affine.translation(19, 0), crs
        )
        return folder / "tile-*.tif"
    return write_netcdf(folder / "hill.nc", {"z": heights}, x[0], y[:, 0], crs, "swapped" in kind)


def write_netcdf(path, grids, x, y, crs=None, swapped=False, **attributes):
    with Dataset(path, "w") as file:
        for name, values, unit in (("x", x, "degrees_east"), ("y", y, "degrees_north")):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
            file[name].setncatts({} if crs else {"units": unit})
        if crs:
            file.createVariable("crs", "i4").crs_wkt, attributes["grid_mapping"] = crs, "crs"
        for name, values in grids.items():
            grid = file.createVariable(name, "f8", ("x", "y") if swapped else ("y", "x"))
            grid.setncatts(attributes)
            grid[:] = values.T if swapped else values
    return path


def write_shapes(path, shapes, crs="EPSG:4326", layer=None, **fields):
    if path.suffix == ".zip":
        write_shapes(path.with_suffix(".shp"), shapes, crs, **fields)
        with zipfile.ZipFile(path, "w") as archive:
            for ending in (".shp", ".shx", ".dbf", ".prj"):
                archive.write(path.with_suffix(ending), f"inner/a{ending}")
        return path
    crs = CRS(crs)
    if path.suffix in (".kml", ".geojson"):
        if crs.ellipsoid.semi_major_metre > 6e6:
            move = Transformer.from_crs(crs, 4326, always_xy=True).transform
            shapes = shapely.transform(shapes, move, interleaved=False)
        crs = CRS(4326)
    columns = [np.array(column) for column in fields.values()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pyogrio.raw.write(
            path,
            shapely.to_wkb(shapes),
            columns,
            list(fields),
            layer=layer,
            driver="KML" if path.suffix == ".kml" else None,
            geometry_type=shapes[0].geom_type,
            crs=crs.to_wkt(),
        )
    return path
