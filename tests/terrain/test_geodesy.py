"""One hill with one mask is the same site wherever and however it is stored."""

import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import oracle
import pyogrio.raw
import pytest
import rasterio
import shapely
from gis_support import FORMATS, PLACES, Ground, write_grid, write_shapes
from pyproj import CRS, Geod, Transformer
from rasterio import Affine
from scipy.ndimage import gaussian_filter
from support import hearing, hills, make_spec, read_terrain, write_raster

from jaxdpcc.config.reading import load_config
from jaxdpcc.sensors.deployment.spec import cell_costs
from jaxdpcc.sensors.io import gis, kml
from jaxdpcc.sensors.io.deployment_layouts import format_layouts, read_layouts
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.tasks.folder import write_inputs
from jaxdpcc.tasks.task import as_stored, load_task
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.io.masks import read_mask

# In metres east and north of the site's centre.
SENSORS = np.array([(-240, -150), (210, 120), (-120, 240), (270, -240)])
MASK = shapely.box(-300, -210, 240, 270)
RADIO_M = 480


def hill(east, north):
    return 300 + 60 * np.exp(-((east - 40) ** 2 + (north + 20) ** 2 * 1.5) / 120**2)


def covered_area(terrain, cell, mask):
    """By an all-round sensor of 400 m on a 10 m mast, with the oracle's own line of sight."""
    site = make_spec(terrain.heights, [400], 180, 10, cell=terrain.cell_m)
    runs = {
        t: np.hypot(*np.subtract(t, cell) * terrain.cell_m[::-1])
        for t in map(tuple, np.argwhere(mask & terrain.valid))
    }
    eye = terrain.heights[cell] + 10
    seen = sum(
        oracle.visible(site, cell, t, eye, terrain.heights[t], run)
        for t, run in runs.items()
        if run < 400
    )
    return seen * np.prod(terrain.cell_m)


@pytest.fixture(scope="module")
def true_coverage(tmp_path_factory):
    ground = Ground(*PLACES[0])
    terrain = read_terrain(write_grid(tmp_path_factory.mktemp("true"), ground, hill, 0, "tif"))[0]
    return covered_area(
        terrain,
        ground.cell_at(terrain, *SENSORS[0]),
        shapely.contains_xy(MASK, *ground.offsets_of(terrain)),
    )


@pytest.mark.parametrize("place", PLACES, ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_a_hill_has_the_same_cells_links_and_coverage_everywhere(
    tmp_path, true_coverage, place, seed
):
    random, ground = np.random.default_rng([PLACES.index(place), seed]), Ground(*place)
    kind, vector = ("tif", "nc", "swapped nc", "tiles")[seed], random.choice(FORMATS)
    rotation = 0 if "nc" in kind else random.choice([0, 90, random.uniform(0, 360)])
    terrain = read_terrain(write_grid(tmp_path, ground, hill, rotation, kind), height_unit="m")[0]
    assert np.sqrt(np.prod(terrain.cell_m)) == pytest.approx(30, rel=0.011)
    east, north = ground.offsets_of(terrain)
    assert np.nanmax(np.abs(terrain.heights - hill(east, north))) < 4

    cells = np.array([ground.cell_at(terrain, *sensor) for sensor in SENSORS])
    a, b = np.triu_indices(len(cells), 1)
    ours = np.hypot(*((cells[a] - cells[b]) * terrain.cell_m[::-1]).T)
    x, y = ground.degrees_of(terrain, *cells.T)
    np.testing.assert_allclose(ours, ground.geod.inv(x[a], y[a], x[b], y[b])[2], rtol=0.01)
    apart = np.hypot(*(SENSORS[a] - SENSORS[b]).T)
    assert ((ours < RADIO_M) == (apart < RADIO_M))[np.abs(apart - RADIO_M) > 45].all()

    outline = shapely.segmentize(MASK, 30)
    crs = ground.degrees if random.random() < 0.5 or vector in ("kml", "geojson") else ground.crs
    shape = shapely.transform(
        outline, lambda points: np.column_stack(ground.placed(*points.T, crs))
    )
    mask = read_mask(write_shapes(tmp_path / f"mask.{vector}", [shape], crs), terrain)
    clear = shapely.distance(MASK.exterior, shapely.points(east, north)) > 1
    np.testing.assert_array_equal(mask[clear], shapely.contains_xy(MASK, east, north)[clear])
    assert covered_area(terrain, tuple(cells[0]), mask) == pytest.approx(true_coverage, rel=0.15)


def test_a_wide_span_of_latitude_is_reprojected_and_a_narrow_one_is_not(tmp_path):
    for step, moved in ((0.1, True), (0.01, False)):
        path = write_raster(
            tmp_path / "a.tif", hills((40, 40)), Affine(step, 0, 10, 0, -step, 62), "EPSG:4326"
        )
        terrain, notes = read_terrain(path)
        assert ("reprojected" in notes) == bool(terrain.file_crs) == moved
        column, row = np.array([[8, 20, 8, 20], [4, 4, 38, 38]])
        x, y = geodesy.to_file(terrain, column, row)
        lengths = Geod(ellps="WGS84").inv(x[::2], y[::2], x[1::2], y[1::2])[2]
        np.testing.assert_allclose(lengths, 12 * terrain.cell_m[0], rtol=0.01)


def test_an_edge_is_straight_in_the_crs_that_it_was_drawn_in(tmp_path):
    x, y = Transformer.from_crs(4326, 32612, always_xy=True).transform(-111, 43)
    terrain = read_terrain(
        write_raster(tmp_path / "a.tif", hills(), Affine(30, 0, x, 0, -30, y + 210))
    )[0]
    mask = read_mask(
        write_shapes(tmp_path / "m.geojson", [shapely.box(-111.5, 43, -110.5, 44)]), terrain
    )
    assert mask.sum(axis=1).tolist() == [17] * 7 + [0] * 7


def task_on(folder, place, **keys):
    path = write_grid(folder, Ground(*place), hill, 0, "tif")
    keys = {"terrain.path": str(path), "sensors.count": 2, "sensors.range_m": 300} | keys
    return load_task(load_config(None, keys))


@pytest.mark.parametrize("place", PLACES, ids=str)
def test_a_result_folder_keeps_its_site_and_the_files_coordinates(tmp_path, place):
    task, ground = task_on(tmp_path, place), Ground(*place)
    write_inputs(tmp_path / "out", task)
    stored = load_task(load_config(tmp_path / "out"))
    assert stored.identity == task.identity
    (tmp_path / "l.csv").write_text(
        "x,y,azimuth_deg,tilt_deg\n"
        + "\n".join("{},{},0,0".format(*ground.placed(*s, ground.crs)) for s in SENSORS[:2])
    )
    layout = read_layouts(tmp_path / "l.csv", stored.scenario.spec)[1]
    cells = [ground.cell_at(task.scenario.spec.terrain, *sensor) for sensor in SENSORS[:2]]
    np.testing.assert_array_equal(layout.reshape(2, 4)[:, 1::-1], np.array(cells) + 0.5)
    (tmp_path / "l.csv").write_text(format_layouts(stored.scenario.spec, layout))
    np.testing.assert_array_equal(read_layouts(tmp_path / "l.csv", task.scenario.spec)[1], layout)


def test_the_moon_has_its_own_curvature_but_not_in_a_folder_from_before(tmp_path):
    task = task_on(tmp_path, ("IAU_2015:30100", 20, 0))
    assert task.scenario.spec.curvature == pytest.approx(1 / (2 * 1_737_400))
    write_inputs(tmp_path / "out", task)
    config = tmp_path / "out/config.toml"
    config.write_text(re.sub(r"(body_radius_m|depth) = .*\n", "", config.read_text()))
    assert load_task(load_config(config)).scenario.spec.curvature == 0.87 / (2 * 6_371_000)


def test_a_run_resumes_with_the_cell_size_that_it_stored(tmp_path):
    task = task_on(tmp_path, ("EPSG:4326", 8, 46))
    for factor, same in ((1 + 1e-9, True), (1.01, False)):
        terrain = replace(
            task.scenario.spec.terrain,
            cell_m=tuple(factor * v for v in task.scenario.spec.terrain.cell_m),
        )
        earlier = replace(
            task, scenario=replace(task.scenario, spec=replace(task.scenario.spec, terrain=terrain))
        )
        write_inputs(tmp_path / "out", earlier)
        assert (as_stored(task, tmp_path / "out").identity == earlier.identity) == same


@pytest.mark.parametrize(
    "place",
    [
        ("EPSG:32760", 180, -17),
        ("EPSG:4326", 180, -17),
        ("+proj=sinu +lon_0=120 +datum=WGS84", 180, 45),
    ],
    ids=str,
)
def test_exports_are_cut_at_180_degrees_and_names_stay_text(tmp_path, place):
    site = task_on(tmp_path, place).scenario.spec
    ground = Ground(*place)
    names = ("<b>=1 & 'a'</b>", "007")
    fields = {k: v for k, v in vars(site.sensors).items() if k != "names"} | {
        "name": np.array(names, object)
    }
    cells = np.array([ground.cell_at(site.terrain, *sensor) for sensor in SENSORS[:2]])
    poses = np.float32(np.c_[cells[:, ::-1] + 0.5, [90, 270], [0, 0]])
    view = LayoutView(site, poses, fields, site.targets, np.array([[0, 1]]))
    layers = gis.layers_of(view)
    degrees = {name: gis.in_degrees(layer, site.terrain) for name, layer in layers.items()}
    link, sector = (
        shapely.from_geojson(
            json.dumps(json.loads(gis.geojson(n, degrees[n]))["features"][0]["geometry"])
        )
        for n in ("links", "sectors")
    )
    assert link.bounds[::2] == sector.bounds[::2] == (-180, 180)
    assert link.length < 0.01
    assert sector.area < 1e-4
    assert ground.geod.geometry_length(link) == pytest.approx(
        layers["links"].rows[0]["length_m"], rel=0.01
    )
    assert all(part.exterior.is_ccw for part in sector.geoms)

    (tmp_path / "l.gpkg").write_bytes(gis.geopackage(layers, site.terrain))
    (tmp_path / "l.kml").write_bytes(kml.kml_files("title", degrees, view)["layout.kml"])
    assert pyogrio.list_layers(tmp_path / "l.gpkg")[:, 0].tolist() == [
        "sensors",
        "sectors",
        "links",
    ]
    assert (
        tuple(pyogrio.raw.read(tmp_path / "l.gpkg", layer="sensors", columns=["name"])[3][0])
        == names
    )
    assert set(names) <= {element.text for element in ElementTree.parse(tmp_path / "l.kml").iter()}
    for name in ("l.gpkg", "l.kml#sensors"):
        np.testing.assert_array_equal(read_layouts(tmp_path / name, site)[1], poses.reshape(1, -1))
    with rasterio.MemoryFile(gis.coverage_geotiff(view)) as memory, memory.open() as file:
        assert CRS(file.crs) == CRS(geodesy.file_crs(site.terrain))
        assert next(file.sample([ground.placed(-90, 0, ground.crs)])) == 1


@pytest.mark.parametrize(
    ("config", "layout", "said", "row"),
    [
        ("antimeridian-mask/cover", "layout", "400 to cover", "0,0.755,"),
        ("utm180-cell-size/site", "layout", "cells of 30 m", "0,0.84375,"),
        ("sinusoidal-shear/pairs", "pairs", "reprojected", ",1\n1,"),
        ("moon/moon-degrees", "moon-degrees", "cells of 30.32 m", ""),
        ("moon/moon-polar", "moon-polar", "1,737 km", ""),
        ("netcdf/swapped-crs", "layout", "cells of 32.27 x 46.31 m", ""),
        ("netcdf/km-crs", "layout", "heights 170 to 242 m", ""),
        ("netcdf/one", "layout", "heights 170 to 242 m", ""),
        *(
            (f"vector-masks/aoi-{kind}", "layout", "375 to cover", "")
            for kind in ("shp", "zip", "gpkg", "kml")
        ),
    ],
)
def test_the_reported_faults(cli, shared, config, layout, said, row):
    config = shared / f"faults/{config}.toml"
    if row:
        result = cli("evaluate", config, config.with_name(f"{layout}.csv"))
        assert said in result.err
        assert row in result.out
        return
    with hearing() as notes:
        site = load_task(load_config(config)).scenario.spec
    assert said in " ".join(notes)
    assert len(read_layouts(config.with_name(f"{layout}.csv"), site)[0]) == 1


def test_a_level_plain_stays_level_when_it_is_reprojected(tmp_path):
    path = write_grid(
        tmp_path, Ground("ESRI:54008", -110, 45), lambda east, _: 0 * east + 200.1, 0, "tif"
    )
    assert np.nanmax(cell_costs(read_terrain(path)[0].heights)) == 0


def test_rough_ground_stays_as_rough_when_it_is_reprojected(tmp_path):
    heights = 500 + gaussian_filter(np.random.default_rng(0).normal(0, 50, (200, 200)), 1)
    tile = Affine(0.005, 0, 10, 0, -0.005, 68)
    terrain = read_terrain(write_raster(tmp_path / "north.tif", heights, tile, "EPSG:4326"))[0]
    assert terrain.file_crs
    for axis in (0, 1):
        ours, given = (np.nanstd(np.diff(z, axis=axis)) for z in (terrain.heights, heights))
        assert ours == pytest.approx(given, rel=0.02)
