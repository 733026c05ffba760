"""Bands, units, tiles, layers and workbooks."""

import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
import rasterio
import shapely
from gis_support import FORMATS, write_netcdf, write_shapes
from rasterio import Affine
from support import UTM, hills, make_spec, read_terrain, write_raster

from jaxdpcc import InputError
from jaxdpcc.config.reading import load_config
from jaxdpcc.files.lengths import metres_in
from jaxdpcc.sensors.io.deployment_layouts import read_layouts
from jaxdpcc.sensors.io.sensor_table import read_sensors
from jaxdpcc.terrain.io.loading import load_terrain
from jaxdpcc.terrain.io.masks import read_mask

HEIGHTS = hills().round(2)
AXES = 8 + np.arange(17) / 2400, 46 - np.arange(14) / 2400


def write_bands(path, bands, **tags):
    place = {"transform": UTM, "crs": "EPSG:32612", "dtype": bands.dtype}
    with rasterio.open(path, "w", "GTiff", 17, 14, len(bands), **place) as file:
        if colours := tags.pop("colours", None):
            file.write_colormap(1, colours)
        file.write(bands)
        for name, value in tags.items():
            setattr(file, name, value)
    return path


def test_a_band_or_variable_is_named_and_the_error_lists_them(tmp_path):
    tif = write_bands(
        tmp_path / "a.tif", np.stack([HEIGHTS * 0, HEIGHTS]), descriptions=("error", "z")
    )
    nc = write_netcdf(tmp_path / "a.nc", {"error": HEIGHTS * 0, "z": HEIGHTS}, *AXES)
    for path, band in ((tif, 2), (tif, "z"), (nc, "z")):
        np.testing.assert_array_equal(read_terrain(path, band=band)[0].heights, HEIGHTS)
    assert "1 (error), 2 (z)" in read_terrain(tif)[1]
    for path, band in ((tif, 3), (nc, "height"), (nc, None)):
        with pytest.raises(InputError, match=r"error.*z.*terrain\.band"):
            read_terrain(path, band=band)


def test_pictures_are_refused_but_a_mask_may_have_a_palette(tmp_path):
    paletted = write_bands(
        tmp_path / "p.tif", np.ones((1, 14, 17), "uint8"), colours={1: (9, 9, 9)}
    )
    for path in (paletted, write_bands(tmp_path / "c.tif", np.ones((3, 14, 17), "uint16"))):
        with pytest.raises(InputError, match="picture"):
            read_terrain(path)
    assert read_mask(paletted, read_terrain(write_raster(tmp_path / "t.tif", HEIGHTS))[0]).all()


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("Meters", 1),
        ("m a.s.l.", 1),
        ("masl", 1),
        ("km", 1000),
        ("millimetres", 0.001),
        ("feet", 0.3048),
        ("Foot_US", 1200 / 3937),
        ("us-ft", 1200 / 3937),
        ("fathoms", 1.8288),
        ("miles", None),
        ("ms", None),
    ],
)
def test_units_of_length(unit, metres):
    assert metres_in(unit) == (metres and pytest.approx(metres))


def test_depths_and_units_are_converted_or_named(tmp_path):
    for path in (
        write_raster(tmp_path / "a.tif", -HEIGHTS, crs="EPSG:32612+5715"),
        write_netcdf(tmp_path / "a.nc", {"z": -HEIGHTS / 1000}, *AXES, positive="down", units="km"),
    ):
        terrain, notes = read_terrain(path)
        np.testing.assert_allclose(terrain.heights, HEIGHTS)
        assert "negated" in notes
        assert read_terrain(path, depth=False)[0].heights.max() < 0
    with pytest.raises(InputError, match=r"'cubit'.*terrain\.height_unit"):
        read_terrain(write_raster(tmp_path / "b.tif", HEIGHTS, units="cubit"))


def test_an_xyz_table_with_a_row_of_units(tmp_path):
    row, column = np.indices(HEIGHTS.shape).reshape(2, -1)
    points = np.c_[HEIGHTS.ravel() / 0.3048, column * 5, -row * 5]
    np.savetxt(tmp_path / "a.csv", points, "%.6f", ",", header="z,x,y\n(ft),(m),(m)", comments="")
    np.testing.assert_allclose(read_terrain(tmp_path / "a.csv")[0].heights, HEIGHTS)


def test_srtm_tiles_make_one_terrain_across_180_degrees(tmp_path):
    (tiles := tmp_path / "tiles").mkdir()
    for name, first in (("S17E179", 0), ("S17W180", 1200)):
        np.tile(first + np.arange(1201), (1201, 1)).astype(">i2").tofile(tiles / f"{name}.hgt")
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for tile in tiles.iterdir():
            archive.write(tile, tile.name)
    for path in ("tiles", "tiles/*.hgt", "both.zip", ["tiles/S17W180.hgt", "tiles/S17E179.hgt"]):
        (tmp_path / "c.toml").write_text(
            f"[terrain]\npath = {path!r}\narea = [179.998, -16.5, -179.998, -16.49]"
        )
        terrain = load_terrain(load_config(tmp_path / "c.toml").terrain)
        assert terrain.heights[0].tolist() == [1198, 1199, 1200, 1201, 1202]
    write_raster(tiles / "other.tif", HEIGHTS)
    with pytest.raises(InputError, match="no tiles of one grid"):
        read_terrain(tiles)


def test_an_area_may_cross_the_seam_of_a_worldwide_grid(tmp_path):
    path = write_raster(
        tmp_path / "a.tif",
        np.tile(np.arange(360.0), (4, 1)),
        Affine(1, 0, 0, 0, -1, 2),
        "EPSG:4326",
    )
    assert read_terrain(path, area=(-2, -1, 2, 1))[0].heights[0].tolist() == [358, 359, 0, 1]


def test_a_layer_is_named_where_there_are_several(tmp_path):
    terrain, path = read_terrain(write_raster(tmp_path / "t.tif", HEIGHTS))[0], tmp_path / "m.gpkg"
    for name, columns in (("lake", 2), ("park #2", 5)):
        write_shapes(path, [shapely.box(*UTM @ (0, 14), *UTM @ (columns, 0))], "EPSG:32612", name)
    assert read_mask(tmp_path / "m.gpkg#park #2", terrain).sum() == 5 * 14
    for wrong in (path, tmp_path / "m.gpkg#wood"):
        with pytest.raises(InputError, match="lake, park #2"):
            read_mask(wrong, terrain)
    write_shapes(tmp_path / "a.shp", [shapely.box(0, 0, 1, 1)]).with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"Shapefile with its \.shx"):
        read_mask(tmp_path / "a.shp", terrain)


def test_a_malformed_part_of_a_geojson_mask_is_not_skipped(tmp_path):
    terrain = read_terrain(write_raster(tmp_path / "t.tif", HEIGHTS))[0]
    text = shapely.to_geojson(shapely.box(0, 0, 1, 1) | shapely.box(5, 5, 7, 7))
    for damage in ("null", '"n/a"'):
        (tmp_path / "m.geojson").write_text(text.replace("7.0", damage, 1))
        with pytest.raises(InputError, match="not valid GeoJSON"):
            read_mask(tmp_path / "m.geojson", terrain)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_layout_from_points(tmp_path, kind):
    site = replace(
        make_spec(HEIGHTS, [90, 90], 20),
        terrain=read_terrain(write_raster(tmp_path / "t.tif", HEIGHTS))[0],
    )
    points = [shapely.Point(UTM @ place) for place in ((2.5, 3.5), (9.5, 1.5))]
    path = write_shapes(
        tmp_path / f"l.{kind}", points, "EPSG:32612", grid_az=[10.125, 20], tilt_deg=[0, -5]
    )
    assert read_layouts(path, site)[1].tolist() == [[2.5, 3.5, 10.125, 0, 9.5, 1.5, 20, -5]]


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


HEADER = ["name", "Range (m)", "half_angle_deg", "mast_height_m"]


@pytest.mark.parametrize(
    "rows",
    [
        [["gate", 400.125, 20, 6]],
        [["gate", "400.125 m", "20°", "6m"]],
        [["-", "[m]", "degrees", ""], ["gate", 400.125, 20, 6]],
    ],
)
def test_sensor_tables_with_units_as_csv_and_xlsx(tmp_path, rows):
    (tmp_path / "s.csv").write_text("\n".join(",".join(map(str, row)) for row in (HEADER, *rows)))
    book = write_workbook(
        tmp_path / "s.xlsx", notes=[["read me"]], sensors=[["Title"], HEADER, *rows]
    )
    for path in (tmp_path / "s.csv", book):
        assert [list(v) for v in vars(read_sensors(path, 10, 900)).values()] == [
            ["gate"],
            [400.125],
            [20],
            [6],
            [900],
        ]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"a": [HEADER, ["", "deg", "deg"], ["x", 1, 20]]}, "line 3: range_m is '1 deg'"),
        ({"a": [HEADER, ["x", 400, "0.3 rad"]]}, "half_angle_deg is '0.3 rad'.*in deg"),
        ({"a": [HEADER, ["x", 400, 20, "=2*3"]]}, r"mast_height_m is '=2\*3'"),
        ({"a": [HEADER, ["x", 400, 20]], "b": [HEADER, ["y", 400, 20]]}, "s.xlsx#a, s.xlsx#b"),
    ],
)
def test_doubtful_workbooks_are_refused(tmp_path, sheets, message):
    with pytest.raises(InputError, match=message):
        read_sensors(write_workbook(tmp_path / "s.xlsx", **sheets), 10, None)


def test_a_layouts_units_must_be_the_terrains_and_its_longitudes_wrap(tmp_path):
    path = write_raster(
        tmp_path / "t.tif", HEIGHTS, Affine(0.001, 0, 179.99, 0, -0.001, 1), "EPSG:4326"
    )
    site = replace(make_spec(HEIGHTS, [90], 20), terrain=read_terrain(path)[0])
    header = ["x", "y", "azimuth_deg", "tilt_deg"]
    book = write_workbook(
        tmp_path / "l.xlsx",
        old=[header, ["5 m", 1, 0, 0]],
        new=[header, ["-179.9975°", 0.9985, 9, 0]],
    )
    assert read_layouts(tmp_path / "l.xlsx#new", site)[1].tolist() == [[12.5, 1.5, 9, 0]]
    with pytest.raises(InputError, match=r"x is '5 m'.*in deg"):
        read_layouts(book.with_name("l.xlsx#old"), site)
