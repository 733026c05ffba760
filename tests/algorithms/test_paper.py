"""The paper's algorithms 1 to 5, each against what its lines say, in plain NumPy."""

import functools

import jax
import moocore
import numpy as np
from oracle import equation_11
from watching import watcher

import jaxdpcc
from jaxdpcc.algorithms.dpccmolsia.islands import Side
from jaxdpcc.algorithms.dpccmolsia.parents import clonal_selection
from jaxdpcc.algorithms.dpccmolsia.settings import PaperSettings
from jaxdpcc.algorithms.selection.crowding import paper_rule
from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core.population import Fitness

SIZE, ARCHIVE = 16, 3
SCORED = []
noted = watcher(SCORED.extend)


def three_spheres(x):
    return noted(((x - np.eye(3, 6, dtype=np.float32)) ** 2).sum(axis=1))


PROBLEM = jaxdpcc.Problem(three_spheres, np.zeros(6), 1)


@functools.cache
def one_generation(algorithm="dpccmolsia", **settings):
    """The objectives of the four islands before, of all offspring in order, and of the islands
    after. With one key, the settings of the exchange change only the last."""
    settings = {"population": SIZE, "grouping": "none", "width": 0} | settings
    optimizer, key = jaxdpcc.build(PROBLEM, algorithm, **settings), jax.random.key(1)
    before = jax.block_until_ready(compiled(type(optimizer).init)(optimizer, key))
    jax.effects_barrier()
    SCORED.clear()
    after = np.array(compiled(optimizer.step)(key, before)[0].population.objectives)
    jax.effects_barrier()
    return np.array(before.population.objectives), np.array(SCORED), after


def is_the_best_of(kept, candidates, island):
    """By a subpopulation's own objective, or in the archive by front and then by crowding."""
    candidates = np.unique(candidates.reshape(-1, 3), axis=0)
    if island != ARCHIVE:
        return np.allclose(kept[:, island], np.sort(candidates[:, island])[:SIZE], atol=1e-6)
    front, crowding = moocore.pareto_rank(candidates), np.zeros(len(candidates))
    for number in np.unique(front):
        crowding[front == number] = equation_11(candidates[front == number])
    best = candidates[np.sort(np.lexsort((-crowding, front))[:SIZE])]
    return np.allclose(np.unique(kept, axis=0), best, atol=1e-6)


def test_algorithm_1_keeps_the_best_of_the_antibodies_and_their_mutated_clones():
    before, clones, after = one_generation("clonalg", weights=(1, 0, 0))
    assert len(clones) == SIZE
    assert is_the_best_of(after, np.vstack([before, clones]), 0)
    assert after[:, 0].sum() < before[:, 0].sum()


def test_algorithm_2_pays_for_the_analysis_and_then_evolves_an_island_for_each_group():
    problem = jaxdpcc.benchmark("equation2").problem
    optimizer = jaxdpcc.build(problem, "dpccmolsia", population=SIZE, pack_groups=False)
    islands, analysis = 3 + 4 + 3, 5 * 20 + 1 + 3 + 3
    state = jax.eval_shape(optimizer.init, jax.random.key(0))
    assert state.population.variables.shape == (islands, SIZE, 5)
    assert optimizer.evaluations_after(2) == analysis + 3 * islands * SIZE


def test_algorithm_3_has_all_islands_take_in_their_neighbour_on_one_side():
    apart, after = one_generation(exchange=False)[2], one_generation()[2]
    assert not np.allclose(apart, after)
    assert any(
        all(is_the_best_of(after[k], apart[[k, (k + side) % 4]], k) for k in range(4))
        for side in (1, 2, 3)
    )


def test_algorithms_4_and_5_keep_the_best_of_an_island_and_its_offspring():
    before, offspring, after = one_generation(exchange=False)
    for island, born in enumerate(offspring.reshape(4, SIZE, 3)):
        assert is_the_best_of(after[island], np.vstack([before[island], born]), island)


def test_algorithm_5_clones_the_least_crowded_of_the_best_front():
    points = np.random.default_rng(0).random((60, 3), np.float32)
    points[:30] /= points[:30].sum(axis=1, keepdims=True) * 2
    settings, archive = PaperSettings(population=60), Side(True, slice(0, 1), 60)
    select = functools.partial(clonal_selection, settings, paper_rule(), archive)
    elite = jax.jit(select)(Fitness(points, np.zeros(60)))
    front = np.flatnonzero(moocore.is_nondominated(points))
    distance = equation_11(points[front])
    chosen = np.argsort(-distance, kind="stable")[:6]
    assert len(front) > 6
    assert elite.members.tolist() == front[chosen].tolist()
    weight = np.nan_to_num(distance[chosen], posinf=2 * distance[np.isfinite(distance)].max())
    np.testing.assert_allclose(np.bincount(elite.clones), 60 * weight / weight.sum(), atol=1)


def test_a_merge_replaces_every_island_with_the_best_of_all():
    apart, merged = one_generation()[2], one_generation(merge_every=1)[2]
    for island, members in enumerate(merged):
        assert is_the_best_of(members, apart, ARCHIVE)
        assert is_the_best_of(members, members, island)


def test_a_merge_does_so_in_the_successor_too():
    first, *others = one_generation("dpccmolsia-plus", merge_every=1)[2]
    for members in others:
        np.testing.assert_array_equal(np.unique(members, axis=0), np.unique(first, axis=0))
