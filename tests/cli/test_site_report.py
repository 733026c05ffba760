"""What a planner hands over: the report, the route and the overlay."""

import json
import re
import shutil
import zipfile

import numpy as np
import pytest
import siting_oracle as oracle
from browser import looked_at
from PIL import Image
from pyproj import Transformer
from support import COMMAND, UTM, call, hills, write_raster
from support_siting import spec_on

from jaxdpcc.config.reading import load_config
from jaxdpcc.sensors.io import siting_layouts
from jaxdpcc.sensors.siting.catalogue import build_catalogue
from jaxdpcc.sensors.siting.details import view_layout
from jaxdpcc.tasks.task import load_task
from jaxdpcc.terrain.clearance import LinkTracer
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.lines import Masts

CONFIG = """
[terrain]
path = "site.tif"
cover = "wanted.tif"
no_sensors = "barred.tif"
[model]
target_height_m = 1.5
[siting]
cover = 0.5
sites = "towers.csv"
[[siting.sensor]]
range_m = 250
price = 123456789
[siting.radio]
range_m = 900
gateway = [500045, 4799955]
gateway_height_m = 60
frequency_mhz = 868
[run]
evaluations = 4000
[algorithm]
population = 12
"""
TOWERS = "name,x,y,mast_height_m,owner\n<b>Mill,500195,4799745,50,A\nEast edge,500885,4799745,50,B"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run that was extended from its folder, after its inputs had gone."""
    inputs, out, heights = (
        tmp_path_factory.mktemp("in"),
        tmp_path_factory.mktemp("out"),
        hills((16, 30)),
    )
    heights[12:, 13:17] = np.nan
    write_raster(inputs / "site.tif", heights)
    write_raster(inputs / "wanted.tif", np.ones((16, 58)))
    write_raster(inputs / "barred.tif", np.ones((3, 3)))
    (inputs / "towers.csv").write_text(TOWERS)
    (inputs / "plan.toml").write_text(CONFIG)
    first = call([*COMMAND, "run", inputs / "plan.toml", "--out", out])
    assert "The coverage leaves out 50.0% of the area" in first.stdout, first.stderr
    shutil.rmtree(inputs)
    again = call([*COMMAND, "run", "--resume", "--out", out, "--evaluations", "5000"])
    assert "The coverage leaves out 50.0% of the area" in again.stdout, again.stderr
    return out


def seen_by_each(folder):
    spec = load_task(load_config(folder)).scenario.spec
    layout = siting_layouts.read_sensors(folder / "layouts.csv", spec)[1][0]
    return spec, np.array(
        [oracle.seen_by(spec, sensor[None]) > 0 for sensor in layout]
    ) & spec.targets


@pytest.mark.filterwarnings("ignore::jaxdpcc.InputWarning")
def test_the_page_says_what_it_rests_on_and_shows_each_sensor_and_link(finished, tmp_path):
    steps = """pick(0);
        const outside = (text) => { const a = text.getBoundingClientRect(),
            b = text.closest(":is(figure, section) > svg").getBoundingClientRect();
            return a.left < b.left || a.right > b.right || a.top < b.top || a.bottom > b.bottom; };
        return {clipped: all("svg text").filter(outside).map((text) => text.textContent),
            labels: texts("#map .labels text"), north: texts("#north"), crs: texts("#crs")[0],
            legend: texts("#legend > span"), basis: texts("#basis")[0],
            figures: texts("#figures div"),
            shares: texts("#sensors td:last-child").map(Number),
            counts: ["#views .footprint", "#profiles .clear", "#map .unsure", ".no-go", "b b"].map(
                (selector) => all(selector).length)};"""
    found, (spec, seen) = (
        looked_at(finished / "report.html", steps, tmp_path),
        seen_by_each(finished),
    )
    assert found["clipped"] == []
    assert (found["labels"], found["north"]) == (["<b>Mill", "East edge", "gateway"], ["N"])
    assert "EPSG:32612" in found["crs"]
    assert {"not covered", "no sensors"} <= set(found["legend"])
    assert "area left out50.0%" in found["figures"]
    facts = ["towers.csv", "wanted.tif", "1.5 m", "868 MHz", "0.13", "'owner'", "off the terrain"]
    assert [fact for fact in facts if fact not in found["basis"]] == []
    np.testing.assert_allclose(
        found["shares"], 100 * seen.sum(axis=(1, 2)) / spec.targets.sum(), atol=0.006
    )
    assert found["counts"] == [2, 2, 0, 1, 0]


@pytest.mark.filterwarnings("ignore::jaxdpcc.InputWarning")
def test_the_kml_lays_the_coverage_where_it_is(cli, finished, tmp_path):
    cli("export", finished, "--solution", "0", "--out", "gis")
    with zipfile.ZipFile(tmp_path / "gis/layout.kmz") as archive:
        kml = archive.read("layout.kml").decode()
        picture = np.array(Image.open(archive.open(re.findall("<href>(.*?)<", kml)[0])))
    north, south, east, west = (
        float(re.findall(f"<{side}>(.*?)<", kml)[0]) for side in ("north", "south", "east", "west")
    )
    spec, seen = seen_by_each(finished)
    row, column = np.indices(spec.targets.shape) + 0.5
    x, y = Transformer.from_crs(32612, 4326, always_xy=True).transform(*UTM @ (column, row))
    at = (north - y) / (north - south) * len(picture), (x - west) / (east - west) * picture.shape[1]
    pixels = picture[tuple(np.array(at, int))]
    np.testing.assert_array_equal(pixels[..., 1] > 150, seen.any(axis=0))
    np.testing.assert_array_equal(pixels[..., 3] > 0, spec.targets)
    links = json.loads((tmp_path / "gis/links.geojson").read_text())["features"]
    assert [link["properties"]["over_no_data"] for link in links] == [False, False]


@pytest.mark.parametrize(("ridge", "route"), [(9.6, [[0, 2], [1, 2]]), (0, [[0, 1], [1, 2]])])
def test_the_route_avoids_a_link_with_little_margin(ridge, route):
    """The first sensor is behind a ridge from the second, or else from the gateway."""
    heights = np.zeros((9, 21))
    heights[4, 5], heights[8, 10] = ridge, 9.6 - ridge
    keys = {"sensor": [{"range_m": 50}], "radio": {"range_m": 900}}
    spec = spec_on(Terrain(heights, (30, 30), 0, 0, 30, 30), keys, gateway=(20.5, 8.5))
    sensors = spec.on_towers(np.array([[0.5, 8.5, 1, 0, 0], [10.5, 0.5, 1, 0, 0]]))
    view = view_layout(build_catalogue(spec, sensors), np.array([1, 2]))
    assert len(view.links) == 3
    assert view.drawn_links.tolist() == route


def test_a_profile_has_the_clearance_of_its_link():
    terrain, random = Terrain(hills((20, 25)), (300, 240), 0, 0, 300, 240), np.random.default_rng(0)
    tracer = LinkTracer(terrain)
    for cells in random.choice(500, (20, 2)):
        ends = Masts(cells, np.array([30.0, 45.0]))
        ground, (a, b) = tracer.profile(ends), ends.eyes(terrain)[:, 2]
        least = tracer.clearance(ends.pick([0]), ends.pick([1]))[0]
        assert (np.linspace(a, b, len(ground)) - ground).min() == pytest.approx(least, abs=1e-3)
