"""Large populations are sorted and compared in tiles, which changes no result."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxdpcc
from jaxdpcc.algorithms.baselines import nsga3
from jaxdpcc.algorithms.plus.settings import WalkerSettings
from jaxdpcc.algorithms.registry import ALGORITHMS
from jaxdpcc.core import backend, jaxprs
from jaxdpcc.core.population import Fitness
from jaxdpcc.operators import archives
from jaxdpcc.operators.cloning import clone_sources
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.survival import best_by_dominance


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_tiles_select_as_the_whole_does(objectives):
    random = np.random.default_rng(objectives)
    points = random.dirichlet(np.ones(objectives), 70) * random.choice([1, 1, 1.3], (70, 1))
    fitness = Fitness(points.astype(np.float32), random.choice(np.float32([0, 0, 0, 2]), 70))
    archive = archives.DirectionArchive((2.0,) * objectives)

    def selections(fitness):
        rules = (WalkerSettings(selection=name).rule(None) for name in ("hypervolume", "crowding"))
        line, distance = nsga3.associate(fitness.objectives, np.eye(objectives, dtype=np.float32))
        stream, feasible = Stream(*np.uint32([[1], [2]])[:, 0]), fitness.violation == 0
        held = archive.empty(1, objectives)
        return (
            [best_by_dominance(fitness, 25, rule.thin) for rule in rules],
            nsga3.fill_niches(stream, line, distance, ~feasible, feasible, 9, objectives),
            clone_sources(line, 90),
            archive.offer(held, fitness, lambda rows: rows[:, None].astype(np.float32)).variables,
        )

    whole = jax.jit(lambda given: selections(given))(fitness)
    with backend.pretending(replace(backend.CPU, tile_pairs=2048, most_compared=8)):
        in_parts = jax.jit(lambda given: selections(given))(fitness)
    jax.tree.map(np.testing.assert_array_equal, in_parts, whole)


def largest_array(jaxpr):
    own = (getattr(v.aval, "size", 0) for equation in jaxpr.eqns for v in equation.outvars)
    inner = (largest_array(body) for equation in jaxpr.eqns for body in jaxprs.bodies(equation))
    return max([0, *own, *inner])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_array_of_the_largest_population_has_an_entry_for_each_pair(algorithm):
    keys = {"evaluations": 10**7, "population": 16_384, "grouping": "none", "gradients": False}
    optimizer = jaxdpcc.build(jaxdpcc.benchmark("dtlz2").problem, algorithm, **keys)
    key = jax.random.key(0)
    traced = jax.make_jaxpr(optimizer.step)(key, jax.eval_shape(optimizer.init, key))
    assert largest_array(traced.jaxpr) <= 16_384**2 // 4
