"""Nothing of a site's inputs is lost without a word."""

import csv
import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod, Transformer
from rasterio import Affine
from support import hearing, write_raster

from jaxdpcc import InputError
from jaxdpcc.config.reading import load_config
from jaxdpcc.sensors.io import deployment_layouts, siting_layouts
from jaxdpcc.tasks.task import load_task
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.overlay import Overlay

# 30 x 30 cells of 30 m, far enough from the zone's middle that grid north is 2 degrees off.
WEST, NORTH = 260_000, 4_800_000
GRID = Affine(30, 0, WEST, 0, -30, NORTH)
TO_DEGREES = Transformer.from_crs(32612, 4326, always_xy=True).transform
CAMERA = {"siting.sensor.range_m": 200, "siting.sensor.horizontal_fov_deg": 40}
DOME = {"siting.sensor.range_m": 200}
PAPER = {"sensors.count": 1, "sensors.range_m": 200, "sensors.half_angle_deg": 30}


@pytest.fixture(autouse=True)
def plain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster("dem.tif", np.zeros((30, 30)), GRID)


def loaded(keys):
    """The spec, and its warnings."""
    with hearing() as heard:
        spec = load_task(load_config(None, {"terrain.path": "dem.tif"} | keys)).scenario.spec
    return spec, " ".join(text for text in heard if text.startswith("Warning"))


def written(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-8")
    return tmp_path / name


def layer(tmp_path, shapes, in_degrees=False, **properties):
    """Shapes in metres east and south of the terrain's corner."""

    def placed(xy):
        x, y = WEST + xy[:, 0], NORTH - xy[:, 1]
        return np.column_stack(TO_DEGREES(x, y) if in_degrees else (x, y))

    geometries = [shapely.geometry.mapping(shapely.transform(shape, placed)) for shape in shapes]
    features = [{"type": "Feature", "properties": properties, "geometry": g} for g in geometries]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    return str(written(tmp_path, "layer.geojson", text))


@given(st.sampled_from([7, 10, 20, 30, 45, 250]), st.floats(-40, 40), st.integers(0, 99))
def test_amounts_are_shared_out_by_the_exact_overlap(pixel, shift, seed):
    values = np.random.default_rng(seed).integers(0, 9, (5, 6)).astype(float)
    terrain = Terrain(np.zeros((3, 4)), (30, 30), 0, 0, 30, 30)
    sums, beyond = Overlay(values, Affine(pixel, 0, shift, 0, -pixel, 11), None, terrain).sums()

    def overlaps(cells, pixels, start):
        low, own = 30 * np.arange(cells)[:, None], start + pixel * np.arange(pixels)
        return (np.minimum(low + 30, own + pixel) - np.maximum(low, own)).clip(0) / pixel

    np.testing.assert_allclose(
        sums, overlaps(3, 5, -11) @ values @ overlaps(4, 6, shift).T, atol=1e-3
    )
    assert sums.sum() + beyond == pytest.approx(values.sum())


@pytest.mark.parametrize("degrees", [0.00005, 0.001])
def test_people_in_another_crs_are_conserved_and_those_beyond_are_reported(degrees):
    (x, y), people = TO_DEGREES(WEST + 450, NORTH - 450), np.zeros((1, round(0.03 / degrees)))
    people[0, [0, 1, -1]] = 200, 100, 700
    write_raster("people.tif", people, Affine(degrees, 0, x, 0, -degrees, y), "EPSG:4326")
    spec, warned = loaded(DOME | {"siting.weights": "people.tif"})
    assert spec.weights.sum() == pytest.approx(300)
    assert spec.weights[14:20, 14:21].sum() == pytest.approx(300)
    assert spec.left_out == {"weight": pytest.approx(0.7)}
    assert "70.0% lies off the terrain" in warned


def test_a_finer_price_is_a_cells_mean_and_a_sites_own(tmp_path):
    write_raster("price.tif", np.tile([90.0, 0, 0], (90, 30)), GRID * Affine.scale(1 / 3))
    keys = DOME | {"siting.site_price": "price.tif"}
    np.testing.assert_allclose(loaded(keys)[0].site_price, 30)
    written(tmp_path, "sites.csv", f"x,y\n{WEST + 5},{NORTH - 5}\n{WEST + 45},{NORTH - 5}")
    assert loaded(keys | {"siting.sites": "sites.csv"})[0].sites.price.tolist() == [90, 0]


@pytest.mark.parametrize("kind", [DOME, PAPER])
@pytest.mark.parametrize("in_degrees", [False, True])
def test_every_feature_of_a_target_counts(tmp_path, kind, in_degrees):
    house, pond = shapely.box(55, 55, 64, 64), shapely.box(300, 300, 420, 420)
    creek, road = shapely.box(400, 332, 700, 335), shapely.box(5, 602, 295, 606)
    shapes = [
        house,
        pond | creek,
        road,
        shapely.Point(850, 40),
        shapely.LineString([(790, 700), (790, 800)]),
    ]
    spec, warned = loaded(kind | {"terrain.cover": layer(tmp_path, shapes, in_degrees)})
    expected = np.zeros((30, 30), bool)
    expected[1, 1] = expected[10:14, 10:14] = expected[11, 15:24] = True
    expected[20, :10] = expected[1, 28] = expected[23:27, 26] = True
    np.testing.assert_array_equal(spec.targets, expected)
    assert not warned


def test_one_pixel_of_a_fine_raster_is_a_target():
    marks = np.zeros((90, 90), np.uint8)
    marks[0, 0] = marks[50, 89] = 1
    write_raster("cover.tif", marks, GRID * Affine.scale(1 / 3))
    spec, _ = loaded(DOME | {"terrain.cover": "cover.tif"})
    assert np.argwhere(spec.targets).tolist() == [[0, 0], [16, 29]]


@pytest.mark.parametrize("kind", [DOME, PAPER])
def test_what_lies_off_the_terrain_or_in_holes_is_reported_with_its_share(tmp_path, kind):
    heights = np.zeros((30, 30))
    heights[:, 3:9] = np.nan
    write_raster("dem.tif", heights, GRID)
    spec, warned = loaded(
        kind | {"terrain.cover": layer(tmp_path, [shapely.box(0, 0, 1800, 300)], True)}
    )
    assert spec.left_out == {"area": pytest.approx(0.6, abs=1e-3)}
    assert "50.0% lies off the terrain and 10.0% lies where the terrain has no data" in warned
    points = [shapely.Point(x, 50) for x in (20, 500, 2000, 3000)]
    assert loaded(kind | {"terrain.cover": layer(tmp_path, points)})[0].left_out == {"area": 0.5}
    assert loaded(kind)[0].left_out == {"area": pytest.approx(0.2)}


@pytest.mark.parametrize("form", ["shapes", "raster"])
def test_a_no_go_area_holds_at_the_very_coordinates(tmp_path, form):
    """The first strip holds no cell's centre, and the second holds one."""
    strips, marks = [shapely.box(20, 0, 30, 900), shapely.box(70, 0, 80, 900)], np.zeros((90, 90))
    marks[:, [2, 7]] = 1
    write_raster("no.tif", marks, GRID * Affine.scale(1 / 3))
    no_go = {"terrain.no_sensors": layer(tmp_path, strips) if form == "shapes" else "no.tif"}
    rows = f"in,{WEST + 25},{NORTH - 15},0,0\nbeside,{WEST + 85},{NORTH - 15},0,0"
    table = written(tmp_path, "t.csv", f"name,x,y,azimuth_deg,tilt_deg\n{rows}")
    spec, warned = loaded(DOME | no_go | {"siting.sites": "t.csv"})
    assert [spec.names[k] for k in spec.sites.name] == ["beside"]
    assert "lie in terrain.no_sensors, and are left out: line 2 (in)." in warned
    with hearing(), pytest.raises(InputError, match=r"line 2: .* lies in terrain\.no_sensors"):
        siting_layouts.read_sensors(table, spec)
    with hearing(), pytest.raises(InputError, match=r"line 2: .* lies in terrain\.no_sensors"):
        deployment_layouts.read_layouts(table, loaded(PAPER | no_go)[0])


@pytest.mark.parametrize(
    ("header", "cell", "price"),
    [
        ("Price (USD)", "$12500.5", 12500.5),
        ("cost", '"400,315.5"', 400315.5),
        ("price_eur", "700 €", 700),
        ("Site price", '"$12,000"', 12000),
    ],
)
def test_usual_spellings_are_understood(tmp_path, header, cell, price):
    text = f"Site,Easting,Northing (m),Tower height,{header}\nA,{WEST + 43},{NORTH - 7},45,{cell}"
    written(tmp_path, "s.csv", text)
    spec, warned = loaded(DOME | {"siting.sites": "s.csv"})
    assert (spec.sites.price[0], spec.sites.mast[0], spec.names[1], warned) == (price, 45, "A", "")


def test_each_column_and_row_is_used_or_named(tmp_path):
    rows = [("A", 10, 5, "me"), ("#B4", 50, 6, ""), ("# C", 90, 7, ""), ("D", 130, 0, "")]
    rows += [("E", 12, 9, ""), ("F", -99, 1, "")]
    lines = [
        f"{name},{WEST + east},{NORTH - 9},{price},{owner}" for name, east, price, owner in rows
    ]
    written(
        tmp_path,
        "s.csv",
        "\n".join(["name,x,y,price,owner", ",UTM,UTM,USD,", *lines, "Total,,,28,"]),
    )
    spec, warned = loaded(DOME | {"siting.sites": "s.csv"})
    assert [spec.names[k] for k in spec.sites.name] == ["A", "#B4", "D"]
    expected = ["'owner' is not used", "line 2, line 9: left out", "line 4: read as data"]
    expected += ["line 5: left out", "line 7 (E).", "line 8 (F)."]
    assert [text for text in expected if text not in warned] == []


def test_totals_that_sum_the_coordinates_too_are_left_out(tmp_path):
    rows = "name,lat,lon\nTotal,43.31,-113.955\nB,43.311,-113.956\nTotal,86.621,-227.911"
    spec, warned = loaded(DOME | {"siting.existing": str(written(tmp_path, "t.csv", rows))})
    assert len(spec.existing) == 2
    assert "line 4: left out" in warned


def test_each_feature_is_used_or_named(tmp_path):
    path = layer(tmp_path, [shapely.Point(x, 15) for x in (15, 45, 75, 105)], price=5, colour="red")
    data = json.loads((tmp_path / path).read_text())
    for k, change in enumerate(
        [{"type": "FEATURE"}, {"geometry": None}, {"properties": {"price": None}}]
    ):
        data["features"][k] |= change
    written(tmp_path, path, json.dumps(data))
    spec, warned = loaded(DOME | {"siting.sites": path, "siting.site_price": 2})
    assert spec.sites.price.tolist() == [5, 2, 5]
    expected = ["feature 1: read as if", "feature 2: left out", "'colour'"]
    assert [text for text in expected if text not in warned] == []


@pytest.mark.parametrize(
    "text",
    [
        "Lat,Long,True bearing\n43.31,-113.955,70",
        "latitude;longitude;true_azimuth_deg\n43,31;-113,955;70",
        "# lat,lon,true_azimuth\n43°18'36\"N,113 57 18 W,70",
    ],
)
def test_degrees_and_true_azimuths_are_read_and_written(tmp_path, text):
    spec, _ = loaded(
        CAMERA | {"siting.radio": {"range_m": 900, "gateway": {"lat": 43.31, "lon": -113.955}}}
    )
    spec, layouts = siting_layouts.read_sensors(written(tmp_path, "t.csv", text), spec)
    (row,) = csv.DictReader(siting_layouts.format_layouts(spec, layouts).splitlines())
    assert (row["latitude"], row["longitude"], row["true_azimuth_deg"]) == (
        "43.31",
        "-113.955",
        "70.0",
    )
    assert spec.gateway == tuple(layouts[0][0, :2])
    x, y, azimuth = float(row["x"]), float(row["y"]), np.radians(float(row["azimuth_deg"]))
    assert TO_DEGREES(x, y) == pytest.approx((-113.955, 43.31), abs=1e-8)
    ahead = TO_DEGREES(x + 99 * np.sin(azimuth), y + 99 * np.cos(azimuth))
    assert Geod(ellps="WGS84").inv(-113.955, 43.31, *ahead)[0] == pytest.approx(70, abs=1e-3)


def test_an_azimuth_beside_degrees_is_from_true_north(tmp_path):
    existing = layer(tmp_path, [shapely.Point(99, 99)], True, azimuth_deg=10)
    spec, warned = loaded(CAMERA | {"siting.existing": existing})
    assert (spec.existing[0, 3], warned) == (pytest.approx(12.03, abs=0.01), "")


def test_a_given_place_keeps_its_digits(tmp_path):
    places = [(WEST + 343.0, NORTH - 17.25), (WEST + 60.0, NORTH - 90.0)]
    table = written(tmp_path, "t.csv", "x,y\n" + "\n".join(f"{x},{y}" for x, y in places))
    rows = siting_layouts.format_layouts(*siting_layouts.read_sensors(table, loaded(DOME)[0]))
    assert [(float(r["x"]), float(r["y"])) for r in csv.DictReader(rows.splitlines())] == places


@pytest.mark.parametrize(
    ("table", "column", "value", "warning"),
    [
        ("fine-weights/village.csv", "uncovered", 0.002, ""),
        ("small-targets/p.csv", "uncovered", 0.9, ""),
        ("cover-beyond-terrain/p.csv", "uncovered", 0, "66.7% lies off"),
        ("tower-height/tower.csv", "uncovered", 0.51125, ""),
        ("price-column/p.csv", "price", 5001, ""),
        ("hash-row/t.csv", "sensors", 2, ""),
        ("hash-row/header.csv", "sensors", 1, ""),
        ("lonlat-header/towers.csv", "sensors", 1, ""),
        ("void-ridge/p.csv", "sensors", 1, "200 cells"),
        ("true-north/cam.geojson", "uncovered", 0, ""),
    ],
)
def test_reported_faults(cli, shared, table, column, value, warning):
    path = shared / "faults/siting" / table
    result = cli("evaluate", path.with_name("c.toml"), path)
    assert float(next(csv.DictReader(result.out.splitlines()))[column]) == pytest.approx(
        value, abs=1e-5
    )
    assert warning in result.err
