"""Walkers, their incremental scoring and the memory cells."""

import json
import signal
from functools import partial

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import (
    DATA,
    SITES,
    evaluate,
    hills,
    make_site,
    random_layouts,
    results_of,
)

from jaxdpcc.algorithms.plus import rounds, sizing, walks
from jaxdpcc.algorithms.plus.memory_cells import CELLS, Compass
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core import backend
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import Fitness
from jaxdpcc.operators.draws import Stream
from jaxdpcc.runs.driver import Driver
from jaxdpcc.sensors.deployment.objectives import Deployment

WALKING = ["run", DATA / "walking.toml"]
# Two words of sensors, in a network that often splits.
SPARSE = make_site(hills(), np.linspace(40, 90, 35), 30, 3, radio=np.linspace(90, 130, 35))
WALKERS, CANDIDATES, STEPS = 3, 2, 38


@backend.compiled
def walked(problem, x, energy, heat):
    """The walkers after a walk, and every candidate of it as a whole solution."""
    stream, x = Stream.from_key(jax.random.key(0)), x.reshape(WALKERS, -1, 4)
    route = walks.route(stream, x.shape[1], STEPS, swaps=True)
    start = walks.Walkers(x, jnp.ones((WALKERS, 3)), jnp.full(WALKERS, 0.01), energy)
    rows = start, stream.child(np.arange(WALKERS)), jnp.full((WALKERS, STEPS), heat)
    energy_of = partial(rounds.weighted_sum, x.shape[1])
    after, log = walks.walk(problem.incremental(), energy_of, *rows, route, CANDIDATES)
    walker, entry = np.indices((WALKERS, STEPS * CANDIDATES)).reshape(2, -1)
    return after, walks.rebuilt(x, route, log, walker, entry)


def energy_of(problem, x):
    found = evaluate(problem, x)
    return found[:, :3].sum(axis=1) + found[:, 3] / (problem.n_variables / 4)


@pytest.mark.parametrize(
    ("site", "device"),
    [(SITES["awkward"], backend.CPU), (SPARSE, backend.CPU), (SPARSE, backend.GPU)],
)
def test_every_candidate_has_the_fitness_of_a_full_evaluation_and_is_counted(site, device):
    problem, x = Deployment(site), random_layouts(site, WALKERS)
    before, ends = energy_of(problem, x), {}
    for heat in (0.0, 50.0):
        with backend.pretending(device):
            after, tried = jax.device_get(walked(problem, x, before, heat))
        seen = np.isfinite(tried.violation)
        assert seen.sum() == WALKERS * CANDIDATES * walks.scoring_steps(STEPS, True)
        np.testing.assert_array_equal(
            np.column_stack(tried.fitness)[seen], evaluate(problem, tried.variables[seen])
        )
        np.testing.assert_allclose(after.energy, energy_of(problem, after.x), rtol=1e-6)
        ends[heat] = after.energy
    assert len(set(tried.violation[seen])) > 2
    assert (ends[0.0] < before).all() and ends[0.0].sum() < ends[50.0].sum()


def test_memory_cells_keep_more_than_a_population_and_nearly_all_of_the_hypervolume():
    rng, compass = np.random.default_rng(0), Compass((1.0, 2.0, 1.0))
    points = np.abs(rng.normal(size=(4, 1500, 3)))
    points *= rng.uniform(0.7, 0.8, (4, 1500, 1)) / np.linalg.norm(points, axis=2, keepdims=True)
    points = ((1 - points) * compass.reference).astype(np.float32)
    violation = (rng.random((4, 1500)) < 0.2).astype(np.float32)
    points[violation > 0] = 0

    @jax.jit
    def filled(entries):
        group, entry = compass.winners(entries, compass.furthest(entries))
        offered = Population(
            entry[:, None], entries.objectives[group, entry], entries.violation[group, entry]
        )
        empty = Population(entry[:, None], jnp.full((CELLS, 3), jnp.inf), jnp.full(CELLS, jnp.inf))
        return compass.admit(compass.admit(empty, offered), empty)

    cells = jax.device_get(filled(Fitness(points, violation)))
    kept = np.unique(cells.objectives, axis=0)
    assert not cells.violation.any() and moocore.is_nondominated(kept).all() and len(kept) > 240
    volumes = [
        moocore.hypervolume(f, ref=compass.reference) for f in (kept, points[violation == 0])
    ]
    assert volumes[0] > 0.98 * volumes[1]


@pytest.mark.parametrize("horizon", [1, 7, 1000])
def test_rounds_cover_the_run_and_each_cools(horizon):
    number, begins, heat = jax.vmap(lambda g: rounds.at(g, jnp.int32(horizon), 8))(
        np.arange(horizon)
    )
    np.testing.assert_array_equal(begins, np.diff(number, prepend=-1) > 0)
    assert (np.diff(heat) < 0).all() and (heat[1:, 0] < heat[:-1, -1])[~begins[1:]].all()


def test_the_width_suits_the_device_and_the_budget():
    def sized(budget, can_walk=True, **keys):
        settings = sizing.sized(Settings(**keys), budget, can_walk)
        return settings.width, settings.walk_steps

    assert sized(2_000_000) == (32, 512) and sized(3_000_000) == (64, 256)
    assert sized(2_000_000, width=16, walk_steps=9) == (16, 9)
    assert sized(5000) == sized(10**6, False) == sized(10**6, moves=False) == (0, None)
    with backend.pretending(backend.GPU):
        assert sized(10**9) == (5120, 32) and sized(200_000) == (32, 32)


def test_a_run_with_walkers_is_exact_and_resumes(cli, tmp_path, monkeypatch):
    assert cli(*WALKING, "--out", "whole").status == 0
    summary = json.loads((tmp_path / "whole/summary.json").read_text())
    assert (
        summary["config"]["algorithm"]["width"] == 32 and 28_000 < summary["evaluations"] <= 30_000
    )
    assert (
        cli("evaluate", "whole", "whole/layouts.csv").out
        == (tmp_path / "whole/front.csv").read_text()
    )
    assert (
        summary["hypervolume"]
        > 1.5 * np.loadtxt("whole/history.csv", delimiter=",", skiprows=1)[0, 2]
    )

    proceed = Driver.proceed

    def interrupted(driver):
        if driver.generation >= 5:
            signal.raise_signal(signal.SIGINT)
        proceed(driver)

    monkeypatch.setattr(Driver, "proceed", interrupted)
    assert cli(*WALKING, "--out", "parts").status == 130
    monkeypatch.setattr(Driver, "proceed", proceed)
    # Where another width would be chosen, as on another device, the run keeps its own.
    monkeypatch.setattr("jaxdpcc.runs.task.default_width", lambda *_, **__: 256)
    assert "Resuming after" in cli(*WALKING, "--out", "parts", "--resume").err
    assert results_of(tmp_path / "parts") == results_of(tmp_path / "whole")


def test_no_sector_needs_the_lane_of_the_sensors_own_cell():
    site = make_site(np.zeros((14, 17)), [100], 25, mast=1)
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
