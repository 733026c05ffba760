"""The operators that users build on, against moocore, pymoo and their definitions."""

import jax
import moocore
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

from jaxdpcc import Population, operators

KEY, LOWER, UPPER = jax.random.key(0), np.zeros(20, np.float32), np.ones(20, np.float32)
front_numbers = jax.jit(operators.front_numbers)
survivors = jax.jit(operators.survivors, static_argnums=1)


@given(arrays(np.float32, (12, 3), elements=st.integers(0, 3)))
def test_fronts_are_moocores_and_survivors_come_from_the_best(objectives):
    population = Population(objectives, objectives, np.zeros(12, np.float32))
    rank = moocore.pareto_rank(objectives)
    np.testing.assert_array_equal(front_numbers(population), rank - rank.min())
    distinct, first = np.unique(objectives, axis=0, return_index=True)
    kept = {tuple(row) for row in np.asarray(survivors(population, 4).objectives)}
    stays = np.array([tuple(row) in kept for row in distinct])
    assert stays.sum() == min(4, len(distinct))
    assert rank[first][stays].max() <= rank[first][~stays].min(initial=99)


def test_crowding_is_pymoos_but_for_its_division_by_the_objectives():
    points = np.random.default_rng(0).dirichlet(np.ones(3), 30)
    np.testing.assert_allclose(
        operators.crowding_distance(points), 3 * calc_crowding_distance(points), 1e-4
    )


def test_variation_takes_one_solution_or_rows_and_keeps_its_rates():
    a, b = np.full((500, 20), 0.4, np.float32), np.full(20, 0.6, np.float32)
    children = operators.sbx(KEY, a, b, LOWER, UPPER)
    assert 0.45 < np.mean(children > 0.5) < 0.55
    assert np.median(np.minimum(abs(children - 0.4), abs(children - 0.6))) < 0.01
    assert 0.04 < np.mean(operators.polynomial_mutation(KEY, a, LOWER, UPPER) != a) < 0.06
    assert 0.31 < np.mean(operators.binomial_crossover(KEY, a, b, 0.3) == b) < 0.36
    np.testing.assert_array_equal(operators.sbx(KEY, a[0], b, LOWER, UPPER), children[0])


def test_clones_follow_worth_and_directions_fill_the_simplex():
    assert np.bincount(operators.clones(np.array([1, 3, np.inf]), 10)).tolist() == [1, 3, 6]
    directions = operators.reference_directions(3, 16)
    assert len(np.unique(directions, axis=0)) == 15
    np.testing.assert_allclose(directions.sum(axis=1), 1)
