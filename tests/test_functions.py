"""What a user's function may be, the walkers that descend it, and the ways to start and stop."""

import json
import operator

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from benchmark_functions import read_market
from hypothesis import given
from hypothesis import strategies as st
from support import DATA

import jaxdpcc
from jaxdpcc import InputError, Problem
from jaxdpcc.algorithms import answer
from jaxdpcc.algorithms.plus.descent import gradients, probes, scalarizing
from jaxdpcc.algorithms.selection import rule_named
from jaxdpcc.core.population import Population
from jaxdpcc.operators.draws import Stream
from jaxdpcc.problems.benchmarks import portfolio
from jaxdpcc.reports.measures import headline
from jaxdpcc.results.folder import read_numbers

SMALL = {"population": 24, "grouping": "none"}
CENTRE = np.random.default_rng(0).uniform(0.2, 0.8, 200).astype(np.float32)


def bowls(x):
    """Its front is f2 = 1 - f1, once 200 variables have found their own centres."""
    away = jnp.sum((x[1:] - CENTRE) ** 2)
    return [x[0] + away, 1 - x[0] + away]


def test_gradients_pay_and_are_counted():
    result = jaxdpcc.minimize(Problem(bowls, np.zeros(201), 1), evaluations=20_000, population=48)
    assert np.median(result.objectives.sum(axis=1)) < 1.01 and np.ptp(result.objectives[:, 0]) > 0.8
    assert 1000 < result.gradient_evaluations < 10_000 and result.gradient_evaluations % 4 == 0


@pytest.mark.parametrize(
    ("function", "tried"),
    [
        (lambda x: jax.lax.while_loop(lambda y: y[0] < 2, lambda y: y + 1, x[:2]), False),
        (lambda x: jax.pure_callback(np.sin, jax.typeof(x), x, vmap_method="expand_dims"), False),
        (lambda x: jnp.floor(9 * x[:2]), True),
        (lambda x: jnp.where(x[:2] > 5, jnp.sqrt(x.sum() - 9), x[:2]), True),
    ],
)
def test_a_function_without_a_usable_gradient_runs_as_if_they_were_off(function, tried):
    problem = Problem(function, np.zeros(3), 1)
    on, off = (jaxdpcc.build(problem, gradients=g, **SMALL) for g in (None, False))
    assert on.settings == off.settings and on.spent - off.spent == 16 * tried


@given(st.integers(10, 5000), st.integers(1, 64), st.integers(1, 900))
def test_each_kind_of_turn_spends_exactly_a_generation(evaluations, width, variables):
    probing = probes.ProbeSplit.of(evaluations, width, variables)
    descending = gradients.AdamSplit.of(evaluations, width)
    assert 3 * probing.walkers * probing.variables + probing.finds == evaluations
    assert 4 * descending.walkers * descending.steps + descending.finds == evaluations
    assert (
        min(*probing, *descending) >= 1
        and probing.finds >= probing.walkers
        and descending.finds >= descending.walkers
    )


def test_probes_cross_plateaus_and_say_when_they_have_stopped_falling():
    """Only the largest of 40 deviations counts, so a sweep can lower just one of them."""
    problem = Problem(lambda x: 1 + jnp.abs(x - CENTRE[:40]).max(), np.zeros(40), 1)
    x, one = np.random.default_rng(1).random((1, 40), np.float32), jnp.ones((1, 1))
    here = Population.of(x, problem.evaluate(x))
    scalarization = scalarizing.Scalarization(0 * one, one, one, one)
    stream, size = Stream(jnp.uint32(1), jnp.uint32(2)), probes.ProbeSplit(1, 40, 4)
    walkers = probes.begin(
        problem, stream, scalarizing.Start(here, scalarization, x >= 0, np.array([True]))
    )

    def sweep(walkers, turn):
        walkers, _ = probes.probe(problem, size, operator.call, stream.child(turn), walkers, turn)
        return walkers, walkers.unfinished[0]

    walkers, unfinished = jax.lax.scan(sweep, walkers, jnp.arange(20))
    assert walkers.here.objectives[0, 0] < 1.02 and unfinished[:4].any() and not unfinished[-1]


def test_the_first_round_sends_a_walker_to_each_end_of_the_front():
    problem, x = Problem(bowls, np.zeros(201), 1), np.full((5, 201), 0.5, np.float32)
    x[:, 0] = [0.4, 0.9, 0.6, 0.1, 0.5]
    members, stream = Population.of(x, problem.evaluate(x)), Stream(jnp.uint32(1), jnp.uint32(2))
    begin = jax.jit(
        lambda marks: scalarizing.start(problem, stream, members, marks, 3, jnp.bool_(True))
    )
    anchored, free = begin(np.arange(201) < 1), begin(np.arange(201) < 50)
    np.testing.assert_array_equal(anchored.solutions.variables[:2], x[[3, 1]])
    assert not anchored.movable[:, 0].any() and free.movable.all()
    np.testing.assert_allclose(free.scalarization.per_unit[:2] * 0.4, np.eye(2), atol=0.002)


def test_an_external_function_is_solved_by_probes_within_its_budget_and_its_errors_are_its_own():
    rows, limit = [], [np.inf]

    def simulator(x):
        assert isinstance(x, np.ndarray) and x.ndim == 2
        rows.append(len(x))
        if sum(rows) > limit[0]:
            raise ConnectionError("no licence")
        away = ((x[:, 1:] - CENTRE) ** 2).sum(axis=1)
        return {"objectives": [x[:, 0] + away, 1 - x[:, 0] + away], "violation": 0.2 - x[:, 0]}

    problem = Problem(simulator, np.zeros(201), 1, external=True)
    result = jaxdpcc.minimize(problem, evaluations=30_000, population=48)
    assert 20_000 < sum(rows) <= result.evaluations <= 30_000 and np.median(rows) > 10
    assert np.median(result.objectives.sum(axis=1)) < 1.01 and result.variables[:, 0].min() >= 0.2
    assert result.gradient_evaluations == 0
    for later in (100, 9000):  # in the analysis, and in a generation
        limit[0] = sum(rows) + later
        with pytest.raises(ConnectionError, match="no licence"):
            jaxdpcc.minimize(problem, evaluations=30_000, population=48)
        assert sum(rows[:-1]) <= limit[0]


def test_parts_are_flattened_and_variables_are_rounded_and_repaired():
    problem = Problem(
        lambda x: [x[:1] ** 2, (x[1] - 2) ** 2],
        [0, 0.5, 0],
        [1, 7.5, 1],
        violation=lambda x: [x[:2] - 0.1, x.sum() - 0.5],
        equality=lambda x: x[2] - 0.25,
        tolerance=0.05,
        repair=lambda x: x.at[2].multiply(4),
        integer=[1],
        maximize=[False, True],
    )
    x = np.float32([[0.5, 4.4, 0.1], [0, 1, 0.9]])
    objectives, violation = problem.evaluate(x)
    np.testing.assert_allclose(objectives, [[0.25, -4], [0, -1]])
    np.testing.assert_allclose(violation, [0.4 + 3.9 + 4.4 + 0.1, 0.9 + 1.5 + 0.7], rtol=1e-6)
    np.testing.assert_allclose(problem.decoded(x), [[0.5, 4, 0.4], [0, 1, 1]])
    assert (problem.lower[1], problem.upper[1]) == (1, 7)


@given(st.floats(-1e12, 1e12), st.floats(0, 1e6))
def test_solutions_lie_within_the_bounds_or_those_are_refused(lower, span):
    try:
        problem = Problem(jnp.sin, [lower], lower + span)
    except InputError as error:
        assert "float64" in str(error)
        return
    ends = problem.decoded(np.array([problem.lower, problem.upper])).astype(float)
    assert ((ends >= lower) & (ends <= lower + span)).all() or (
        lower + span == lower and np.allclose(ends, lower, 1e-7, 1e-30)
    )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Problem(jnp.sin, [1700000010], 1700000050), "float64"),
        (lambda: Problem(jnp.sin, [123456789], 123456789), "float64"),
        (lambda: Problem(jnp.sin, [-3e38], 3e38), "bounds -3e.38 and 3e.38"),
        (lambda: Problem(jnp.sin, [0.2], 0.8, integer=True), "whole number"),
        (lambda: Problem(jnp.sin, [0, 0], 1, maximize=[2]), "indices from 0 to 1"),
        (lambda: Problem(lambda x: {"F": x}, [0, 0], 1), "Give 'objectives'"),
        (lambda: Problem(jnp.sin, [0, 0], 1, repair=jnp.sum), "repair returns shape"),
        (lambda: Problem(np.sum, [0, 0], 1, external=True), "a row for each solution"),
        (lambda: jaxdpcc.from_pymoo(np.sum), "takes a problem of pymoo"),
        (
            lambda: jaxdpcc.minimize(Problem(jnp.sin, [0, 0], 1), start=[[0, 2]]),
            "Variable 1 of starting",
        ),
        (
            lambda: jaxdpcc.minimize(Problem(jnp.sin, [0, 0], 1), start=[0, 0, 0]),
            "rows of 2 variables",
        ),
    ],
)
def test_misuse_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_nsga3_does_not_depend_on_the_objectives_scales():
    sphere, scale = jaxdpcc.benchmark("dtlz2", 7).problem, np.float32([1, 1e6, 1e-7])
    problem = Problem(lambda x: sphere.evaluate(x[None]).objectives[0] * scale, np.zeros(7), 1)
    found = jaxdpcc.minimize(problem, "nsga3", evaluations=12_000).objectives / scale
    assert moocore.hypervolume(found, ref=[1.1] * 3) > 0.74


NEEDLE = Problem(lambda x: jnp.where(x[0] == 0.125, -9, jnp.sum((x - 0.5) ** 2)), np.zeros(3), 1)


def test_one_objective_with_a_start_a_checkpoint_and_limits(tmp_path):
    def run(**keys):
        return jaxdpcc.minimize(NEEDLE, "clonalg", **{"evaluations": 4000, "population": 20} | keys)

    whole, path = run(), tmp_path / "run.npz"
    assert (
        whole.objectives.shape == (1, 1)
        and whole.history[-1]["best"] < 1e-4
        and whole.stopped_by == "budget"
    )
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


def test_pick_by_weights_and_limits():
    objectives = np.float32([[9, 100], [6, 40], [4, 30], [1, 0]])
    result = jaxdpcc.Result(*[objectives] * 3, True, 0, None, 0, 0, [], None, maximized=(0,))
    assert [result.pick(), result.pick([1, 0]), result.pick([0, 1])] == [1, 0, 3]
    assert result.pick([0, 1], [4, None]) == 2 and result.pick([1, 0], [None, 35]) == 2
    with pytest.raises(InputError, match=r"best values are \[9.0, 0.0\]"):
        result.pick(limits=[5, 10])


def test_a_finished_run_is_extended_and_another_starts_from_it(cli, tmp_path):
    own = ["run", DATA / "own.toml", "--algorithm", "clonalg", "--set", "problem.maximize=[1]"]
    assert (
        cli(
            *own, "--evaluations", "500", "--set", "problem.reference_point=[2, 0]", "--out", "a"
        ).status
        == 0
    )
    before, front = (read_numbers(tmp_path / f"a/{name}.csv") for name in ("history", "front"))
    assert (
        front["f2"].min() > 0
        and cli("evaluate", "a", "a/layouts.csv").out == (tmp_path / "a/front.csv").read_text()
    )
    assert "Extending" in cli("run", "--resume", "--out", "a", "--evaluations", "2000").err
    history = read_numbers(tmp_path / "a/history.csv")
    summary = json.loads((tmp_path / "a/summary.json").read_text())
    assert 1980 < summary["evaluations"] <= 2000 and summary["reference_point"] == [2, 0]
    assert (np.diff(history["evaluations"]) > 0).all() and (
        history["seconds"][: len(before["seconds"])] == before["seconds"]
    ).all()
    extended = read_numbers(tmp_path / "a/front.csv")
    assert (extended["f1"] - extended["f2"]).min() < (front["f1"] - front["f2"]).min()
    assert (
        "change to run.evaluations"
        in cli("run", "--resume", "--out", "a", "--evaluations", "900").err
    )
    assert cli(*own, "--evaluations", "28", "--set", "run.start=a", "--out", "b").status == 0
    assert (
        read_numbers(tmp_path / "b/front.csv")["f2"].max() >= extended["f2"].max() - 0.01
        and (tmp_path / "b/inputs/start.csv").exists()
    )


def test_a_failing_indicator_or_picture_loses_no_front(cli, tmp_path, monkeypatch):
    def failing(*_, **__):
        raise ValueError("too many objectives")

    monkeypatch.setattr("moocore.hypervolume", failing)
    monkeypatch.setattr("jaxdpcc.reports.charts.fronts", failing)
    result = cli(
        "run", DATA / "own.toml", "--algorithm", "clonalg", "--evaluations", "500", "--out", "a"
    )
    assert (
        result.status == 0
        and "no hypervolume" in result.err
        and "pictures are incomplete" in result.err
    )
    assert json.loads((tmp_path / "a/summary.json").read_text())["hypervolume"] is None
    assert len(read_numbers(tmp_path / "a/front.csv")["f1"])


def test_a_crowd_with_forty_objectives_is_thinned_and_its_progress_is_told_by_igd():
    points = np.random.default_rng(0).dirichlet(np.ones(40), 1500)
    points[:40] = np.eye(40)
    kept = answer.choose(points, np.zeros(1500), 60, rule_named("hypervolume", None).final_worth)
    assert len(kept) == 60 and set(range(40)) <= set(kept)
    assert headline({"hypervolume": np.nan, "igd": 1}) == "igd"
    assert headline({"hypervolume": np.nan}) is None


def test_the_frontier_is_beasleys(shared):
    found = portfolio.frontier(*read_market(shared / "portfolio/port1.txt"))
    gain, variance = np.loadtxt(shared / "portfolio/portef1.txt")[::-1].T
    np.testing.assert_allclose(found[:, 0], np.interp(-found[:, 1], gain, variance), rtol=1e-3)


def test_shifted_lsmop_is_lsmop_with_its_corner_moved():
    plain, shifted = (jaxdpcc.benchmark(f"{form}lsmop3").problem for form in ("", "shifted-"))
    x = np.random.default_rng(0).uniform(plain.lower, plain.upper, (8, 300))
    offset = np.where(np.arange(300) < 2, 0, 10 * np.modf(0.6180339887 * np.arange(300))[0])
    found = shifted.evaluate(np.float32(x + offset)).objectives
    np.testing.assert_allclose(found, plain.evaluate(np.float32(x)).objectives, rtol=1e-4)
    assert shifted.upper[-1] == 20
