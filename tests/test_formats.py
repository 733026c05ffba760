"""Files that a release wrote must open in every later one. Never regenerate tests/data/format-*."""

import io
import json
import shutil

import numpy as np
import pytest
from support import DATA


@pytest.fixture
def interrupted(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "old")


def test_a_format_1_folder_evaluates_and_exports(cli, interrupted):
    found = cli("evaluate", interrupted, interrupted / "layouts.csv").out
    tables = (
        np.loadtxt(f, delimiter=",", skiprows=1)
        for f in (io.StringIO(found), interrupted / "front.csv")
    )
    np.testing.assert_allclose(*tables, atol=1e-3)
    result = cli("export", interrupted, "--solution", "0")
    assert "no CRS" in result.err and (interrupted / "export/solution-0/coverage.tif").exists()


def test_a_format_1_checkpoint_resumes(cli, interrupted):
    before = json.loads((interrupted / "summary.json").read_text())
    assert (
        f"Resuming after {before['evaluations']:,}"
        in cli("run", "--resume", "--out", interrupted).err
    )
    after = json.loads((interrupted / "summary.json").read_text())
    assert after["status"] == "finished" and after["hypervolume"] > before["hypervolume"]


def test_a_format_1_run_resumes_without_walkers_and_with_its_own_budget(cli, interrupted):
    config = interrupted / "config.toml"
    config.write_text(config.read_text().replace("evaluations = 4000\n", ""))
    assert "for 4,000 evaluations" in cli("run", "--resume", "--out", interrupted).err
    assert (
        json.loads((interrupted / "summary.json").read_text())["config"]["algorithm"]["width"] == 0
    )


@pytest.mark.parametrize("kind", ["terrain", "siting", "function"])
def test_a_format_2_checkpoint_with_walkers_resumes(cli, tmp_path, kind):
    old = shutil.copytree(DATA / "format-2" / kind, tmp_path / "old")
    before = json.loads((old / "summary.json").read_text())
    start = (old / "history.csv").read_text().splitlines()[:2]
    assert f"Resuming after {before['evaluations']:,}" in cli("run", "--resume", "--out", old).err
    after = json.loads((old / "summary.json").read_text())
    assert after["status"] == "finished" and after["hypervolume"] > before["hypervolume"]
    assert (old / "history.csv").read_text().splitlines()[:2] == start
