"""An engineer's way from a terrain to a plan, its report and its GIS files."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
import rasterio
import shapely
import siting_oracle as oracle
from browser import looked_at
from pyogrio.raw import write as write_layer
from support import COMMAND, UTM, call, hills, results_of, write_raster

from jaxdpcc.config.reading import load_config
from jaxdpcc.runs import identity
from jaxdpcc.sensors.io import siting_layouts
from jaxdpcc.tasks.folder import read_numbers
from jaxdpcc.tasks.task import load_task

NAME = "=</script><img src=x onerror=alert(1)> & 'Tür'"
SHAPE = (18, 34)
CONFIG = f"""
[terrain]
path = "site.tif"
[siting]
cover = 0.7
sites = "masts.gpkg"
existing = "built.csv"
weights = "risk.tif"
spacing_m = 50
site_price = "access.tif"
[[siting.sensor]]
name = "dome"
range_m = 120
price = 1000000.01
[[siting.sensor]]
name = "{NAME}"
range_m = 200
horizontal_fov_deg = 120
mast_height_m = 14
price = 800000
[siting.radio]
range_m = 300
gateway = [500100, 4799900]
gateway_height_m = 25
frequency_mhz = 2400
[run]
evaluations = 60_000
[algorithm]
population = 24
omega = "0:1"
"""


def write_inputs(folder):
    rng = np.random.default_rng(0)
    for name, values in (
        ("site", hills(SHAPE)),
        ("risk", rng.integers(0, 4, SHAPE)),
        ("access", rng.integers(0, 9, SHAPE) * 1e4),
    ):
        write_raster(folder / f"{name}.tif", values.astype(float))
    places = np.transpose(UTM @ rng.uniform(-0.5, SHAPE[::-1], (150, 2)).T)
    prices = np.where(rng.random(150) < 0.5, np.nan, 5000.5)
    shapes = shapely.to_wkb(shapely.points(places))
    write_layer(
        folder / "masts.gpkg", shapes, [prices], ["Price"], geometry_type="Point", crs="EPSG:32612"
    )
    (folder / "built.csv").write_text("x,y,type\n500912.3,4799600.7,dome\n")
    (folder / "plan.toml").write_text(CONFIG, "utf-8")
    return folder / "plan.toml"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A finished run, whose inputs are gone."""
    inputs, out = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("out")
    result = call([*COMMAND, "run", write_inputs(inputs), "--out", out])
    assert result.returncode == 0, result.stderr
    assert "The cheapest plan found for 70% is solution" in result.stdout
    assert "of the sites in masts.gpkg are outside" in result.stderr
    shutil.rmtree(inputs)
    return out


def layouts_in(folder):
    spec = load_task(load_config(folder)).scenario.spec
    return spec, siting_layouts.read_sensors(folder / "layouts.csv", spec)[1]


def test_the_front_is_exact_and_the_folder_stands_alone(cli, finished):
    (spec, layouts), front = layouts_in(finished), read_numbers(finished / "front.csv")
    assert list(front) == ["solution", "uncovered", "price", "sensors", "violation"]
    assert (
        (finished / "layouts.csv")
        .read_text("utf-8")
        .startswith(
            "solution,sensor,type,x,y,azimuth_deg,tilt_deg,longitude,latitude,true_azimuth_deg,name\n"
        )
    )
    assert ",'=</script>" in (finished / "layouts.csv").read_text("utf-8")
    assert front["uncovered"][0] < 0.3
    for k in (0, len(layouts) // 2, len(layouts) - 1):
        uncovered, price, violation = oracle.objectives(spec, layouts[k])
        assert front["uncovered"][k] == pytest.approx(uncovered, abs=1e-7)
        assert violation == 0
        assert (front["price"][k], front["sensors"][k]) == (round(price, 2), len(layouts[k]))
        assert set(map(tuple, layouts[k][:, :2])) <= set(map(tuple, spec.sites.position))
    assert (
        cli("evaluate", finished, finished / "layouts.csv").out
        == (finished / "front.csv").read_text()
    )
    stored = json.loads((finished / "summary.json").read_text())["identity"]
    task = load_task(load_config(finished))
    assert identity.of_setup(task.resolved()) | task.identity == stored


def test_export_picks_by_share_and_writes_counts_and_clearances(cli, finished, tmp_path):
    (spec, layouts), front = layouts_in(finished), read_numbers(finished / "front.csv")
    k = int(np.flatnonzero(front["uncovered"] <= 0.5)[-1])
    assert f"Solution {k} is in" in cli("export", finished, "--cover", "0.5", "--out", "gis").out
    with rasterio.open(tmp_path / "gis/count.tif") as file:
        np.testing.assert_array_equal(
            file.read(1, masked=True).filled(0), oracle.seen_by(spec, layouts[k])
        )
    sensors, links = (
        [
            f["properties"]
            for f in json.loads((tmp_path / f"gis/{name}.geojson").read_text())["features"]
        ]
        for name in ("sensors", "links")
    )
    assert [s["existing"] for s in sensors] == [False] * len(layouts[k]) + [True]
    assert len(links) == oracle.links(spec, layouts[k]).sum()
    assert sum(link["route"] for link in links) == len(sensors)
    nodes = [*layouts[k], *spec.existing, spec.gateway]
    masts = [*(s["mast_height_m"] for s in sensors), 25]
    for link in links:
        a, b = ((int(nodes[link[end]][1]), int(nodes[link[end]][0])) for end in ("from", "to"))
        truth = oracle.least_clearance(spec.terrain, a, b, (masts[link["from"]], masts[link["to"]]))
        assert (link["clearance_m"], link["length_m"]) == pytest.approx(truth, abs=0.006)
        assert 0 <= link["fresnel_clearance_m"] <= link["clearance_m"]
    assert "the most that any covers" in cli("export", finished, "--cover", "1").err
    assert "no gradient" in cli("refine", finished).err


def test_the_report_shows_the_picked_solution_and_text_stays_text(finished, tmp_path):
    steps = """
        const state = () => ({title: texts("#map-title")[0], marks: all("#map .sensor").length,
            types: texts("#sensors td:nth-child(2)"), links: all("#map .links line").length,
            image: all("#map .blind")[0].getAttribute("href")});
        const before = state(), box = all("#front .point")[0].getBoundingClientRect();
        const place = {clientX: box.x + box.width / 2, clientY: box.y + box.height / 2};
        byId("front").dispatchEvent(new MouseEvent("click", place));
        const after = state(), image = new Image();
        await new Promise((loaded) => Object.assign(image, {onload: loaded, src: after.image}));
        const canvas = new OffscreenCanvas(image.width, image.height).getContext("2d");
        canvas.drawImage(image, 0, 0);
        const pixels = canvas.getImageData(0, 0, image.width, image.height).data;
        return {before, after, blind: pixels.filter((alpha, k) => k % 4 == 3 && alpha).length,
            injected: all("img").length, fetched: performance.getEntriesByType("resource").length};
    """
    found = looked_at(finished / "report.html", steps, tmp_path)
    (spec, layouts), front = layouts_in(finished), read_numbers(finished / "front.csv")
    assert (
        found["before"]["title"]
        == f"The plan, solution {np.flatnonzero(front['uncovered'] <= 0.3)[-1]}"
    )
    after, sensors = found["after"], len(layouts[0])
    assert (after["title"], after["marks"], after["links"]) == ("Solution 0", sensors, sensors + 1)
    assert set(after["types"]) == {NAME, "dome"}
    assert found["injected"] == found["fetched"] == 0
    assert found["blind"] == (spec.targets & (oracle.seen_by(spec, layouts[0]) == 0)).sum()


def test_the_short_form_with_another_algorithm_says_what_limits_the_coverage(cli, tmp_path):
    write_raster(tmp_path / "site.tif", hills())
    flags = ["site.tif", "--range", "100", "--fov", "90", "--mast", "3", "--evaluations", "9000"]
    flags += [
        f"--set={key}"
        for key in (
            "run.algorithm=clonalg",
            "algorithm.population=8",
            "algorithm.weights=[1, 0]",
            "siting.candidates=12",
        )
    ]
    assert "All sites together see only" in cli("site", *flags, "--out", "a").out
    more = ["--cover", "0.3", "--set", "siting.most_sensors=2"]
    assert (
        "2 sensors are too few: raise siting.most_sensors"
        in cli("site", *flags, *more, "--out", "b").out
    )
    rows = list(csv.DictReader((tmp_path / "b/layouts.csv").read_text().splitlines()))
    assert {row["sensor"] for row in rows} == {"0", "1"}
    assert results_of(tmp_path / "a") != results_of(tmp_path / "b")
    assert "change to siting.cover" in cli("site", *flags, "--out", "b", "--resume").err


@pytest.mark.parametrize(
    ("keys", "built", "message"),
    [
        (["siting.radio.range_m=5"], "", "No site has a radio link to the gateway"),
        (["siting.radio.gateway=[1, 2]"], "", "gateway is outside the terrain"),
        (["siting.radio.range_m=62"], "", "links existing sensor 1 to the gateway"),
        (["siting.most_sensors=1"], "", "fits siting.most_sensors"),
        ([], "500940,4799600,dome", "Existing sensors 1 and 2 of built.csv are 27.71 m apart"),
        ([], "500040,4799600,doom", "line 3: the type 'doom' .* Did you mean 'dome'"),
        ([], f"500040,4799600,{NAME}", "line 3: .* Give its azimuth_deg"),
        (["siting.spacing_m=5000"], "", "Every site is taken"),
        (["siting.cover=95"], "", "such as 0.9 for 90%"),
        (["siting.sensor.price=2"], "", r"as in sensor\[1\]"),
        (["siting.sensor[2].rang_m=2"], "", "Did you mean 'range_m'"),
        (["siting.sensor[2].inner_range_m=300"], "", "below range_m"),
        (["siting.site_price=masts.gpkg"], "", "Give a raster"),
        (["siting.site_price=12,5"], "", "a number or a raster"),
        (["sensors.count=3"], "", "takes the place of"),
        (["terrain.resolution_m=0.3"], "", "the limit is 4,200,000"),
        (
            ["terrain.resolution_m=0.45", "siting.sensor[1].range_m=900"],
            "",
            "too many targets; the limits",
        ),
    ],
)
def test_a_plan_that_cannot_be_met_names_the_cause(cli, tmp_path, keys, built, message):
    config = write_inputs(tmp_path)
    (tmp_path / "built.csv").write_text((tmp_path / "built.csv").read_text() + built, "utf-8")
    result = cli("run", config, *(f"--set={key}" for key in keys), "--out", "out")
    assert result.status == 2
    assert re.search(message, result.err)
    assert not (tmp_path / "out/config.toml").exists()


TOWERS = """
[terrain]
path = "site.tif"
[siting]
cover = 0.6
sites = "towers.csv"
existing = "built.csv"
sensors_per_site = 3
[[siting.sensor]]
range_m = 330
horizontal_fov_deg = 90
[siting.radio]
range_m = 600
[run]
evaluations = 60_000
[algorithm]
population = 24
omega = "0:1"
"""


def test_towers_keep_their_names_and_heights_in_every_output(cli, tmp_path):
    write_raster(tmp_path / "site.tif", hills(SHAPE))
    (tmp_path / "plan.toml").write_text(TOWERS)
    (tmp_path / "towers.csv").write_text(
        "name,x,y,mast_height_m,price\n=North,500795,4799835,45,9\nMill,500495,4799655,,9\n"
    )
    (tmp_path / "built.csv").write_text(
        "name,x,y,azimuth_deg,mast_height_m\nOld,500135,4799745,90,30\nOld,500135,4799745,180,30\n"
    )
    assert cli("run", "plan.toml", "--out", "out").status == 0
    out, masts = tmp_path / "out", {("=North", 45), ("Mill", 10), ("Old", 30)}
    (spec, layouts), front = layouts_in(out), read_numbers(out / "front.csv")
    assert len(layouts[0]) > 2
    assert front["price"][0] == len(layouts[0]) + 2 * 9
    assert front["uncovered"][0] == pytest.approx(oracle.objectives(spec, layouts[0])[0])
    scored = cli("evaluate", out, out / "layouts.csv").out.splitlines()
    assert scored == (out / "front.csv").read_text().splitlines()[:-1]  # the last adds no sensor

    rows = csv.DictReader((out / "layouts.csv").read_text().splitlines())
    assert {(r["name"], float(r["mast_height_m"])) for r in rows} == {("'=North", 45), ("Mill", 10)}
    cli("export", out, "--solution", "0", "--out", "gis")
    features = json.loads((tmp_path / "gis/sensors.geojson").read_text())["features"]
    assert {(f["properties"]["name"], f["properties"]["mast_height_m"]) for f in features} == masts
    assert "<name>=North</name>" in (tmp_path / "gis/layout.kml").read_text()
    steps = 'pick(0); return texts("#sensors td:nth-child(3)");'
    assert set(looked_at(out / "report.html", steps, tmp_path)) == {name for name, _ in masts}
