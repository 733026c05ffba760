"""The search around the annealing kernel: its archive, schedule, sizes and runs."""

import json
import signal

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import DATA, make_spec, results_of

import jaxdpcc
from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.plus.weighted_sums import WeightedSums
from jaxdpcc.annealing.placement import A100_WALKERS
from jaxdpcc.annealing.walking import Walkers
from jaxdpcc.compiling.programs import compiled
from jaxdpcc.config.reading import load_config
from jaxdpcc.core import backend
from jaxdpcc.core.population import Fitness
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.operators.archives import DirectionArchive
from jaxdpcc.problems.problem import unwrapped
from jaxdpcc.runs.on_host import HostLoop
from jaxdpcc.runs.run import Run
from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.sensors.deployment.viewsheds import blocks_in
from jaxdpcc.sensors.siting.schedule import PriceLimits
from jaxdpcc.tasks.task import load_task

WALKING = ["run", DATA / "walking.toml"]


def test_the_archive_keeps_more_than_a_population_and_nearly_all_of_the_hypervolume():
    rng, archive = np.random.default_rng(0), DirectionArchive((1.0, 2.0, 1.0))
    points = np.abs(rng.normal(size=(4, 1500, 3)))
    points *= rng.uniform(0.7, 0.8, (4, 1500, 1)) / np.linalg.norm(points, axis=2, keepdims=True)
    points = ((1 - points) * archive.reference).astype(np.float32)
    violation = (rng.random((4, 1500)) < 0.2).astype(np.float32)
    points[violation > 0] = 0

    def offer(held, batch):
        return archive.offer(held, batch, lambda rows: batch.objectives[rows]), None

    empty = archive.empty(3, 3)._replace(variables=np.zeros((1024, 3), np.float32))
    held = jax.lax.scan(offer, empty, Fitness(points, violation))[0]
    kept = np.unique(held.objectives, axis=0)
    np.testing.assert_array_equal(held.variables, held.objectives)
    assert not held.violation.any()
    assert moocore.is_nondominated(kept).sum() == len(kept) > 240
    ours, whole = (
        moocore.hypervolume(f, ref=archive.reference) for f in (kept, points[violation == 0])
    )
    assert ours > 0.98 * whole


@pytest.mark.parametrize(
    "schedule", [WeightedSums((1.0, 1.0, 1.0), 9), PriceLimits(10.0, 0.1, np.inf, 9)]
)
@pytest.mark.parametrize("horizon", [1, 7, 1000])
def test_rounds_cover_the_run_and_each_cools(schedule, horizon):
    rounds = jax.vmap(lambda done: schedule.round(done, jnp.int32(horizon), 64))(np.arange(horizon))
    number, begins, first, last = jax.device_get(rounds)
    np.testing.assert_array_equal(begins, np.diff(number, prepend=-1) > 0)
    np.testing.assert_allclose(first[1:][~begins[1:]], last[:-1][~begins[1:]], rtol=1e-5)
    assert (last < first).all()


def test_the_width_suits_the_budget_and_the_device():
    def widths(resident, *budgets):
        return [sizing.annealing_width(n, Deployment.kernel_model, resident) for n in budgets]

    assert widths(0, 10**5, 2 * 10**6, 2 * 10**7, 10**12) == [4, 4, 16, 256]
    assert widths(1728, 10**5, 16 * 10**6, 10**10) == [4, 100, 1728]


def test_walk_steps_suit_the_budget_and_keep_a_launch_short():
    assert sizing.walk_steps(2 * 10**6, 4, 50) == 2048
    assert [sizing.walk_steps(10**12, n, 50) for n in (4, 64, 1728)] == [1 << 16, 1 << 14, 1 << 12]


@pytest.mark.parametrize("keys", [{}, {"sensors.count": 1000}, {"siting.sensor.range_m": 500}])
def test_a_gpus_default_budget_fills_it_with_deep_walks(keys):
    with backend.pretending(backend.GPU):
        setup = load_task(load_config(None, {"terrain.path": "hilly"} | keys)).resolved()
    assert setup.settings.width == A100_WALKERS
    assert setup.budget / A100_WALKERS > 155_000


SMALL = {"evaluations": 3000, "population": 10, "width": 3, "walk_steps": 32}


@pytest.fixture(scope="module", params=["walking", "siting"])
def problem(request):
    return jaxdpcc.load_problem(DATA / f"{request.param}.toml")


def test_the_pure_step_does_what_the_hosts_loop_does(problem):
    optimizer = jaxdpcc.build(problem, **SMALL | {"evaluations": 9000})
    keys = np.uint32([[0, 1], [0, 2]])

    def run(key):
        first = optimizer.init(key)
        return first, *jax.lax.scan(lambda s, _: optimizer.step(key, s), first, length=12)

    first, last, info = compiled(jax.vmap(run), quick=True)(keys)
    states = [jax.tree.map(lambda a, k=k: np.asarray(a[k]), first) for k in range(2)]
    loop, evaluator = (
        HostLoop(optimizer.algorithm, optimizer.problem, {}),
        Evaluator(optimizer.problem),
    )
    on_host = evaluator.complete(loop.first_state(keys[1], goes_on=False))
    jax.tree.map(np.testing.assert_array_equal, on_host, states[1])
    driven = evaluator.complete(loop.advanced(keys, states, 12, optimizer.generations))
    jax.tree.map(np.testing.assert_array_equal, jax.tree.map(lambda *a: np.stack(a), *driven), last)
    # Both seeds may find the best front of so small a problem, but their walkers end apart.
    assert any((a[0] != a[1]).any() for a in jax.tree.leaves(last))
    front = optimizer.front(driven[0])
    np.testing.assert_allclose(problem.evaluate(front.variables)[0], front.objectives, atol=2e-3)
    assert (info.best[0, -1] <= front.objectives.min(axis=0)).all()


def test_every_candidate_is_charged(problem, monkeypatch):
    scored, walk = [], Walkers.walk

    def counting(walkers, orders, starts, steps, stretches):
        scored.append(len(starts) * (steps or 1))
        return walk(walkers, orders, starts, steps, stretches)

    monkeypatch.setattr(Walkers, "walk", counting)
    result = jaxdpcc.minimize(problem, **SMALL | {"evaluations": 9000})
    assert result.evaluations == sum(scored) + unwrapped(problem).start_evaluations > 8900


def test_a_known_front_is_not_lost(problem):
    known = jaxdpcc.minimize(problem, evaluations=60_000, population=40)
    again = jaxdpcc.minimize(
        problem, **SMALL | {"evaluations": 9000, "population": 200}, start=known
    )
    assert again.hypervolume >= known.hypervolume


def test_a_setting_of_the_islands_is_named_where_there_are_none():
    problem = jaxdpcc.load_problem(DATA / "walking.toml")
    with pytest.warns(jaxdpcc.InputWarning, match="does not use omega, refine_every, because it"):
        jaxdpcc.build(problem, **SMALL, refine_every=5, omega="1:1")


def test_a_changed_price_compiles_nothing(cli, tmp_path):
    def plan(price):
        types = f"{{name='a', range_m=900, price={price}}}, {{name='b', range_m=400, price=1}}"
        (tmp_path / "a.toml").write_text(
            f"terrain.path = 'hilly'\n[siting]\ncandidates = 150\ncover = 0.8\nsensor = [{types}]"
        )
        assert cli("run", "a.toml", "--evaluations", "2e6", "--out", price).status == 0
        return jaxdpcc.load_problem("a.toml").n_variables

    slots, lowered = plan(1), []
    jax.monitoring.register_event_duration_secs_listener(
        listener := lambda event, _seconds, **about: lowered.append((event, about))
    )
    try:
        assert plan(30) != slots
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    assert not [about for event, about in lowered if "backend_compile" in event]


def test_a_run_with_walkers_is_exact_and_resumes(cli, tmp_path, monkeypatch):
    assert cli(*WALKING, "--out", "whole").status == 0
    summary = json.loads((tmp_path / "whole/summary.json").read_text())
    assert summary["config"]["algorithm"]["width"] == 4
    assert 28_000 < summary["evaluations"] <= 30_000
    assert (
        cli("evaluate", "whole", "whole/layouts.csv").out
        == (tmp_path / "whole/front.csv").read_text()
    )
    assert (
        summary["hypervolume"]
        > 1.5 * np.loadtxt("whole/history.csv", delimiter=",", skiprows=1)[0, 2]
    )

    proceed = Run.proceed

    def interrupted(run, **more):
        if run.generation >= 5:
            signal.raise_signal(signal.SIGINT)
        proceed(run, **more)

    monkeypatch.setattr(Run, "proceed", interrupted)
    assert cli(*WALKING, "--out", "parts").status == 130
    monkeypatch.setattr(Run, "proceed", proceed)
    # Where another width would be chosen, as on another device, the run keeps its own.
    monkeypatch.setattr("jaxdpcc.algorithms.plus.sizing.annealing_width", lambda *_, **__: 256)
    assert "Resuming after" in cli(*WALKING, "--out", "parts", "--resume").err
    assert results_of(tmp_path / "parts") == results_of(tmp_path / "whole")


def test_no_sector_needs_the_lane_of_the_sensors_own_cell():
    site = make_spec(np.zeros((14, 17)), [100], 25, mast=1)
    coverage = Deployment(site).model.coverage
    cell, azimuth = (
        grid.ravel() for grid in np.meshgrid(np.arange(14 * 17), np.arange(-40.0, 40) % 360)
    )

    @jax.jit
    def in_last_lane(cell, azimuth):
        sensor = jnp.zeros_like(cell)
        sector = coverage.viewsheds.sector(cell, azimuth, coverage.sensors["spread"])
        lines = coverage.sight_lines(blocks_in(sector, coverage.longest)[:, -1], cell, sensor)
        return coverage.chance(lines, sensor, azimuth, 0 * azimuth)[:, -1]

    assert not in_last_lane(cell, azimuth).any()
