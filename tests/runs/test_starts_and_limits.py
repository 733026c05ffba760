"""The ways to start, extend and stop a run."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from support import DATA

import jaxdpcc
from jaxdpcc import InputError, Problem
from jaxdpcc.tasks.folder import read_numbers

NEEDLE = Problem(lambda x: jnp.where(x[0] == 0.125, -9, jnp.sum((x - 0.5) ** 2)), np.zeros(3), 1)


def test_one_objective_with_a_start_a_checkpoint_and_limits(tmp_path):
    def run(**keys):
        return jaxdpcc.minimize(NEEDLE, "clonalg", **{"evaluations": 4000, "population": 20} | keys)

    whole, path = run(), tmp_path / "run.npz"
    assert whole.objectives.shape == (1, 1)
    assert whole.history[-1]["best"] < 1e-4
    assert whole.stopped_by == "budget"
    assert run(start=[0.125, 0, 0]).objectives[0, 0] == -9
    assert run(start=whole).history[0]["best"] == whole.objectives[0, 0]
    assert (
        run(callback=lambda so_far: so_far.evaluations >= 200, checkpoint=path).evaluations == 200
    )
    np.testing.assert_array_equal(run(checkpoint=path).variables, whole.variables)
    with pytest.raises(InputError, match=r"change to run\.seed"):
        run(checkpoint=path, seed=2)
    assert run(evaluations=10**9, seconds=0.2).stopped_by == "time"
    stalled = run(evaluations=10**9, patience=400, start=[0.125, 0, 0])
    assert (stalled.stopped_by, stalled.evaluations) == ("stagnation", 820)
    assert run(evaluations=10**9, patience=400).objectives[0, 0] < 1e-3


def test_a_finished_run_is_extended_and_another_starts_from_it(cli, tmp_path):
    own = ["run", DATA / "own.toml", "--algorithm", "clonalg", "--set", "problem.maximize=[1]"]
    assert (
        cli(
            *own, "--evaluations", "500", "--set", "problem.reference_point=[2, 0]", "--out", "a"
        ).status
        == 0
    )
    before, front = (read_numbers(tmp_path / f"a/{name}.csv") for name in ("history", "front"))
    assert front["f2"].min() > 0
    assert cli("evaluate", "a", "a/layouts.csv").out == (tmp_path / "a/front.csv").read_text()
    assert "Extending" in cli("run", "--resume", "--out", "a", "--evaluations", "2000").err
    history = read_numbers(tmp_path / "a/history.csv")
    summary = json.loads((tmp_path / "a/summary.json").read_text())
    assert 1980 < summary["evaluations"] <= 2000
    assert summary["reference_point"] == [2, 0]
    assert (np.diff(history["evaluations"]) > 0).all()
    assert (history["seconds"][: len(before["seconds"])] == before["seconds"]).all()
    extended = read_numbers(tmp_path / "a/front.csv")
    assert (extended["f1"] - extended["f2"]).min() < (front["f1"] - front["f2"]).min()
    assert (
        "change to run.evaluations"
        in cli("run", "--resume", "--out", "a", "--evaluations", "900").err
    )
    assert cli(*own, "--evaluations", "28", "--set", "run.start=a", "--out", "b").status == 0
    assert read_numbers(tmp_path / "b/front.csv")["f2"].max() >= extended["f2"].max() - 0.01
    assert (tmp_path / "b/inputs/start.csv").exists()


def test_a_failing_indicator_or_picture_loses_no_front(cli, tmp_path, monkeypatch):
    def failing(*_, **__):
        raise ValueError("too many objectives")

    monkeypatch.setattr("moocore.hypervolume", failing)
    monkeypatch.setattr("jaxdpcc.reports.charts.fronts", failing)
    result = cli(
        "run", DATA / "own.toml", "--algorithm", "clonalg", "--evaluations", "500", "--out", "a"
    )
    assert result.status == 0
    assert "no hypervolume" in result.err
    assert "pictures are incomplete" in result.err
    assert json.loads((tmp_path / "a/summary.json").read_text())["hypervolume"] is None
    assert len(read_numbers(tmp_path / "a/front.csv")["f1"])
