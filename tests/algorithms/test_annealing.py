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
from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.plus.annealing import counted_in_broods
from jaxdpcc.algorithms.plus.weighted_sums import WeightedSums
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.config.reading import load_config
from jaxdpcc.core import backend
from jaxdpcc.core.population import Fitness
from jaxdpcc.annealing.placement import A100_WALKERS
from jaxdpcc.operators.archives import DirectionArchive
from jaxdpcc.runs.run import Run
from jaxdpcc.sensors.deployment.problem import Deployment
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

    held = jax.lax.scan(offer, archive.empty(3, 3, np.float32), Fitness(points, violation))[0]
    kept = np.unique(held.objectives, axis=0)
    np.testing.assert_array_equal(held.variables, held.objectives)
    assert not held.violation.any()
    assert moocore.is_nondominated(kept).sum() == len(kept) > 240
    ours, whole = (
        moocore.hypervolume(f, ref=archive.reference) for f in (kept, points[violation == 0])
    )
    assert ours > 0.98 * whole


@pytest.mark.parametrize("schedule", [WeightedSums((1.0, 1.0, 1.0), 9), PriceLimits(10.0, 0.1)])
@pytest.mark.parametrize("horizon", [1, 7, 1000])
def test_rounds_cover_the_run_and_each_cools(schedule, horizon):
    rounds = jax.vmap(lambda done: schedule.round(done, jnp.int32(horizon)))(np.arange(horizon))
    number, begins, first, last = jax.device_get(rounds)
    np.testing.assert_array_equal(begins, np.diff(number, prepend=-1) > 0)
    np.testing.assert_allclose(first[1:][~begins[1:]], last[:-1][~begins[1:]], rtol=1e-5)
    assert (last < first).all()


def test_the_width_suits_the_budget_and_the_device():
    def widths(resident, *budgets):
        return [sizing.annealing_width(n, Deployment.kernel_model, resident) for n in budgets]

    assert widths(0, 20_000, 10**5, 2 * 10**6, 2 * 10**7, 10**12) == [0, 4, 4, 16, 256]
    assert widths(1728, 10**5, 16 * 10**6, 10**10) == [4, 100, 1728]


def test_walk_steps_are_chosen_unless_they_are_given():
    def steps(budget, **keys):
        return sizing.with_walk_steps(Settings(**keys), budget, 50).walk_steps

    assert steps(10**6, width=16, walk_steps=9) == 9
    assert steps(2 * 10**6, width=4) == 2048
    assert [steps(10**12, width=width) for width in (4, 64, 1728)] == [1 << 16, 1 << 14, 1 << 12]


@pytest.mark.parametrize("keys", [{}, {"sensors.count": 1000}, {"siting.sensor.range_m": 500}])
def test_a_gpus_default_budget_fills_it_with_deep_walks(keys):
    with backend.pretending(backend.GPU):
        config = load_task(load_config(None, {"terrain.path": "hilly"} | keys)).config
    assert config.algorithm.width == A100_WALKERS
    assert config.run.evaluations / A100_WALKERS > 155_000


def seldom_breeding(**settings):
    """Two islands of 12 on 8 sensors, beside 64 candidates: they breed every 100 generations."""
    sizes = {"population": 12, "omega": "0:1", "grouping": "dynamic", "width": 4, "walk_steps": 16}
    problem = jaxdpcc.load_problem(DATA / "walking.toml")
    return jaxdpcc.build(problem, evaluations=10**5, **sizes, **settings)


@pytest.mark.parametrize(("every", "refinements"), [(1, 10), (10, 10), (200, 5), (500, 2)])
def test_refinements_beside_walkers_go_by_the_runs_generations(every, refinements):
    refining = seldom_breeding(refine_every=every, refine_steps=2)
    more = refining.evaluations_after(1000) - seldom_breeding().evaluations_after(1000)
    # Each island refines its one elite member, for two gradients and an exact check.
    assert more == refinements * 2 * (2 * 4 + 1)


def test_merges_and_new_groups_beside_walkers_go_by_the_runs_generations():
    optimizer = seldom_breeding(merge_every=300, regroup_every=10)
    islands = Islands(optimizer.shard.islands, 12, 3)
    own = counted_in_broods(islands, optimizer.settings, optimizer.tables[-1])
    assert (own.merge_every, own.regroup_every, own.refine_every) == (3, 1, 0)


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
        block = coverage.viewsheds.sector(cell, azimuth, coverage.sensors["spread"]).blocks(
            coverage.longest
        )[:, -1]
        return coverage.evidence(
            coverage.sight_lines(block, cell, sensor), sensor, azimuth, 0 * azimuth
        )[:, -1]

    assert not in_last_lane(cell, azimuth).any()
