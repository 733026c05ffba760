"""No evaluation is lost, and stored work answers only for the problem that made it."""

import json
import re
import shutil
import sys

import numpy as np
import pytest
from support import COMMAND, call

import jaxdpcc
from jaxdpcc import InputError, Problem, RunWarning
from jaxdpcc.evaluation.trials import Trials, decoded
from jaxdpcc.files.paths import portable, without_folders

SMALL = {"algorithm": "nsga3", "population": 40, "evaluations": 400}
MODEL = """
import os, numpy as np
def f(x):
    with open("paid", "a+") as file:
        if file.tell() == 17 * int(os.environ.get("END", -1)):
            os.kill(os.getpid(), int(os.environ["SIGNAL"]))
        print(x.sum().tobytes().hex(), file=file)
    return np.column_stack([(x**2).sum(1), ((x - 1) ** 2).sum(1)]) + 0
"""
CONFIG = """
[problem]
name = "model:f"
external = true
variables = 3
objectives = 2
lower = 0
upper = 1
batch = 1
reference_point = [200, 200]
[run]
algorithm = "nsga3"
evaluations = 200
[algorithm]
population = 40
"""
STUDY = 'problems = ["p.toml"]\nseeds = 2'


def base(x):
    return np.column_stack([x[:, 0] + x[:, 1], 1 - x[:, 0] + x[:, 2]])


def problem_of(function=base, **keys):
    return Problem(function, np.zeros(3), 1, external=True, n_objectives=2, **keys)


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "p.toml").write_text(CONFIG)
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path


@pytest.mark.parametrize(("algorithm", "at"), [("dpccmolsia", 5), ("nsga3", 30), ("nsga3", 170)])
def test_an_exception_loses_nothing_and_changes_nothing(algorithm, at, tmp_path):
    seen, keys = [], SMALL | {"algorithm": algorithm, "evaluations": 900}

    def function(x):
        seen.append(x.tobytes())
        if len(seen) == at:
            raise ConnectionError
        return base(x)

    with pytest.raises(ConnectionError):
        jaxdpcc.minimize(
            problem := problem_of(function, batch=1), checkpoint=tmp_path / "c", **keys
        )
    resumed, whole = (
        jaxdpcc.minimize(problem, checkpoint=tmp_path / "c", **keys),
        jaxdpcc.minimize(problem_of(), **keys),
    )
    assert len(seen) - len(set(seen)) == 3  # the call that failed, and two that check the function
    assert resumed.evaluations == whole.evaluations == len(set(seen))
    np.testing.assert_array_equal(resumed.variables, whole.variables)


def test_a_kill_or_a_signal_loses_nothing(project, cli):
    for end, number in ((20, 9), (130, 9), (160, 15)):
        keys = {"END": str(end), "SIGNAL": str(number)}
        command = [
            "env",
            *map("=".join, keys.items()),
            *COMMAND,
            "run",
            "p.toml",
            "--out",
            "r",
            "--resume",
        ]
        assert call(command, cwd=project).returncode in (-9, 143)
    assert cli("run", "--resume", "--out", "r").status == 0
    paid = (project / "paid").read_text().split()
    assert len(set(paid)) == json.loads((project / "r/summary.json").read_text())["evaluations"]
    assert len(paid) - len(set(paid)) <= 6  # two at each start check the function
    assert not list(project.glob("r/checkpoint.npz.*"))
    assert cli("run", "p.toml", "--out", "whole").status == 0
    assert (project / "r/front.csv").read_text() == (project / "whole/front.csv").read_text()
    (project / "paid").unlink()
    assert cli("run", "--resume", "--out", "r", "--evaluations", "400").status == 0
    assert len(set(paid) & set((project / "paid").read_text().split())) == 2


def test_half_a_trial_at_the_journals_end_is_left_out():
    whole = Trials([bytes(16)], np.ones((1, 3)), np.ones((1, 2)), [{"a": np.float32(2)}]).encoded()
    for cut in range(len(whole)):
        assert [trials.outputs for trials in decoded(whole + whole[:cut])] == [[{"a": 2}]]


def test_a_result_that_cannot_be_saved_is_returned(tmp_path):
    def spoil(_):
        shutil.rmtree(tmp_path / "a", ignore_errors=True)
        (tmp_path / "a").touch()

    with pytest.warns(RunWarning, match="Cannot write|cannot be written"):
        result = jaxdpcc.minimize(
            problem_of(), checkpoint=tmp_path / "a/c", callback=spoil, **SMALL
        )
    assert result.stopped_by == "budget"


def capped(cap):
    return lambda x: x[..., 0] - cap


@pytest.mark.parametrize(
    "make",
    [
        lambda k: problem_of(violation=capped(0.4 * k)),
        lambda k: problem_of(violation=lambda x: 10 * x[:, 0] - 4 * k),
        lambda k: problem_of(lambda x: 1e-9 * k * base(x)),
        lambda k: problem_of(lambda x, _, data: base(x) + data, noisy=True, args=(np.ones(2) * k,)),
        lambda k: problem_of(equality=capped(0.5), tolerance=0.1 * k),
        lambda k: problem_of(version=str(k)),
        lambda k: Problem(lambda x: x[:2], np.zeros(3), 1, violation=capped(0.999 * k)),
    ],
)
def test_a_checkpoint_refuses_another_problem_and_is_kept(make, tmp_path):
    keys = SMALL | {"checkpoint": tmp_path / "c"}
    first, stored = jaxdpcc.minimize(make(1), **keys), (tmp_path / "c").read_bytes()
    with pytest.raises(InputError, match="Cannot resume"):
        jaxdpcc.minimize(make(2), **keys)
    assert (tmp_path / "c").read_bytes() == stored
    again = jaxdpcc.minimize(make(1), **keys)
    np.testing.assert_array_equal(again.objectives, first.objectives)
    assert again.evaluations == first.evaluations


def test_data_in_a_file_are_noticed_and_a_version_vouches_for_an_edit(tmp_path):
    keys, limit = SMALL | {"checkpoint": tmp_path / "c"}, tmp_path / "limit"
    limit.write_text("0.9")
    problem = problem_of(violation=lambda x: x[:, 0] - float(limit.read_text()))
    jaxdpcc.minimize(problem, **keys)
    limit.write_text("0.95")
    with pytest.raises(InputError, match="other values"):
        jaxdpcc.minimize(problem, **keys)
    with pytest.raises(InputError, match="a version"):
        jaxdpcc.minimize(problem_of(violation=capped(0.9)), **keys)
    assert jaxdpcc.minimize(problem_of(violation=capped(0.9), version="1"), **keys).feasible


def test_a_study_pools_no_runs_of_other_code_and_keeps_them(project, cli):
    assert cli("study", "s.toml", "--out", "o", "--seeds", "1").status == 0
    (old,) = project.glob("o/runs/*")
    front = (old / "front.csv").read_text()
    (project / "model.py").write_text(MODEL.replace("+ 0", "+ 100"))
    assert "had made 1 run" in call([*COMMAND, "study", "s.toml", "--out", "o"], cwd=project).stderr
    fronts = [
        (project / "o" / name / "front.csv")
        for name in re.findall(r"runs/[\w-]+", (project / "o/runs.csv").read_text())
    ]
    assert [np.loadtxt(path, skiprows=1, delimiter=",")[:, 1].min() > 100 for path in fronts] == [
        True,
        True,
    ]
    assert (old / "front.csv").read_text() == front
    extension = call(
        [*COMMAND, "run", "--resume", "--out", old, "--evaluations", "400"], cwd=project
    )
    assert "code or data (function)" in extension.stderr


def test_a_study_of_another_release_stands_alone(project, cli):
    assert cli("study", "s.toml", "--out", "o", "--seeds", "1").status == 0
    (summary,) = project.glob("o/runs/*/summary.json")
    summary.write_text(summary.read_text().replace('"package"', '"other"'))
    assert "another release" not in cli("study", "s.toml", "--out", "o", "--seeds", "1").err
    assert "another release" in cli("study", "s.toml", "--out", "o").err
    assert len(list(project.glob("o/runs/*"))) == 3


def test_modules_of_one_name_are_told_apart(project):
    for k in (1, 2, 1):
        (folder := project / str(k)).mkdir(exist_ok=True)
        (folder / "model.py").write_text("from shift import K\ndef f(x): return x[:, :2] + K")
        (folder / "shift.py").write_text(f"K = {k}")
        (folder / "p.toml").write_text(CONFIG)
        assert (
            jaxdpcc.load_problem(folder / "p.toml").evaluate(np.zeros((1, 3))).objectives[0, 0] == k
        )


def test_no_file_of_the_users_is_replaced_and_no_path_of_theirs_stored(project, cli):
    assert cli("run", project / "p.toml", "--out", project / "r").status == 0
    assert cli("study", project / "s.toml", "--out", project / "o").status == 0
    stored = [path for path in project.glob("[ro]/**/*") if path.is_file()]
    assert not [path for path in stored if str(project.parent).encode() in path.read_bytes()]
    (project / "copy").mkdir()
    shutil.copy(project / "r/config.toml", project / "copy")
    for name in ("r/map.png", "o/README.md"):
        (project / name).write_text("mine")
    for command in (
        "run --overwrite --out r",
        "study s.toml --out o",
        "run copy/config.toml --out copy",
    ):
        assert "of your own" in cli(*command.split()).err
    (project / "r/map.png").unlink()
    assert cli("run", "--overwrite", "--out", "r").status == 0
    assert "model:f" in (project / "r/config.toml").read_text()


def test_a_folder_that_is_only_read_runs_no_code(project, cli):
    (project / "model.py").write_text("open('ran', 'w')")
    (project / "config.toml").write_text(CONFIG)
    (project / "summary.json").write_text('{"format_version":1,"status":"finished","identity":{}}')
    for command in ("export .", "refine .", "evaluate . layouts.csv", "run --resume --out ."):
        assert cli(*command.split()).status == 2
    assert not (project / "ran").exists()


def test_stored_paths_say_nothing_of_the_way_to_them(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", "/home/ann")
    assert portable("/home/ann/work", tmp_path) == "~/work"
    assert portable("/data/client/work", tmp_path) is None
    assert portable(str(tmp_path), tmp_path / "runs/a") == "../.."
    text = without_folders("No '/srv/a/b.csv' in /my data/c.tif, 3 m/s/h", ["/my data"])
    assert text == "No 'b.csv' in c.tif, 3 m/s/h"
