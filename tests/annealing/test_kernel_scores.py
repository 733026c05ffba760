"""What the annealing kernel reports, against the problems' full evaluations."""

import functools
from dataclasses import replace
from importlib import import_module

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import DEPLOYMENT_SPECS, hills, make_spec
from support_siting import SITING_SPECS, TYPES, spec_on

from jaxdpcc.annealing.lanes import Table
from jaxdpcc.annealing.loop import Order, Score
from jaxdpcc.annealing.samples import sample_walk
from jaxdpcc.core import backend
from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.sensors.kernels import KERNELS
from jaxdpcc.sensors.siting.problem import Siting, survey
from jaxdpcc.terrain.grid import Terrain

# The tests' own flags turn off the fused multiply-adds that users' runs have.
AS_RELEASED = (("xla_backend_optimization_level", 3), ("xla_cpu_use_fusion_emitters", True))


@functools.cache
def evaluator():
    released = dict(filter(accepted, AS_RELEASED))
    return jax.jit(
        lambda problem, x: problem.evaluate(x),
        compiler_options=backend.known(backend.CPU.options) | released,
    )


def accepted(option):
    try:
        return bool(jax.jit(abs, compiler_options=dict([option])).lower(1).compile())
    except jax.errors.JaxRuntimeError:
        return False


def assert_exact(problem, seed=0, steps=480):
    """Returns the objectives and the violation of each walker's solutions."""
    sample = sample_walk(problem, steps, 30, seed)
    solutions, scores = (array.reshape(3 * 31, -1) for array in sample.on_cpu()[:2])
    x, reported = sample.model.decoded(solutions), scores[:, [*range(problem.n_objectives), -1]]
    np.testing.assert_array_equal(reported, np.column_stack(evaluator()(problem, x)))
    np.testing.assert_array_equal(sample.model.encoded(x), solutions)
    assert (x >= problem.lower).all()
    assert (x <= problem.upper).all()
    return reported.reshape(3, 31, -1)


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


def test_deployment_with_the_most_sensors_and_a_mast_for_each():
    site = make_spec(hills((40, 45)), np.linspace(25, 60, 1000), 40, np.linspace(0, 9, 1000), 55)
    problem = Deployment(site)
    assert problem.model.coverage.viewsheds.levels.dtype == np.uint16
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


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
def test_jax_encodes_and_decodes_as_numpy_does(kernel):
    problem = list(import_module(f"{kernel.package}.example").problems())[-1]
    model, x = problem.kernel_model(problem), problem.random_solutions(50)
    np.testing.assert_array_equal(jax.jit(model.encoded)(x), solutions := model.encoded(x))
    np.testing.assert_array_equal(jax.jit(model.decoded)(solutions), model.decoded(solutions))


def test_a_walker_without_temperature_only_ever_lowers_its_energy():
    sample = sample_walk(Deployment(DEPLOYMENT_SPECS["physical"]), 600, 30)
    orders = sample.orders.copy()
    order = Table(orders, Order).items
    order["temperature"] = 0
    order["first_ceiling"] = order["second_ceiling"] = order["third_ceiling"] = np.inf
    weights = np.column_stack([order[f"{name}_weight"] for name in Score._fields])
    energy = (sample._replace(orders=orders).on_cpu().scores * weights[:, None]).sum(axis=2)
    assert (np.diff(energy) <= 1e-6).all()
    assert (energy[:, -1] < energy[:, 0] - 0.01).all()
