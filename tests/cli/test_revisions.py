"""A whole job with trees, zones and named nodes, and the client's next questions about it."""

import csv
import json
import shutil

import numpy as np
import pytest
import rasterio
import shapely
from browser import looked_at
from support import COMMAND, UTM, call, hills, results_of, write_raster

from jaxdpcc.config.reading import load_config
from jaxdpcc.core.errors import InputError
from jaxdpcc.tasks.task import load_task

pytestmark = pytest.mark.cluster
SHAPE = (80, 90)
CONFIG = """
[terrain]
path = "site.tif"
resolution_m = 90
clutter = "woods.geojson"
no_sensors = ["park.geojson", "barred.tif"]
most_slope_deg = 15
[siting]
title = "<i>North wood"
currency = "EUR"
cover = 0.6
site_price = 1000
zones = "zones.geojson"
[[siting.sensor]]
range_m = 700
mast_height_m = 25
price = 250
[siting.radio]
range_m = 1500
gateway = [500900, 4799100]
gateway_height_m = 40
frequency_mhz = 868
link_budget_db = 110
[run]
evaluations = 40_000
[algorithm]
population = 16
"""


def write_boxes(path, *boxes):
    """Each is its first and last column and row, and its fields."""
    features = [
        {
            "type": "Feature",
            "properties": fields,
            "geometry": shapely.geometry.mapping(shapely.box(*UTM @ (a, b), *UTM @ (c, d))),
        }
        for a, b, c, d, fields in boxes
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32612"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def spec_of(path, **keys):
    return load_task(
        load_config(path, {k.replace("__", "."): v for k, v in keys.items()})
    ).scenario.spec


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Its inputs are gone."""
    inputs, out = tmp_path_factory.mktemp("in"), tmp_path_factory.mktemp("job") / "plan"
    write_raster(inputs / "site.tif", hills(SHAPE))
    write_raster(inputs / "barred.tif", np.ones((10, 90)))
    write_boxes(inputs / "woods.geojson", (10, 30, 30, 50, {"Height (ft)": 60}))
    write_boxes(inputs / "park.geojson", (60, 60, 90, 80, {}))
    zones = (0, 0, 30, 30, {"name": "=Town", "redundancy": 2}), (40, 40, 70, 70, {"name": "Farm"})
    write_boxes(inputs / "zones.geojson", *zones)
    (inputs / "plan.toml").write_text(CONFIG)
    result = call([*COMMAND, "run", inputs / "plan.toml", "--out", out])
    assert "The cheapest plan found for 60%" in result.stdout, result.stderr
    identity = load_task(load_config(inputs / "plan.toml")).identity
    shutil.rmtree(inputs)
    assert load_task(load_config(out)).identity == identity
    return out


def test_the_folder_holds_the_job_as_it_was_given(cli, finished, tmp_path):
    spec = spec_of(finished)
    assert (spec.stride, spec.terrain.heights.shape) == ((3, 3), SHAPE)
    assert spec.terrain.clutter[30:50, 10:30] == pytest.approx(60 * 0.3048)
    assert np.count_nonzero(spec.terrain.clutter) == 400
    south, east = np.gradient(spec.terrain.heights, 30)
    south, east = south[1:-1], east[:, 1:-1].T  # Horn's method weighs three lines 1, 2 and 1
    south, east = ((a[:, :-2] + 2 * a[:, 1:-1] + a[:, 2:]) / 4 for a in (south, east))
    is_free = np.ones(SHAPE, bool)
    is_free[:10] = is_free[60:, 60:] = False
    is_gentle = np.hypot(south, east.T) <= np.tan(np.radians(15))
    np.testing.assert_array_equal(spec.allowed[1:-1, 1:-1], is_free[1:-1, 1:-1] & is_gentle)
    scored = csv.DictReader(cli("evaluate", finished, finished / "layouts.csv").out.splitlines())
    for again, row in zip(scored, rows_of(finished / "front.csv"), strict=True):
        assert float(again.pop("uncovered")) == pytest.approx(float(row.pop("uncovered")), abs=2e-7)
        assert again == row
    assert cli("run", finished, "--out", "again").status == 0
    assert results_of(tmp_path / "again") == results_of(finished)


def test_an_export_has_the_names_the_gateway_the_route_and_the_zones(cli, finished, tmp_path):
    assert cli("export", finished, "--out", "gis").status == 0
    gis, steps = tmp_path / "gis", rows_of(finished / "plan-building.csv")
    sensors, links, gateway = (
        [f["properties"] for f in json.loads((gis / f"{name}.geojson").read_text())["features"]]
        for name in ("sensors", "links", "gateway")
    )
    assert {s["name"] for s in sensors} == {step["site"] for step in steps}
    assert gateway == [{"name": "gateway", "mast_height_m": 40}]
    assert all(
        0 <= link["margin_db"] == pytest.approx(110 - link["loss_db"], abs=0.02) for link in links
    )
    assert (gis / "layout.kml").read_text().count("<LineString>") == len(sensors) < len(links)
    with rasterio.open(gis / "count.tif") as file:
        count = file.read(1)
    town, farm = rows_of(gis / "plan-zones.csv")
    assert (town["zone"], float(town["area_km2"])) == ("'=Town", 0.81)
    assert float(town["covered"]) == pytest.approx((count[:30, :30] >= 2).mean(), abs=1e-6)
    assert float(farm["covered"]) == pytest.approx((count[40:70, 40:70] >= 1).mean(), abs=1e-6)
    count[:30, :30] //= 2
    assert float(steps[-1]["covered"]) == pytest.approx((count > 0).mean(), abs=1e-6)
    assert (count > 0).mean() >= 0.6


def test_the_report_is_the_clients(finished, tmp_path):
    steps = """return {title: texts("h1")[0], figures: texts("#figures")[0],
        legend: texts("#legend > span")[0], total: texts("#materials td").at(-1),
        headings: all("h2").filter((h) => h.offsetParent).map((h) => h.textContent)};"""
    found, built = (
        looked_at(finished / "report.html", steps, tmp_path),
        rows_of(finished / "plan-building.csv"),
    )
    assert (found["title"], found["legend"]) == ("<i>North wood", "not covered")
    assert found["total"] == f"{1250 * len(built):,} EUR"
    assert "of 6.480 km²" in found["figures"]
    assert found["headings"][1:5] == [
        "Bill of materials",
        "Zones",
        "Order of building",
        "If a site fails",
    ]
    assert found["headings"][-1] == "The search's progress"


def test_a_revision_keeps_refuses_pays_and_lists(cli, finished, tmp_path):
    first, *_, kept, refused = (step["site"] for step in rows_of(finished / "plan-building.csv"))
    result = cli("revise", finished, "--keep", first, kept, "--refuse", refused, "--out", "b")
    assert f"{refused}  refused" in result.out
    changes = {row["site"]: row["change"] for row in rows_of(tmp_path / "b/plan-changes.csv")}
    assert [changes[name] for name in (first, kept, refused)] == ["kept", "kept", "refused"]
    layouts = rows_of(tmp_path / "b/layouts.csv")
    for row in rows_of(tmp_path / "b/front.csv"):
        names = [sensor["name"] for sensor in layouts if sensor["solution"] == row["solution"]]
        assert {first, kept} <= set(names) - {refused}
        assert float(row["price"]) == 1250 * len(names) == 1250 * len(set(names))
    places = {row["name"]: (row["x"], row["y"]) for row in rows_of(finished / "layouts.csv")}
    assert all(places.get(row["name"], place := (row["x"], row["y"])) == place for row in layouts)

    assert (
        "for 7,000 EUR is solution"
        in cli("revise", "b", "--spend=7000", "--set=siting.candidates=90").out
    )
    sites = [step["site"] for step in rows_of(tmp_path / "b-revised/plan-building.csv")]
    assert len(sites) == 5
    assert {first, kept} <= set(sites) - {refused}
    assert cli("run", "--resume", "--out", "b", "--evaluations", "60000").status == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--keep", "Nowhere"], "no site 'Nowhere' to keep"),
        (["--refuse", "Nowhere"], "no such site"),
        (["--refuse", "BBB-222"], "no site 'BBB-222' to refuse"),
        (["--keep", "A", "--refuse", "A"], "both kept and refused"),
        (["--spend", "10"], "the cheapest sensor costs 1,250"),
    ],
)
def test_a_revision_that_cannot_be_names_the_cause(cli, finished, flags, cause):
    result = cli("revise", finished, *flags, "--out", "b")
    assert (result.status, cause in result.err) == (2, True), result.err


@pytest.fixture
def plain(tmp_path):
    (tmp_path / "c.toml").write_text("terrain.path = 'site.tif'\nsiting.sensor.range_m = 600")
    write_raster(tmp_path / "site.tif", hills((20, 20)))
    return tmp_path / "c.toml"


def test_clutter_is_the_same_as_heights_a_surface_model_or_finer_pixels(plain, tmp_path):
    trees = np.where(np.indices((20, 20)).sum(axis=0) % 7 < 2, 17.0, 0)
    finer = trees.repeat(3, 0).repeat(3, 1) * np.tile(np.eye(3), (20, 20))
    for path in (
        write_raster(tmp_path / "a.tif", np.where(trees, trees, np.nan)),
        write_raster(tmp_path / "b.tif", hills((20, 20)) + trees),
        write_raster(tmp_path / "c.tif", finer, UTM @ UTM.scale(1 / 3)),
    ):
        np.testing.assert_allclose(
            spec_of(plain, terrain__clutter=str(path)).terrain.clutter, trees, atol=1e-3
        )


def test_a_surface_model_has_the_terrains_unit(plain, tmp_path):
    path = write_raster(tmp_path / "b.tif", hills((20, 20)) + 50 * np.eye(20))
    spec = spec_of(plain, terrain__clutter=str(path), terrain__height_unit="ft")
    np.testing.assert_allclose(spec.terrain.clutter, 15.24 * np.eye(20), atol=1e-3)


def test_clutter_that_could_be_read_two_ways_is_refused(plain, tmp_path):
    write_raster(tmp_path / "site.tif", np.full((20, 20), 6.0))
    path = str(write_raster(tmp_path / "a.tif", np.full((20, 20), 20.0)))
    with pytest.raises(InputError, match="clutter_above"):
        spec_of(plain, terrain__clutter=path)
    for above, height in (("ground", 20), ("sea", 14)):
        spec = spec_of(plain, terrain__clutter=path, terrain__clutter_above=above)
        assert spec.terrain.clutter == pytest.approx(height)
    for fields, cause in (
        ({"floors": 3}, "needs one field of heights"),
        ({"height": None}, "feature 1"),
    ):
        write_boxes(tmp_path / "b.geojson", (2, 2, 5, 5, fields))
        with pytest.raises(InputError, match=cause):
            spec_of(plain, terrain__clutter=str(tmp_path / "b.geojson"))


@pytest.mark.parametrize("key", ["terrain.cover", "siting.weights"])
def test_named_points_on_a_grid_keep_their_heights_in_the_folder(cli, plain, tmp_path, key):
    places = [UTM @ (2.3 + 3 * (k % 6), 2.3 + 3 * (k // 6)) for k in range(36)]
    rows = (f"#{k},{x},{y},{k % 3 or ''}" for k, (x, y) in enumerate(places))
    (tmp_path / "nodes.csv").write_text("\n".join(["name,x,y,height_m", *rows]))
    flags = "--set", f"{key}=nodes.csv", "--set", "model.target_height_m=7", "--evaluations=5000"
    assert cli("run", plain, *flags, "--out", "out").status == 0
    table = rows_of(tmp_path / "out/plan-targets.csv")
    assert [(r["target"], float(r["height_m"])) for r in table] == [
        (f"#{k}", k % 3 or 7) for k in range(36)
    ]
    assert cli("export", "out", "--out", "gis").status == 0
    assert rows_of(tmp_path / "gis/plan-targets.csv") == table


def test_a_thinned_run_of_the_papers_problem_is_hidden_by_a_wall_between_its_cells(cli, tmp_path):
    heights = np.full((30, 30), 500.0)
    heights[:, 15] = 600
    write_raster(tmp_path / "site.tif", heights)
    keys = [
        "terrain.resolution_m=90",
        "sensors.count=1",
        "sensors.range_m=2000",
        "sensors.half_angle_deg=180",
    ]
    flags = [f"--set={key}" for key in keys]
    assert cli("run", "--terrain=site.tif", *flags, "--evaluations=3000", "--out=out").status == 0
    assert min(float(row["uncovered"]) for row in rows_of(tmp_path / "out/front.csv")) >= 0.5
    terrain = spec_of(tmp_path / "out").terrain
    assert (terrain.heights == 500).all()
    np.testing.assert_array_equal(terrain.source.heights, heights)
