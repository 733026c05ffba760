"""Configs, sensor tables, layouts and masks."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rasterio import Affine, warp
from support import DATA, UTM, hills, make_spec, random_layouts, read_terrain, write_raster

from jaxdpcc import InputError
from jaxdpcc.config.reading import load_config
from jaxdpcc.files import tables
from jaxdpcc.sensors.io.deployment_layouts import format_layouts, read_layouts
from jaxdpcc.sensors.io.sensor_table import format_sensors, read_sensors
from jaxdpcc.studies.design import load_study
from jaxdpcc.tasks.task import load_task
from jaxdpcc.terrain.io.masks import read_mask

TABLE = "name,range_m,half_angle_deg,mast_height_m\nTür,120.5,20,\n=1+1,1300,17.25,4\n"


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode(),
        TABLE.encode("cp1252"),
        TABLE.encode("utf-16"),
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        TABLE.replace(",", "\t").encode(),
        ("sep=|\n" + TABLE.replace(",", " | ")).encode(),
        ("Our sensors,,,\n,,,\n" + TABLE.replace("range_m", "Range (m)") + "\n,,,\n").encode(),
    ],
)
def test_sensor_tables_as_spreadsheets_save_them(tmp_path, content):
    (tmp_path / "s.csv").write_bytes(content)
    sensors = read_sensors(tmp_path / "s.csv", 10, None)
    assert sensors.names == ("Tür", "=1+1")
    assert sensors.mast_height_m.tolist() == [10, 4]
    assert sensors.half_angle_deg.tolist() == [20, 17.25]
    assert sensors.radio_range_m.tolist() == [
        2.2 * 120.5,
        2.2 * 1300,
    ]
    assert ",'=1+1" in format_sensors(sensors)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'range_m,half_angle_deg\n"1,300",20', "decimal mark or a thousands"),
        (b"range_m;half_angle_deg\n1.300;20", "decimal mark or a thousands"),
        (b"name,range_m,half_angle_deg\na,1,2\nTotal,1,2", "line 3 looks like a summary"),
        (b"range_m,half_angle_deg\n1,2\n#DIV/0!,2", "line 3: range_m"),
        (b"range_m,half_angle_deg\n120,5,20,5", "4 fields"),
        (b"range_m,half_angle_deg\n120 deg,20", "line 2: range_m is '120 deg'"),
        (b"range_m,half_angle_deg\n120,200", "up to 180"),
        (b"range,half_angle_deg\n120,20", "no column 'range_m'"),
        (b"range_m,half_angle_deg,mast_height\n1,2,3", "Did you mean 'mast_height_m'"),
        (b"range_m,half_angle_deg\n", "no rows"),
        (b"", "empty"),
    ],
)
def test_doubtful_sensor_tables_are_refused(tmp_path, content, message):
    (tmp_path / "s.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_sensors(tmp_path / "s.csv", 10, None)


@given(st.text("'=+-@a1"))
def test_text_is_never_a_formula_and_reads_back(text):
    assert not tables.as_text(text).startswith(tuple("=+-@"))
    assert tables.from_text(tables.as_text(text)) == text


def test_layouts_read_back_exactly_and_bad_ones_are_named(tmp_path):
    heights = hills()
    heights[0, 0] = np.nan
    site, path = make_spec(heights, [90, 90], 20), tmp_path / "l.csv"
    x = random_layouts(site, 5)
    path.write_text(format_layouts(site, x))
    np.testing.assert_array_equal(read_layouts(path, site)[1], x)
    for rows, message in (
        ("45,45,0,0", "has 1 sensors"),
        ("45,45,0,0\n-1,45,0,0", "line 3.*outside"),
        ("45,45,0,0\n15,405,0,0", "has no height"),
        ("45,45,0,0\n45,45,0,91", "tilt_deg"),
    ):
        path.write_text("x,y,azimuth_deg,tilt_deg\n" + rows)
        with pytest.raises(InputError, match=message):
            read_layouts(path, site)


def test_masks_of_every_kind_mark_the_same_cells(tmp_path):
    terrain = read_terrain(write_raster(tmp_path / "t.tif", hills()))[0]
    expected = np.zeros((14, 17), bool)
    expected[2:6, 4:10] = True
    box = {
        "type": "Polygon",
        "coordinates": [[UTM @ corner for corner in ((4, 2), (10, 2), (10, 6), (4, 6), (4, 2))]],
    }
    feature = {"type": "Feature", "geometry": warp.transform_geom("EPSG:32612", "EPSG:4326", box)}
    (tmp_path / "wgs84.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    (tmp_path / "named.json").write_text(
        json.dumps(box | {"crs": {"properties": {"name": "EPSG:32612"}}})
    )
    write_raster(
        tmp_path / "fine.tif", np.ones((8, 12), "uint8"), UTM @ Affine(0.5, 0, 4, 0, 0.5, 2)
    )
    np.save(tmp_path / "bare.npy", expected)
    for name in ("wgs84.geojson", "named.json", "fine.tif", "bare.npy"):
        np.testing.assert_array_equal(read_mask(tmp_path / name, terrain), expected)
    (tmp_path / "point.json").write_text('{"type": "Point", "coordinates": [1, 2]}')
    with pytest.raises(InputError, match="buffer"):
        read_mask(tmp_path / "point.json", terrain)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "sensors.cuont=3"], "Unknown key 'sensors.cuont'. Did you mean 'count'?"),
        (["--set", "run.population=3"], "Did you mean 'algorithm.population'?"),
        (["--set", "algorithm.population=99999"], "from 4 to 16,384"),
        (["--set", "sensors.count=5000"], "limit is 1,000"),
        (["--set", "sensors.count=true"], "give a number"),
        (["--set", "sensors.range_m=[9, 1]"], "lower number first"),
        (["--set", "model.target_height_m=nan"], "finite"),
        (["--set", "algorithm.omega=0:0"], "above 0"),
        (["--set", "count"], "KEY=VALUE"),
        (["--set", "problem.name=dtlz9"], "Did you mean"),
        (["--set", "problem.name=dtlz1", "--terrain", "hilly"], "not both"),
        (["--set", "problem.name=absent:f"], "beside the config"),
        (["--algorithm", "nsga"], "Did you mean 'nsga3'?"),
        (["--evaluations", "many"], "run.evaluations"),
        (["--sede", "3"], "--help"),
        (["absent.toml"], "Cannot read"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, tmp_path, arguments, message):
    result = cli("run", *arguments)
    assert result.status == 2
    assert message in result.err.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_paths_are_relative_to_the_config_and_newer_formats_are_refused(tmp_path):
    (tmp_path / "c.toml").write_text('[terrain]\npath = "dem/a.tif"', "utf-16")
    assert load_config(tmp_path / "c.toml").terrain.path == str(tmp_path / "dem/a.tif")
    (tmp_path / "c.toml").write_text("format_version = 99")
    with pytest.raises(InputError, match="Upgrade"):
        load_config(tmp_path / "c.toml")


@pytest.mark.parametrize("name", ["plain", "hilly", "mountain"])
def test_the_papers_configs_have_the_authors_cells_and_the_guessed_sensors(name):
    paper, benchmark = (
        load_task(load_config(Path(f"configs/{config}.toml"))).scenario.spec
        for config in (f"paper-{name}", "benchmark")
    )
    assert (paper.terrain.heights.shape, paper.terrain.cell_m) == ((32, 32), (5, 5))
    assert np.array_equal(paper.terrain.heights, benchmark.terrain.heights) == (name == "mountain")
    assert len(benchmark.sensors) == 50
    for column in ("range_m", "half_angle_deg"):
        guessed, theirs = (getattr(spec.sensors, column) for spec in (paper, benchmark))
        np.testing.assert_allclose(guessed * 2 / 3, theirs[:25], rtol=1e-7)


def test_shipped_studies_are_valid_and_have_enough_seeds():
    for path in Path("configs/studies").glob("*.toml"):
        seeds = {trial.config.run.seed for trial in load_study(path)[1]}
        assert len(seeds) == (20 if path.stem == "paper" else 10)


def test_a_copy_of_any_released_study_still_finds_its_problems_and_settings(tmp_path):
    shutil.copytree("configs", tmp_path, dirs_exist_ok=True)
    released = list(shutil.copytree(DATA / "released-studies", tmp_path / "mine").iterdir())
    assert len(released) == 14
    # This one varies only parts of the islands, which a run that anneals does not have.
    stale = tmp_path / "mine/parts-plus.toml"
    with pytest.raises(InputError, match=r"in vain.*set algorithm\.width = 0"):
        load_study(stale, 1)
    stale.write_text(f"{stale.read_text()}\n[set]\nalgorithm.width = 0")
    terrains = {trial.config.terrain.path for path in released for trial in load_study(path, 1)[1]}
    assert terrains == {None, "plain", "hilly", "mountain"}
