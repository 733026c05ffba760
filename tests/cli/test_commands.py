"""An engineer's way from an elevation file to GIS layers."""

import csv
import json
import os
import shutil

import numpy as np
import oracle
import pytest
import rasterio
from browser import looked_at
from matplotlib.image import imread
from rasterio import warp
from support import COMMAND, DATA, UTM, call, hills, write_raster

from jaxdpcc.config.reading import load_config
from jaxdpcc.core import backend
from jaxdpcc.sensors.io.deployment_layouts import read_layouts
from jaxdpcc.tasks.folder import read_numbers
from jaxdpcc.tasks.task import load_task

CONFIG = """
[terrain]
path = "site.tif"
no_sensors = "lake.tif"
cover = "park.tif"
[sensors]
file = "sensors.csv"
[run]
evaluations = 6000
[algorithm]
population = 20
refine_every = 20
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A finished run, whose inputs are gone and whose folder has moved."""
    home = tmp_path_factory.mktemp("engineer")
    inputs, heights = home / "in", hills()
    inputs.mkdir()
    heights[5, 5] = np.nan
    row, column = np.indices(heights.shape)
    for name, values in (
        ("site", heights),
        ("lake", (column < 6) * 1.0),
        ("park", (row > 1) * 1.0),
    ):
        write_raster(inputs / f"{name}.tif", values)
    rows = "".join(f"=cam {k},{70 + 9 * k},35,{3 + k % 2}\n" for k in range(6))
    (inputs / "sensors.csv").write_text("name,range_m,half_angle_deg,mast_height_m\n" + rows)
    (inputs / "site.toml").write_text(CONFIG)
    result = call([*COMMAND, "run", inputs / "site.toml"], cwd=home)
    assert result.returncode == 0, result.stderr
    assert all(
        words in result.stdout for words in ("best coverage", "cheapest", "best balance", "map.png")
    )
    shutil.rmtree(inputs)
    return (home / "runs/site-dpccmolsia-plus-seed1").rename(home / "moved")


def test_the_result_folder(finished):
    summary = json.loads((finished / "summary.json").read_text())
    front = read_numbers(finished / "front.csv")
    assert summary["format_version"] == 2
    assert 5500 < summary["evaluations"] <= 6000
    assert summary["hypervolume"] == read_numbers(finished / "history.csv")["hypervolume"][-1] > 0.3
    assert {"seconds", "config", "groups", "versions", "devices"} <= set(summary)
    site = load_task(load_config(finished)).scenario.spec
    layouts = read_layouts(finished / "layouts.csv", site)[1]
    assert layouts[:, ::4].min() >= 6
    assert site.targets.sum() == 12 * 17  # the hole is filled
    expected = [oracle.objectives(site, layout) for layout in layouts]
    np.testing.assert_allclose(np.column_stack(list(front.values())[1:]), expected, atol=0.005)
    assert all(
        imread(finished / f"{name}.png").std() > 0.05 for name in ("front", "convergence", "map")
    )


def test_evaluate_returns_the_runs_front(cli, finished):
    assert (
        cli("evaluate", finished / "config.toml", finished / "layouts.csv").out
        == (finished / "front.csv").read_text()
    )


def test_export_puts_a_solution_in_the_right_place(cli, finished, tmp_path):
    assert cli("export", finished, "--solution", "2", "--out", "gis").status == 0
    sensors, sectors, links = (
        json.loads((tmp_path / f"gis/{n}.geojson").read_text())["features"]
        for n in ("sensors", "sectors", "links")
    )
    rows = [
        row
        for row in csv.DictReader((finished / "layouts.csv").read_text().splitlines())
        if row["solution"] == "2"
    ]
    for row, sensor, sector in zip(rows, sensors, sectors, strict=True):
        point, ring = (
            np.array(warp.transform_geom("EPSG:4326", "EPSG:32612", f["geometry"])["coordinates"])
            for f in (sensor, sector)
        )
        np.testing.assert_allclose(point, [float(row["x"]), float(row["y"])], atol=0.01, rtol=0)
        arc = ring[0, 1:-1] - point
        np.testing.assert_allclose(np.hypot(*arc.T), sensor["properties"]["range_m"], atol=0.01)
        assert (
            np.cos(np.arctan2(*arc.mean(axis=0)) - np.radians(float(row["azimuth_deg"]))) > 0.9999
        )
    assert sensors[1]["properties"]["name"] == "=cam 1"
    assert len(links) >= 5
    assert all(
        link["properties"]["length_m"]
        < sensors[link["properties"]["from"]]["properties"]["radio_range_m"]
        for link in links
    )
    with rasterio.open(tmp_path / "gis/coverage.tif") as file:
        assert file.transform == UTM
        assert file.crs == "EPSG:32612"
        assert 1 - file.read(1, masked=True).mean() == pytest.approx(
            read_numbers(finished / "front.csv")["uncovered"][2]
        )
    assert "from 0 to" in cli("export", finished, "--solution", "999").err


def test_refine_improves_an_own_layout_and_reports_a_split_network(cli, finished, tmp_path):
    places = [(16.5, 0.5)] + [(7.5 + k % 2, 10.5 + k // 2) for k in range(5)]
    rows = ("{},{},{},20".format(*UTM @ place, 10 * k) for k, place in enumerate(places))
    (tmp_path / "mine.csv").write_text("x,y,azimuth_deg,tilt_deg\n" + "\n".join(rows))
    before = [float(v) for v in cli("evaluate", finished, "mine.csv").out.split()[1].split(",")]
    result = cli("refine", finished, "mine.csv")
    after = [column[0] for column in read_numbers(tmp_path / "mine-refined/front.csv").values()]
    assert result.status == 0
    assert after[1] < before[1] - 0.02
    assert after[2:] == before[2:]
    assert "No feasible solution" in result.out
    assert "sensors.radio_range_m" in result.out


def test_plan_needs_no_mpi(cli):
    result = cli("plan", DATA.parents[1] / "configs/mountain.toml", "--ranks", "72")
    assert "8 islands on 72 ranks" in result.out
    assert "48-71" in result.out
    assert "imbalance: 2.25" in result.out
    assert "GPUs (an estimate): this job is too small to gain" in result.out


def test_plan_sees_that_a_dear_function_has_work_for_more_devices(cli, monkeypatch):
    monkeypatch.setattr("jaxdpcc.cli.plan.seconds_per_evaluation", lambda *_: 0.02)
    assert cli("plan", DATA / "own.toml", "--ranks", "4").out.count("enough work for 4") == 2


@pytest.mark.parametrize("device", [backend.CPU, backend.GPU])
def test_measure_advises_the_narrowest_width_near_the_top_speed(cli, monkeypatch, device):
    def saturating(run):
        return min(run.optimizer.settings.population, 30) * (
            4 if backend.current().is_accelerator else 1
        )

    monkeypatch.setattr("jaxdpcc.cli.measure.evaluations_per_second", saturating)
    with backend.pretending(device):
        out = cli("measure", DATA / "own.toml").out
    assert "Use --set algorithm.population=28" in out
    assert ("8.0 times as fast as the CPU" if device.is_accelerator else "no GPU") in out


def test_measure_times_real_generations(cli):
    out = cli("measure", DATA / "own.toml", "--algorithm", "clonalg").out
    rows = [line.split() for line in out.splitlines() if line.startswith("  cpu")]
    assert [row[-2] for row in rows] == ["14", "28", "56"]
    assert all(int(row[-1].replace(",", "")) > 0 for row in rows)


def test_measure_tries_numbers_of_walkers_on_a_terrain(cli, monkeypatch):
    def saturating(run):
        return min(run.optimizer.settings.width, 18)

    monkeypatch.setattr("jaxdpcc.cli.measure.evaluations_per_second", saturating)
    assert "Use --set algorithm.width=16" in cli("measure", DATA / "walking.toml").out


def test_doctor_checks_a_device_that_excludes_the_cpu(cli, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    monkeypatch.setattr(
        "jaxdpcc.cli.doctor.doctor_command", lambda: print(os.environ["JAX_PLATFORMS"])
    )
    assert cli("doctor").out == "cuda,cpu\n"


def test_evaluate_traces_only_from_the_cells_that_its_layouts_use(finished):
    task = load_task(load_config(finished))
    problem, layout, _ = task.scenario.read(finished / "layouts.csv", [0])[1]
    listed = problem.model.coverage.viewsheds.before_bearing[:, -1] > 0
    column, row = layout.reshape(-1, 4)[:, :2].astype(int).T
    assert set() < set(np.flatnonzero(listed)) <= set(row * 17 + column)


def test_plan_counts_the_walkers(cli):
    out = cli("plan", DATA / "walking.toml", "--ranks", "9").out
    assert "CPU cores: this job is too small to gain from more than about 4." in out


def test_the_report_shows_where_sensors_share_a_cell(cli, finished, tmp_path):
    rows = ("{},{},{},0".format(*UTM @ (8.5 + (k > 3), 8.5), 60 * k) for k in range(6))
    (tmp_path / "stacked.csv").write_text("x,y,azimuth_deg,tilt_deg\n" + "\n".join(rows))
    assert cli("refine", finished, "stacked.csv").status == 0
    steps = 'return [texts("#map .shared"), texts("#sensors td:nth-child(2)")]'
    shared, names = looked_at(tmp_path / "stacked-refined/report.html", steps, tmp_path)
    assert [text[1:] for text in shared] == ["4", "2"]
    assert names[5] == "=cam 5"
    assert cli("export", "stacked-refined", "--out", "gis").status == 0
    sensors, links = (
        [
            f["properties"]
            for f in json.loads((tmp_path / f"gis/{name}.geojson").read_text())["features"]
        ]
        for name in ("sensors", "links")
    )
    assert [s["sensors_in_cell"] for s in sensors] == [4, 4, 4, 4, 2, 2]
    assert len(links) == 15


def test_a_function_gets_a_report_of_its_front_and_convergence(cli, tmp_path):
    assert cli("run", DATA / "own.toml", "--out", "out").status == 0
    steps = """return [all("#front .point").length, all(".curve")[0].points.length,
        byId("map-section").hidden]"""
    rows = [
        len(read_numbers(tmp_path / f"out/{name}.csv")[key])
        for name, key in (("front", "f1"), ("history", "seconds"))
    ]
    assert looked_at(tmp_path / "out/report.html", steps, tmp_path) == [*rows, True]


def test_a_chosen_mix_that_cannot_cover_the_area_points_to_site(finished):
    front = read_numbers(finished / "front.csv") | {"uncovered": np.array([0.6])}
    chosen, own = (load_task(load_config(path)).scenario for path in (None, finished))
    assert "covers 40%" in chosen.verdict(front)
    assert "jaxdpcc site" in chosen.verdict(front)
    assert "jaxdpcc site" not in own.verdict(front)
    assert not chosen.verdict(front | {"uncovered": np.array([0.05])})


def test_plan_takes_a_job_that_is_too_large_for_one_rank(cli):
    keys = ("problem.name=dtlz2", "problem.variables=20000", "algorithm.grouping=fixed")
    assert "islands on 72 ranks" in cli("plan", "--ranks", "72", *(f"--set={k}" for k in keys)).out
