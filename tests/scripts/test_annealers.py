"""The annealers in C solve the product's own problems, so that comparing with them is fair."""

import io
import sys
from pathlib import Path

import moocore
import numpy as np
import pytest
from support import DATA, call, hills, write_raster

from jaxdpcc.config.reading import load_config
from jaxdpcc.tasks.folder import write_inputs
from jaxdpcc.tasks.task import load_task

ANNEALERS = Path(__file__).parents[2] / "scripts" / "annealers"
pytestmark = pytest.mark.cluster


def figure_of(name, *arguments):
    result = call([sys.executable, ANNEALERS / name, *arguments])
    assert result.returncode == 0, result.stderr
    return float(result.stdout.split()[-1])


def scores(cli, config, layouts):
    return np.loadtxt(io.StringIO(cli("evaluate", config, layouts).out), delimiter=",", skiprows=1)


def folder_with(tmp_path, keys):
    write_inputs(tmp_path, load_task(load_config(DATA / "small.toml", keys)))
    return tmp_path


@pytest.mark.parametrize("geometry", ["physical", "published"])
def test_the_product_confirms_the_hypervolume_of_annealed_layouts(cli, tmp_path, geometry):
    folder = folder_with(tmp_path, {"model.geometry": geometry})
    claimed = figure_of("deployment.py", folder, 30_000, 1, tmp_path / "annealed.csv")
    found = scores(cli, folder / "config.toml", "annealed.csv")
    assert not found[:, 4].any()
    assert claimed > 0.2
    assert moocore.hypervolume(found[:, 1:4], ref=[1, 1, 1]) == pytest.approx(claimed, abs=5e-4)


def test_a_problem_that_the_annealer_would_misread_is_refused(tmp_path):
    folder = folder_with(tmp_path, {"model.target_height_m": 2})
    result = call([sys.executable, ANNEALERS / "deployment.py", folder, 100, 1, tmp_path / "a.csv"])
    assert result.returncode == 1
    assert "takes no masks, unequal masts or target height" in result.stderr


def test_the_product_confirms_the_coverage_of_annealed_places(cli, tmp_path):
    terrain = write_raster(tmp_path / "hills.tif", hills())
    claimed = figure_of("siting.py", terrain, 250, 10, 4, 100_000, 1, tmp_path / "annealed.csv")
    config = "[terrain]\npath = 'hills.tif'\n[[siting.sensor]]\nrange_m = 250"
    (tmp_path / "site.toml").write_text(config)
    assert 0.2 < claimed < 1
    assert 1 - scores(cli, "site.toml", "annealed.csv")[1] == pytest.approx(claimed, abs=1e-5)
