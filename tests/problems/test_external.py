"""Functions outside JAX."""

import os
import sys

import numpy as np
import pytest
from support import call

import jaxdpcc
from jaxdpcc import InputError, Problem
from jaxdpcc.cluster.communicator import ALONE
from jaxdpcc.evaluation import memo
from jaxdpcc.evaluation.trials import Trials

SMALL = {"algorithm": "nsga3", "population": 40}


def test_a_large_offset_costs_no_solution():
    def cost(x):
        return [1e8 + x[:, 0], 1e8 + 1 - x[:, 0] + x[:, 1:].sum(axis=1)]

    result = jaxdpcc.minimize(
        Problem(cost, np.zeros(4), 1, external=True), evaluations=2000, **SMALL
    )
    assert len(result.objectives) == 40
    np.testing.assert_array_equal(result.objectives, np.column_stack(cost(result.variables)))


def integers(seen, upper=15):
    def function(x):
        seen.extend(map(tuple, x))
        return [((x - 3) ** 2).sum(axis=1), ((x - 11) ** 2).sum(axis=1)]

    return Problem(function, np.zeros(4), upper, integer=True, external=True)


def test_no_point_is_given_or_charged_twice_and_a_resumed_run_is_the_same(tmp_path):
    whole = jaxdpcc.minimize(integers(seen := []), evaluations=1000, **SMALL)
    assert 960 <= len(set(seen)) == len(seen) == whole.evaluations <= 1000
    keys = {"evaluations": 1000, "checkpoint": tmp_path / "run.npz", **SMALL}
    problem = integers(again := [])
    jaxdpcc.minimize(problem, callback=lambda so_far: so_far.evaluations > 400, **keys)
    resumed = jaxdpcc.minimize(problem, **keys)
    np.testing.assert_array_equal(resumed.variables, whole.variables)
    assert set(again) == set(seen)
    assert len(again) <= len(seen) + 8  # a resume checks that the function is the same


def test_a_search_that_finds_only_repeats_ends():
    result = jaxdpcc.minimize(integers(seen := [], upper=1), evaluations=500, **SMALL)
    assert result.stopped_by == "stagnation"
    assert result.evaluations == len(seen) <= 16


def test_the_oldest_points_are_forgotten(monkeypatch):
    monkeypatch.setattr(memo, "MOST_POINTS", 3)
    known, asked = memo.Memo(), []

    def doubled(names, x):
        asked.extend(x[:, 0])
        yield Trials(names, x, 2 * x)

    def recall(known, *points):
        x = np.array(points, float)[:, None]
        return known.recalled(x, b"", doubled, ALONE, 1).ravel().tolist()

    assert [recall(known, k) for k in range(5)] == [[0], [2], [4], [6], [8]]
    assert recall(memo.Memo(known.as_table()), 4, 1, 3) == [8, 2, 6]
    assert asked == [0, 1, 2, 3, 4, 1]


@pytest.mark.parametrize("n_objectives", [None, 2])
@pytest.mark.parametrize("form", [lambda f: f.tolist(), lambda f: list(f.T), list])
def test_a_list_is_read_the_right_way_round_in_a_square_batch(form, n_objectives):
    keys = {"external": True, "batch": 2, "n_objectives": n_objectives}
    x = np.float32([[1, 2], [3, 4], [5, 6], [7, 8]])
    found = Problem(lambda x: form(x * [1, 10]), [0, 0], 9, **keys).evaluate(x)
    np.testing.assert_array_equal(found.objectives, x * [1, 10])


def test_a_list_that_could_be_either_is_refused():
    problem = Problem(list, np.zeros(70), 1, external=True, n_objectives=70)
    with pytest.raises(InputError, match="list of 70 entries"):
        problem.evaluate(np.eye(70))


def test_pymoos_numpy_integers_are_whole():
    from pymoo.problems import get_problem

    theirs = get_problem("zdt1", n_var=2)
    theirs.vtype = np.int64
    assert jaxdpcc.from_pymoo(theirs).evaluate([[0.7, 0]]).objectives[0, 0] == 1


def test_it_gets_a_pytree_keys_and_arguments():
    def function(x, keys, scale):
        draws = [np.random.default_rng(key).random() for key in keys]
        return [scale * x["a"].sum(axis=(1, 2)), np.array(draws)]

    keys = {"external": True, "noisy": True, "args": (2,)}
    problem = Problem(function, {"a": np.zeros((2, 2))}, 1, **keys)
    first, again = (jaxdpcc.minimize(problem, evaluations=400, **SMALL) for _ in "ab")
    np.testing.assert_array_equal(first.objectives, again.objectives)
    np.testing.assert_allclose(first.objectives[:, 0], 2 * first.variables["a"].sum(axis=(1, 2)))
    assert len(set(first.objectives[:, 1])) == len(first.objectives) > 1


def test_nothing_deadlocks_on_one_core():
    script = f"""
import os; os.sched_setaffinity(0, {{{min(os.sched_getaffinity(0))}}})
import jax, numpy as np, jaxdpcc
problem = jaxdpcc.Problem(lambda x: x[:, :2], np.zeros(250), 1, external=True)
evaluate, x = jax.jit(problem.evaluate), np.random.default_rng(0).random((512, 250), np.float32)
for _ in range(150):
    assert (evaluate(x).objectives == x[:, :2]).all()
jaxdpcc.minimize(problem, "clonalg", evaluations=5000, population=500)
optimizer, key = jaxdpcc.build(problem, "clonalg", population=500), jax.random.key(0)
state, step = jax.jit(optimizer.init)(key), jax.jit(optimizer.step)
for _ in range(20):
    state, _ = step(key, state)
print(len(optimizer.front(state).objectives))
"""
    result = call([sys.executable, "-c", script], timeout=90)
    assert result.returncode == 0, result.stderr
