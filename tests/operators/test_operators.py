from functools import partial

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import equation_11
from scipy import stats

from jaxdpcc.algorithms.dpccmolsia import breeding
from jaxdpcc.algorithms.plus import adaptation
from jaxdpcc.algorithms.plus.settings import WalkerSettings
from jaxdpcc.algorithms.selection.crowding import paper_rule
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.operators import hypervolume, ranking, survival, variation
from jaxdpcc.operators.cloning import clone_counts, clone_sources
from jaxdpcc.operators.directions import simplex_lattice
from jaxdpcc.operators.draws import Stream
from jaxdpcc.problems.problem import Problem
from jaxdpcc.runs import answer, indicators

BY_VOLUME = WalkerSettings(selection="hypervolume").rule((1.1,) * 3)
seeds = st.integers(0, 10**6)
crowding = jax.jit(ranking.crowding_distance)
by_crowding = jax.jit(
    partial(survival.best_by_dominance, thin=survival.thin_by_crowding), static_argnums=1
)


def streams(number, seed=0):
    return Stream.from_key(jax.random.key(seed)).child(np.arange(number))


def front_of(rng, size, objectives, ties=False):
    points = rng.dirichlet(np.ones(objectives), size) ** rng.uniform(0.5, 2)
    points = (np.round(points * 12) / 12 if ties else points).astype(np.float32)
    return points, moocore.is_nondominated(points)


def test_draws_are_uniform_and_unrelated():
    rows = streams(400)
    u, other = np.array(rows.named("a").uniform(250)), np.array(rows.named("b").uniform(250))
    assert u.min() > 0
    assert u.max() < 1
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.01
    for a, b in (
        (u, other),
        (u[1:], u[:-1]),
        (u[:, 1:], u[:, :-1]),
        (u, streams(400, 1).named("a").uniform(250)),
    ):
        table = np.histogram2d(np.ravel(a), np.ravel(b), 12)[0]
        assert stats.chisquare(table.ravel()).pvalue > 0.001
    np.testing.assert_array_equal(streams(3).named("a").uniform(7), u[:3, :7])


def test_distinct_draws_cover_all_arrangements_evenly():
    p_values = []
    for seed in range(50):
        picks = np.column_stack(streams(3000, seed).distinct(5, 3))
        arrangements, counts = np.unique(picks, axis=0, return_counts=True)
        assert len(arrangements) == 60
        assert all(len(set(row)) == 3 for row in arrangements)
        p_values.append(stats.chisquare(counts).pvalue)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_sbx_and_mutation_have_pymoos_distributions():
    from pymoo.operators.crossover.sbx import cross_sbx
    from pymoo.operators.mutation.pm import mut_pm

    n, rng, ones = 20_000, np.random.default_rng(0), np.ones((20_000, 1))
    lower, upper = np.zeros(1), np.full(1, 10.0)
    a, b = 0.3 * ones, 6.0 * ones
    theirs = cross_sbx(np.stack([a, b]), lower, upper, 3 * ones, ones, ones / 2, random_state=rng)[
        0
    ]
    ours = jax.jit(variation.sbx, static_argnums=5)(streams(n).bits(1), a, b, lower, upper, 3)
    assert stats.ks_2samp(np.ravel(ours), theirs.ravel()).pvalue > 0.01
    theirs = mut_pm(a, lower, upper, np.full(n, 20.0), np.ones(n), False, random_state=rng)
    ours = jax.jit(variation.polynomial_step, static_argnums=4)(
        streams(n).uniform(1), a, 0 * a, 10 * ones, 20
    )
    assert stats.ks_2samp(np.ravel(ours), theirs.ravel()).pvalue > 0.01


@pytest.mark.parametrize("rate", [0.02, 1.0])
def test_mutation_hits_every_variable_at_its_rate(rate):
    mutate = jax.jit(variation.polynomial_mutation, static_argnums=(4, 5))
    hit = (
        np.array(
            mutate(
                streams(20_000), jnp.full((20_000, 50), 0.5), jnp.zeros(50), jnp.ones(50), 20, rate
            )
        )
        != 0.5
    )
    np.testing.assert_allclose(hit.mean(axis=0), rate, atol=0.004)
    assert hit.sum(axis=1).var() == pytest.approx(50 * rate * (1 - rate), abs=0.05)


def test_equations_7_and_8():
    problem = Problem(lambda x: x[:2], np.zeros(3), 10)
    parents = [
        jnp.tile(jnp.array(row), (8000, 1))
        for row in ([1.0, 1, 1], [2.0, 7, 0], [6.0, 7, 0], [4.0] * 3, [5.0] * 3)
    ]
    x = np.array(
        breeding.cross_and_integrate(
            streams(8000), parents, np.array([[True, True, False]]), 0.3, problem, 20
        )
    )
    assert np.median(x[x[:, 0] < 4, 0]) == pytest.approx(2, abs=0.02)
    assert (x[:, 1] == 1).all()
    np.testing.assert_allclose(
        [(x[:, 2] == v).mean() for v in (1, 4, 5)], [0.3, 0.35, 0.35], atol=0.02
    )


PAPER_RULE = paper_rule()
paper_worth, paper_thin = jax.jit(PAPER_RULE.worth), jax.jit(PAPER_RULE.thin)


@given(seeds)
def test_the_papers_crowding_is_equation_11(seed):
    rng = np.random.default_rng(seed)
    points, members = rng.random((30, 3), np.float32), rng.random(30) < 0.7
    expected = equation_11(points[members])
    np.testing.assert_allclose(np.array(paper_worth(points, members))[members], expected, rtol=1e-4)
    np.testing.assert_allclose(PAPER_RULE.final_worth(points[members]), expected, rtol=1e-4)
    kept = np.array(paper_thin(points, members, 8, ~members))[members]
    np.testing.assert_allclose(np.sort(expected[kept]), np.sort(expected)[-8:], rtol=1e-4)


def test_equation_11_does_not_protect_the_worst_of_an_objective():
    points = np.float32([[0, 2, 2], [2, 0, 1], [1, 1, 0], [4, 0.5, 0.5]])
    assert paper_worth(points, np.ones(4, bool)).tolist() == [np.inf] * 3 + [0 + 1 / 2 + 1 / 2]
    assert np.isinf(crowding(points, np.ones(4, bool))).all()


@given(seeds)
def test_the_other_algorithms_crowding_is_pymoos(seed):
    from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

    rng = np.random.default_rng(seed)
    points, members = rng.random((30, 3), np.float32), rng.random(30) < 0.7
    expected = 3 * calc_crowding_distance(points[members].astype(float))
    np.testing.assert_allclose(np.array(crowding(points, members))[members], expected, rtol=1e-4)
    np.testing.assert_allclose(
        WalkerSettings(selection="crowding").rule(None).final_worth(points[members]),
        expected,
        rtol=1e-4,
    )


@given(seeds)
def test_survivors_are_the_best_by_violation_then_front_and_repeats_come_last(seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 5, (40, 3)).astype(np.float32)
    violation = rng.choice(np.float32([0, 0, 1, 2]), 40)
    level = np.zeros(40)
    for v in np.unique(violation):
        level[violation == v] = 100 * v + moocore.pareto_rank(points[violation == v])
    level[
        np.setdiff1d(
            np.arange(40), np.unique(np.c_[points, violation], axis=0, return_index=True)[1]
        )
    ] = 1000
    chosen = np.array(by_crowding(Fitness(points, violation), 20))
    assert len(set(chosen)) == 20
    np.testing.assert_array_equal(np.sort(level[chosen]), np.sort(level)[:20])


def test_non_finite_rows_never_reach_the_front():
    points = jnp.array([[np.nan, 0], [1, 2], [np.inf, 0], [2, 1], [-np.inf, 0]])
    population = Population.of(points, Fitness(points, jnp.zeros(5)))
    assert sorted(by_crowding(population.fitness, 2).tolist()) == [1, 3]
    assert sorted(survival.best_by_score(population.fitness, 2, points[:, 1]).tolist()) == [1, 3]
    assert answer.choose(
        *map(np.array, population.fitness),
        5,
        WalkerSettings(selection="crowding").rule(None).final_worth,
    ).tolist() == [1, 3]


def test_clone_counts_follow_equations_9_and_12():
    counts = clone_counts(jnp.array([np.inf, 3, 1, 2, 9]), jnp.array([True] * 4 + [False]), 24)
    assert counts.tolist() == [12, 6, 2, 4, 0]
    assert np.bincount(clone_sources(counts, 24)).tolist() == [12, 6, 2, 4]


@given(
    st.lists(st.sampled_from([0, 1e-30, 0.3, 1, 7e9, np.inf]), min_size=6, max_size=6),
    st.integers(1, 6),
)
def test_clones_total_the_population(distances, selected):
    counts = jax.jit(clone_counts, static_argnums=2)(
        np.float32(distances), np.arange(6) < selected, 120
    )
    assert counts.sum() == 120
    assert (counts[selected:] == 0).all()
    assert (counts >= 0).all()


@pytest.mark.parametrize("rows", [[[1, 2, 3]] * 4, [[0, 3, 5], [1, 2, 5], [2, 1, 5], [3, 0, 5]]])
def test_degenerate_fronts_clone_properly(rows):
    points = jnp.array(rows, jnp.float32)
    distance = crowding(points, jnp.ones(4, bool))
    assert np.isfinite(distance[1:3]).all()
    assert not np.isnan(distance).any()
    assert clone_counts(distance, jnp.ones(4, bool), 120).sum() == 120


@jax.jit
def contributions(points, front, members, reference):
    return hypervolume.contributions(hypervolume.Axes.of(points, front, reference), members)[0]


@given(seeds, st.sampled_from([2, 3]), st.booleans(), st.sampled_from([0.7, 1.1]))
def test_contributions_match_moocore(seed, objectives, ties, corner):
    rng = np.random.default_rng(seed)
    points, front = front_of(rng, 40, objectives, ties)
    members, reference = front & (rng.random(40) < 0.8), np.full(objectives, corner, np.float32)
    kept = points[members]
    whole = moocore.hypervolume(kept, ref=reference)
    expected = [
        whole - indicators.hypervolume(np.delete(kept, k, 0), reference, False)
        for k in range(len(kept))
    ]
    found = np.array(contributions(points, front, members, reference))[members]
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-9)


@given(seeds, st.sampled_from([0.7, 1.1]))
def test_the_hosts_areas_are_moocores(seed, corner):
    points, front = front_of(np.random.default_rng(seed), 40, 2)
    points = np.unique(points[front].astype(float), axis=0)
    corner = (max(corner, points.max(axis=1).min() + 0.01),) * 2
    found = WalkerSettings(selection="hypervolume").rule(corner).final_worth(points)
    np.testing.assert_allclose(found, moocore.hv_contributions(points, ref=corner), atol=1e-12)


def test_the_substitute_above_three_objectives_is_the_same_on_host_and_device():
    points, front = front_of(np.random.default_rng(0), 40, 5)
    found = contributions(points, front, front, np.full(5, 1.1, np.float32))
    np.testing.assert_allclose(
        np.array(found)[front] ** 2,
        WalkerSettings(selection="hypervolume").rule((1.1,) * 5).final_worth(points[front]),
        rtol=1e-3,
    )


thin = jax.jit(lambda points, front: BY_VOLUME.thin(points, front, 30, front))


@given(seeds)
def test_thinning_in_rounds_is_as_good_as_one_at_a_time(seed):
    points, front = front_of(np.random.default_rng(seed), 60, 3)
    kept = np.array(thin(points, front))
    greedy = answer.choose(points, np.zeros(60), 30, BY_VOLUME.final_worth)
    volumes = [moocore.hypervolume(points[k], ref=1.1) for k in (kept, greedy)]
    assert kept.sum() == 30
    assert volumes[0] >= 0.998 * volumes[1]


def test_thinning_does_not_depend_on_the_objectives_scale():
    points, front = front_of(np.random.default_rng(0), 60, 3)
    thin = jax.jit(
        lambda points: (
            WalkerSettings(selection="hypervolume").rule(None).thin(points, front, 30, front)
        )
    )
    for scale in (2.0**-70, 2.0**70):
        np.testing.assert_array_equal(thin(points * np.float32(scale)), thin(points))


def test_the_reference_point_adapts_until_the_given_one_is_dominated():
    points, members = jnp.array([[0.0, 10], [10, 0], [99, 99]]), jnp.array([True, True, False])
    for given_point, expected in ((None, 11), ((5, 5), 11), ((20, 20), 20)):
        np.testing.assert_allclose(
            hypervolume.reference_for(points, members, given_point), expected
        )


def test_hypervolume_examples():
    assert indicators.hypervolume(np.array([[-1, -2, -3]]), (0, 0, 0)) == 6
    with pytest.warns(UserWarning, match="reference point"):
        assert indicators.hypervolume(np.array([[2, 0.5]]), (1, 1)) == 0


def test_directions_are_das_and_denniss():
    from pymoo.util.ref_dirs import get_reference_directions

    theirs = get_reference_directions("das-dennis", 3, n_partitions=14)
    np.testing.assert_allclose(
        *(np.unique(d.round(9), axis=0) for d in (simplex_lattice(3, 120), theirs))
    )


def test_operator_shares_follow_success_and_none_dies_out():
    memory, slot = adaptation.start(1, 3), np.zeros(3000, np.int32)
    operator = np.arange(3000, dtype=np.int32) % 3
    memory = adaptation.learn(
        memory, slot, operator, (operator == 2) | ((operator == 1) & (np.arange(3000) < 1000))
    )
    shares = (
        np.bincount(adaptation.choose(streams(3000), slot, memory, np.ones(3, np.int32))) / 3000
    )
    np.testing.assert_allclose(shares, 0.2 / 3 + 0.8 * np.array([0, 0.25, 0.75]), atol=0.03)
