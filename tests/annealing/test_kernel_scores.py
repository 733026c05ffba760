"""What the annealing kernel reports, against the problems' full evaluations."""

import functools
import subprocess
from dataclasses import replace

import emulation
import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import DEPLOYMENT_SPECS, hills, make_spec
from support_siting import SITING_SPECS, TYPES, spec_on

from jaxdpcc.core import backend
from jaxdpcc.annealing import compiling, selfcheck, walking
from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.sensors.siting.problem import Siting, survey
from jaxdpcc.terrain.grid import Terrain

# The tests' own flags turn off the fused multiply-adds that users' runs have.
AS_RELEASED = (("xla_backend_optimization_level", 3), ("xla_cpu_use_fusion_emitters", True))


@functools.cache
def scorer(options):
    def both(problem, model, records):
        x = model.variables(records)
        return model.fitness(records), problem.evaluate(x), x, model.encoded(x)

    return jax.jit(
        both,
        compiler_options=backend.known(backend.CPU.options)
        | dict(option for option in options if accepted(option)),
    )


def accepted(option):
    try:
        return bool(jax.jit(abs, compiler_options=dict([option])).lower(1).compile())
    except jax.errors.JaxRuntimeError:
        return False


def assert_exact(problem, seed=0, steps=480, options=AS_RELEASED):
    """Returns the fitness of each walker's records."""
    sample = selfcheck.sample_walk(problem, steps, 30, seed)
    records = walking.opened(sample.model, sample.on_cpu())[1].reshape(
        -1, sample.model.record_words
    )
    reported, evaluated, x, encoded = scorer(options)(problem, sample.model, records)
    np.testing.assert_array_equal(np.column_stack(reported), np.column_stack(evaluated))
    np.testing.assert_array_equal(encoded, records[:, : sample.model.solution_words])
    assert (x >= problem.lower).all()
    assert (x <= problem.upper).all()
    return np.column_stack(reported).reshape(3, 31, -1)


@settings(max_examples=8)
@given(st.integers(0, 2**16), st.sampled_from([1, 2, 9, 32, 33, 70]), st.booleans(), st.booleans())
@example(0, 40, False, True)
def test_deployment_on_random_terrains_and_sensors(seed, sensors, published, equal_masts):
    rng = np.random.default_rng(seed)
    heights = hills(rng.integers(5, 24, 2), seed) * rng.uniform(0.2, 3)
    heights[rng.random(heights.shape) < 0.05] = np.nan
    allowed, targets = np.isfinite(heights) & (rng.random((2, *heights.shape)) < 0.85)
    site = make_spec(
        heights,
        rng.uniform(20, 200, sensors),
        rng.uniform(5, 180, sensors),
        rng.uniform(0, 15, 1 if equal_masts else sensors),
        rng.uniform(60, 300, sensors),
        tuple(rng.uniform(15, 40, 2)),
        allowed=allowed,
        targets=targets,
        geometry="published" if published else "physical",
        target_height_m=rng.uniform(0, 3),
    )
    assert_exact(Deployment(site), seed)


def test_deployment_as_the_islands_beside_the_walkers_are_compiled():
    assert_exact(Deployment(DEPLOYMENT_SPECS["awkward"]), options=backend.CPU.quick_options)


def test_deployment_with_the_most_sensors_and_a_mast_for_each():
    site = make_spec(hills((40, 45)), np.linspace(25, 60, 1000), 40, np.linspace(0, 9, 1000), 55)
    problem = Deployment(site)
    assert 4 * problem.kernel_model(problem).workspace_words[1] > walking.MOST_SHARED_BYTES
    assert len(set(assert_exact(problem)[..., 3].ravel())) > 1


def test_deployment_with_ranges_too_long_for_short_offsets():
    problem = Deployment(make_spec(hills((3, 150)), [2500, 2400], 60, [30, 50]))
    assert problem.model.coverage.viewsheds.offsets.dtype == np.int32
    assert_exact(problem)


@pytest.mark.parametrize("name", SITING_SPECS)
def test_siting(name):
    fitness = assert_exact(Siting(survey(SITING_SPECS[name])), steps=6000)
    assert len(set(fitness[..., 1].ravel())) > 2


@settings(max_examples=6)
@given(st.integers(0, 2**16), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_siting_on_random_terrains(seed, redundancy, per_site, radio):
    rng = np.random.default_rng(seed)
    terrain = Terrain(hills(rng.integers(12, 40, 2), seed), (24.0, 33.0), 0, 0, 24, 33)
    keys = {"sensor": TYPES[: rng.integers(1, 3)], "candidates": 60, "most_sensors": 40}
    keys |= {"redundancy": redundancy, "sensors_per_site": per_site}
    keys |= {"spacing_m": rng.choice([0, 70.0]), "radio": {"range_m": 400} if radio else None}
    spec = spec_on(terrain, keys, site_price=rng.uniform(0, 2, terrain.heights.shape))
    spec = replace(spec, weights=rng.lognormal(size=terrain.heights.shape) if seed % 2 else None)
    assert_exact(Siting(survey(spec)), seed, 3000)


def test_a_walker_without_temperature_only_ever_lowers_its_energy():
    problem = Deployment(DEPLOYMENT_SPECS["physical"])
    sample = selfcheck.sample_walk(problem, 600, 30)
    orders = sample.orders.view(np.float32).copy()
    orders[:, 3:6], orders[:, 8] = np.inf, 0  # the ceilings, and the temperature
    records = walking.opened(sample.model, sample._replace(orders=orders.view(np.int32)).on_cpu())[
        1
    ]
    objectives, violation = jax.device_get(sample.model.fitness(records))
    energy = (objectives * orders[:, None, :3]).sum(axis=2) + violation * orders[:, None, 7]
    assert (np.diff(energy) <= 1e-6).all()
    assert (energy[:, -1] < energy[:, 0] - 0.01).all()


@pytest.fixture(scope="module")
def coin(tmp_path_factory):
    path = tmp_path_factory.mktemp("coin") / "coin"
    source = emulation.HERE / "coin.cc"
    subprocess.run(["g++", *compiling.FLAGS, *emulation.WARNINGS, source, "-o", path], check=True)
    return lambda *given: list(
        map(float, subprocess.check_output([path, *map(str, given)]).split())
    )


@pytest.mark.parametrize(("steps", "stretches"), [(4, 1), (1001, 7), (1 << 20, 32)])
def test_a_walk_scores_exactly_the_candidates_that_it_is_charged(coin, steps, stretches):
    assert coin(steps, stretches, 1)[0] == steps


@pytest.mark.parametrize("temperature", [0.25, 1, 5])
def test_a_walk_visits_solutions_as_boltzmann_says(coin, temperature):
    expected = 1 / (1 + np.exp(1 / temperature))
    assert coin(1 << 20, 1, temperature)[1] == pytest.approx(expected, abs=0.002)
