"""A study shows no ablation that cannot differ, and gives own parts rows of their own."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
from follow_page import follow
from support import DATA

from jaxdpcc import InputError
from jaxdpcc.studies.design import load_study

OMEGAS = '[vary]\nalgorithm.omega = ["1:1", "1:6"]'
GROUPINGS = '[vary]\nalgorithm.grouping = ["none", "fixed", "dynamic"]'


def loaded(folder, text, algorithms=("dpccmolsia",), problems=("dtlz2",)):
    head = f"problems = {list(problems)}\nalgorithms = {list(algorithms)}\nseeds = 1\n"
    (folder / "s.toml").write_text(head + text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study, trials = load_study(folder / "s.toml")
    return study, trials, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (OMEGAS, {}, 'allocation = "evaluations" to measure the fronts.*"ranks" to measure'),
        (GROUPINGS, {"algorithms": ["nsga3", "cmode"]}, "grouping in vain.*nsga3 or cmode"),
        (GROUPINGS, {"algorithms": ["dpccmolsia-plus"], "problems": ["hilly"]}, "width = 0"),
        ("[vary]\nalgorithm.regroup_every = [5, 9]", {}, "regroup_every in vain"),
        ("[vary]\nalgorithm.memory_mb = [64, 128]", {}, "memory_mb in vain"),
        ("[variants]\na = {}\nb = { algorithm.weights = [1, 2, 3] }", {}, "weights in vain"),
    ],
)
def test_a_key_that_no_method_uses_is_refused(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text, **keys)


def test_a_varied_key_counts_only_for_the_methods_that_use_it(tmp_path):
    text = f"{GROUPINGS}\nalgorithm.regroup_every = [5, 9]\n[set]\nalgorithm.weights = [1, 1, 2]"
    _, trials, said = loaded(tmp_path, text, ["dpccmolsia", "nsga3"])
    assert [trial.method.removeprefix("dpccmolsia, grouping=") for trial in trials] == [
        *("none", "fixed", "dynamic, regroup_every=5", "dynamic, regroup_every=9", "nsga3")
    ]
    assert trials[-1].factors["algorithm.grouping"] == ""
    assert "algorithm.grouping cannot change nsga3" in said
    assert "uses algorithm.weights" in said


def test_a_variant_is_left_out_only_on_the_problems_where_it_is_another(tmp_path):
    variants = "whole = {}\nlone = { algorithm.exchange = false }\nb = { algorithm.moves = false }"
    _, trials, said = loaded(
        tmp_path, f"[variants]\n{variants}", ["dpccmolsia-plus"], ["hilly", "dtlz2"]
    )
    assert [trial.method for trial in trials] == ["whole", "b", "whole", "lone", "b"]
    assert "'lone' is left out where it cannot differ from 'whole'" in said


def test_omega_as_ranks_shows_the_balance_and_no_test_of_equal_fronts(cli, tmp_path):
    assert len(loaded(tmp_path, f'{OMEGAS}\n[set]\nalgorithm.allocation = "evaluations"')[1]) == 2
    text = f'evaluations = 300\n{OMEGAS}\n[set]\nalgorithm.allocation = "ranks"'
    loaded(tmp_path, text, problems=[str(DATA / "own.toml")])
    assert cli("study", "s.toml").status == 0
    page = (tmp_path / "runs/s/README.md").read_text()
    assert "| omega=1:6 | same runs as omega=1:1 |" in page
    assert "Load imbalance on 72 ranks" in page


def test_a_run_keeps_the_folder_that_the_last_release_gave_it():
    trial = load_study(DATA.parents[1] / "configs/studies/omega.toml", 1)[1][0]
    assert trial.folder.name == "paper-plain_omega-1-1_seed1_afe2c327"


def test_the_page_on_own_parts_and_an_edit_of_one(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    names = follow(Path(__file__).parents[2] / "docs/own-parts.md")
    assert names["given"].groups == [names["known"]] * 4
    assert [len(group) for group in names["grouped"].groups[0]] == [3, 3, 3]
    assert (
        names["grouped"].history[0]["evaluations"] == names["given"].history[0]["evaluations"] + 10
    )
    for name in ("varied", "own"):  # the true front is on the unit sphere
        assert np.median(np.linalg.norm(names[name].objectives, axis=1)) < 1.15

    def runs():
        return list(csv.DictReader(Path("runs/ablation/runs.csv").read_text().splitlines()))

    before = runs()
    assert len({run["igd"] for run in before}) == 20
    assert before[-1]["algorithm"] == "strategy:Strategy"
    assert "| evolution strategy |" in Path("runs/ablation/README.md").read_text()

    Path("strategy.py").write_text(Path("strategy.py").read_text().replace("1.1, 0.9", "1.25, 0.8"))
    monkeypatch.syspath_prepend(tmp_path)
    assert cli("study", "ablation.toml").status == 0
    changed = {a["method"] for a, b in zip(before, runs(), strict=True) if a["igd"] != b["igd"]}
    assert changed == {"evolution strategy"}
