"""An ordinary file gives the result of a clean one, and an ambiguous one is refused."""

import csv
import json
import zipfile

import numpy as np
import openpyxl
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from netCDF4 import Dataset
from pyproj import Transformer
from rasterio import Affine
from support import UTM, hearing, hills, read_terrain, write_raster

from jaxdpcc import InputError
from jaxdpcc.config.reading import load_config
from jaxdpcc.files.numbers import is_one_currency
from jaxdpcc.files.tables import Columns, format_table, from_text, read_table
from jaxdpcc.sensors.io import siting_layouts
from jaxdpcc.tasks import folder
from jaxdpcc.tasks.task import load_task
from jaxdpcc.terrain.clearance import LinkTracer
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.lines import Masts
from jaxdpcc.terrain.visibility import Sight, Tracer

HEIGHTS = hills().round(2)
PLACE = "500045,4799955"
TO_DEGREES = Transformer.from_crs(32612, 4326, always_xy=True).transform


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster("dem.tif", HEIGHTS)


def task_of(**keys):
    given = {key.replace("__", "."): value for key, value in keys.items()}
    with hearing():
        return load_task(
            load_config(None, {"terrain.path": "dem.tif", "siting.sensor.range_m": 200} | given)
        )


def sites(tmp_path, content, name="s.csv", **keys):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return task_of(siting__sites=name, **keys).scenario.spec


NAMES = st.text(
    st.characters(codec="utf-8", exclude_categories=["Cc"]) | st.sampled_from('\n",;|#'),
    max_size=12,
)


@given(
    st.lists(
        st.tuples(st.floats(allow_nan=False, allow_infinity=False), NAMES.map(str.strip)),
        min_size=1,
    )
)
def test_whatever_we_write_reads_back(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "own.csv"
    path.write_text(format_table(["x", "name"], rows), "utf-8")
    sheet, records = read_table(path, Columns(["x"], ["name"]))
    assert [(sheet.number(r["x"], k, "x"), from_text(r["name"])) for k, r in records] == rows


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Château £", "cp1252"), ("Северная башня", "cp1251"), ("Tür", "utf-16-be")],
)
def test_code_pages(tmp_path, name, encoding):
    assert sites(tmp_path, f"x,y,name\n{PLACE},{name}".encode(encoding)).names[1] == name


def test_a_quote_swallows_no_row(tmp_path):
    rest = "\n500105,4799955,b\n500165,4799955,c"
    assert sites(tmp_path, f'x,y,name\n{PLACE},"a\n# of panels"{rest}').names[1:] == (
        "a\n# of panels",
        "b",
        "c",
    )
    assert len(sites(tmp_path, f'x,y,name\n# a, "b\n{PLACE},"a" {rest}').sites.price) == 3
    with pytest.raises(InputError, match=r"line 2.*quotation"):
        sites(tmp_path, f'x,y,name\n{PLACE},"a{rest}')


def test_lengths_are_converted(tmp_path):
    text = "Easting (km),Northing (km),Mast (ft)\n500.045,4799.955,100"
    found = sites(tmp_path, text).sites
    assert (*found.position[0], found.mast[0]) == pytest.approx((1.5, 1.5, 30.48))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"x,y,height\n{PLACE},930", "'height' may hold heights above the sea"),
        (f"x,y,Tower height\n{PLACE},905", "'Tower height' may hold"),
        (f"x,y,price\n{PLACE},5 €\n{PLACE},$5", "one currency"),
        (f"x,y,price\n{PLACE},5\n{PLACE},", "line 3: the price is blank"),
        (f"x,y,lon,lat\n{PLACE},-110.995,43.352", "another place"),
    ],
)
def test_ambiguous_sites_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        sites(tmp_path, text)


def test_what_is_not_ambiguous_is_read(tmp_path):
    for text in ('x,y,price\n500045.5,4799955,"1,300"', "x;y;price\n500045,5;4799955;1.300"):
        assert sites(tmp_path, text).sites.price[0] == 1300
    assert sites(tmp_path, f"x,y,height\n{PLACE},30").sites.mast[0] == 30
    assert [is_one_currency(names) for names in ({"$", "USD"}, {"€", "USD"}, {"A$", "$"})] == [
        True,
        False,
        False,
    ]


def test_hidden_rows_are_named_and_empty_ones_cost_nothing(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in (["x"], [1], [2]):
        sheet.append(row)
    sheet.row_dimensions[3].hidden = True
    sheet.cell(1_048_576, 16_384).font = openpyxl.styles.Font(bold=True)
    book.save("b.xlsx")
    with hearing() as heard:
        assert len(read_table(tmp_path / "b.xlsx", Columns(["x"]))[1]) == 2
    assert "line 3: hidden" in heard[0]


def test_all_tiles_count_and_must_agree(tmp_path):
    (tmp_path / "tiles/more").mkdir(parents=True)
    write_raster("tiles/west.tif", HEIGHTS[:, :9])
    write_raster("tiles/more/east.gtiff", HEIGHTS[:, 8:], UTM @ Affine.translation(8, 0))
    (tmp_path / "tiles/readme.txt").write_text("Two tiles.")
    np.testing.assert_array_equal(read_terrain(tmp_path / "tiles")[0].heights, HEIGHTS)
    with zipfile.ZipFile("t.zip", "w") as archive:
        archive.write("dem.tif", "b/x_DEM.tif")
        archive.write(write_raster("mask.tif", HEIGHTS * 0), "a/x_EDM.tif")
    with pytest.raises(InputError, match=r"x_EDM.tif, .*x_DEM.tif overlap"):
        read_terrain(tmp_path / "t.zip")
    np.testing.assert_array_equal(read_terrain(tmp_path / "t.zip#*DEM.tif")[0].heights, HEIGHTS)


@pytest.mark.parametrize(
    ("header", "order", "band"),
    [
        (",x,y,dem", "kxyz", None),
        ("x,y,id,Elevation (m),slope", "xykzk", None),
        ("x,y,a,b", "xykz", "b"),
        ("", "kxyz", None),
    ],
)
def test_the_height_is_no_row_number(tmp_path, header, order, band):
    row, column = np.indices(HEIGHTS.shape).reshape(2, -1)
    parts = dict(
        zip(
            "xyzk",
            (*(UTM @ (column + 0.5, row + 0.5)), HEIGHTS.ravel(), np.arange(row.size)),
            strict=True,
        )
    )
    np.savetxt(
        "a.xyz", np.transpose([parts[k] for k in order]), "%.10g", ",", header=header, comments=""
    )
    np.testing.assert_array_equal(read_terrain(tmp_path / "a.xyz", band=band)[0].heights, HEIGHTS)
    if band:
        with pytest.raises(InputError, match=r"a, b\. Name one in terrain\.band"):
            read_terrain(tmp_path / "a.xyz")


@pytest.mark.parametrize("crs", [None, "EPSG:32612"])
def test_a_grid_in_feet(tmp_path, crs):
    rows = (f"{100 * x},{100 * y},1000" for x in range(4) for y in range(3))
    (tmp_path / "a.csv").write_text("\n".join(["x (ft),y (ft),z (ft)", *rows]))
    terrain = read_terrain(tmp_path / "a.csv", crs=crs)[0]
    assert (*terrain.cell_m, terrain.heights[0, 0]) == pytest.approx((30.48, 30.48, 304.8))


def test_the_sign_of_depths(tmp_path):
    with rasterio.open("dem.tif") as source:
        profile = source.profile | {"crs": "EPSG:32612+5715", "GEOTIFF_VERSION": "1.0"}
    with rasterio.open("d.tif", "w", **profile) as file:
        file.write(HEIGHTS, 1)
    with Dataset("d.nc", "w") as file:
        for name, size in zip("yx", HEIGHTS.shape, strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,))[:] = -30 * np.arange(size)
        grid = file.createVariable("z", "f8", ("y", "x"))
        grid[:], grid.standard_name, grid.positive = HEIGHTS, "sea_floor_depth", "up"
    assert [read_terrain(tmp_path / name)[0].heights.mean() > 0 for name in ("d.tif", "d.nc")] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("gap", "water", "is_seen"),
    [
        (np.s_[:, 4], None, False),
        (np.s_[:, 4], -1, True),
        (np.s_[5, 4], None, True),
        (np.s_[:6, 4:], None, False),
    ],
)
def test_unknown_ground_hides_what_is_behind_it(tmp_path, gap, water, is_seen):
    heights = np.zeros((12, 12))
    heights[gap] = -32768
    terrain = read_terrain(write_raster(tmp_path / "a.tif", heights), water_level_m=water)[0]
    here = np.arange(144).reshape(12, 12) == 2
    tracer = Tracer(Sight(terrain, here, terrain.valid), np.array([[7, 6]]), np.array([10.0]))
    assert (tracer.levels(np.array([2]))[0, 0] == 0) == is_seen
    ends = (Masts(np.array([cell]), np.array([10.0])) for cell in (2, 7 * 12 + 8))
    assert (LinkTracer(terrain).clearance(*ends)[0] > 0) == is_seen


def test_a_sea_floor_needs_a_word_and_a_polder_none():
    write_raster("dem.tif", HEIGHTS - HEIGHTS.min() - 6)
    assert task_of().scenario.spec.allowed.all()
    write_raster("dem.tif", low := 10 * (HEIGHTS - 900))
    with pytest.raises(InputError, match=r"terrain\.water_level_m"):
        task_of()
    assert task_of(terrain__water_level_m=False).scenario.spec.allowed.all()
    spec = task_of(terrain__water_level_m=0).scenario.spec
    np.testing.assert_array_equal(spec.terrain.heights, low.clip(0))
    np.testing.assert_array_equal(spec.allowed, low > 0)


def test_a_whole_grid_in_degrees_has_no_holes(tmp_path):
    path = write_raster(
        tmp_path / "a.tif", hills((60, 160)), Affine(0.1, 0, 10, 0, -0.1, 58), "EPSG:4326"
    )
    terrain = read_terrain(path)[0]
    assert not terrain.valid.all()
    assert not terrain.holes.any()


def test_a_kml_folder_brings_all_in_it_with_its_altitudes(tmp_path):
    def mark(column, mode, altitude):
        place = "{},{},{}".format(*TO_DEGREES(*UTM @ (column + 0.5, 0.5)), altitude)
        point = f"<altitudeMode>{mode}</altitudeMode><coordinates>{place}</coordinates>"
        return f"<Placemark><Point>{point}</Point></Placemark>"

    def group(name, content):
        return f"<Folder><name>{name}</name>{content}</Folder>"

    inner = mark(0, "relativeToGround", 25) + group("B", mark(1, "absolute", HEIGHTS[0, 1] + 40))
    body = group("A", inner) + group("C", group("B", mark(2, "clampToGround", 900)))
    kml = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'
    np.testing.assert_array_equal(sites(tmp_path, kml, "a.kml").sites.mast, [25, 40, np.nan])
    assert task_of(siting__sites="a.kml#A").scenario.spec.sites.mast.tolist() == [25, 40]


def test_a_gpx_files_own_type_is_none_of_ours(tmp_path):
    point = '<wpt lon="{}" lat="{}"><type>user</type></wpt>'.format(*TO_DEGREES(500045, 4799955))
    (tmp_path / "a.gpx").write_text(f'<gpx version="1.1">{point}</gpx>')
    assert len(task_of(siting__existing="a.gpx").scenario.spec.existing) == 1


def strips(*wests):
    shapes = (shapely.box(500_000 + west, 4_799_000, 500_005 + west, 4_800_000) for west in wests)
    return json.dumps(shapely.geometry.mapping(shapely.MultiPolygon(shapes)))


def test_layers_of_one_name_all_count(tmp_path):
    with zipfile.ZipFile("z.zip", "w") as archive:
        archive.writestr("north/a.geojson", strips(12))
        archive.writestr("south/a.geojson", strips(42))
    assert np.flatnonzero(
        ~task_of(terrain__no_sensors="z.zip").scenario.spec.allowed[0]
    ).tolist() == [0, 1]


@pytest.mark.parametrize("name", ["no.geojson", "no.tif"])
def test_a_result_folder_keeps_a_thin_no_go_strip(tmp_path, name):
    (tmp_path / "no.geojson").write_text(strips(20, 42))
    write_raster(
        "no.tif", np.tile([0.0, 0, 0, 0, 1, 0, 0, 0, 1], (20, 1)), UTM @ Affine.scale(1 / 6, 1)
    )
    write_raster("price.tif", np.where(HEIGHTS > 915, np.nan, 0))
    task = task_of(terrain__no_sensors=name, siting__site_price="price.tif")
    folder.write_inputs(tmp_path / "r", task)
    with hearing():
        stored = load_task(load_config(tmp_path / "r"))
    assert (
        stored.identity.items()
        >= {k: v for k, v in task.identity.items() if k.startswith("the")}.items()
    )
    (tmp_path / "l.csv").write_text("x,y\n500022,4799955")
    with pytest.raises(InputError, match="no_sensors"):
        siting_layouts.read_sensors(tmp_path / "l.csv", stored.scenario.spec)


def test_each_point_counts_or_weighs(tmp_path):
    rows = [
        ("id", "x", "y", "people"),
        (7, 500040, 4799955, 1),
        (8, 500050, 4799950, 2),
        (9, 500200, 4799800, 4),
    ]
    with (tmp_path / "p.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    for key, expected in (("terrain__cover", [2, 1]), ("siting__weights", [3, 4])):
        weights = task_of(**{key: "p.csv"}).scenario.spec.weights
        assert [weights[1, 1], weights[6, 6]] == expected == weights[weights > 0].tolist()
    assert (
        task_of(siting__weights="p.csv", siting__weight_column="id").scenario.spec.weights.sum()
        == 24
    )
    with hearing(), pytest.raises(InputError, match="share a cell"):
        load_task(load_config(None, {"terrain.path": "dem.tif", "terrain.cover": "p.csv"}))


def test_a_huge_raster_is_read_only_where_it_is_needed():
    place = {"crs": "EPSG:32612", "transform": UTM @ Affine.translation(-7000, -7000)}
    with rasterio.open(
        "big.tif",
        "w",
        "GTiff",
        14_000,
        14_000,
        1,
        dtype="uint8",
        tiled=True,
        sparse_ok=True,
        **place,
    ) as file:
        file.write(np.ones((1, 2, 3), np.uint8), window=((7000, 7002), (7000, 7003)))
    assert task_of(siting__weights="big.tif").scenario.spec.weights.sum() == pytest.approx(6)
    with pytest.raises(InputError, match="cells to read"):
        task_of(terrain__path="big.tif", terrain__area=[300_000, 4_700_000, 500_000, 4_900_000])


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "a" + ".a" * 50_000 + " = 1",
        "a = " + "{a = " * 40 + "1" + "}" * 40,
    ],
    ids="abc",
)
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match="nested"):
        load_config(tmp_path / "c.toml")
    for name, content in (("a.geojson", "[" * 100_000), ("a.kml", "<a>" * 9000 + "</a>" * 9000)):
        with pytest.raises(InputError, match=name):
            sites(tmp_path, content, name)


def test_a_sea_makes_water_of_its_own_holes_and_of_lakes_but_not_of_voids_on_a_slope():
    heights = np.tile(np.clip(40.0 * np.arange(30), 0, 800), (12, 1))
    heights[3:9, :2] = heights[3:9, 8:13] = heights[3:9, 23:27] = np.nan
    terrain = Terrain(heights, (30, 30), 0, 0, 30, 30, water_m=0)
    assert terrain.obstacles[5, [1, 24]].tolist() == [0, 800]
    assert terrain.obstacles[5, 10] > 1e6
    assert terrain.holes.sum() == 30
