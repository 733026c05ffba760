"""Data, noise and pytrees, for functions that JAX traces."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdpcc
from jaxdpcc import InputError, InputWarning, Problem
from jaxdpcc.runs.fused import next_states


def solved(problem, **keys):
    return jaxdpcc.minimize(problem, "clonalg", **{"evaluations": 2000, "population": 20} | keys)


def distance(x, centre, power=2):
    return (jnp.abs(x - centre) ** power).sum()


def test_new_data_compiles_nothing(caplog):
    def problem(centre):
        return Problem(distance, np.zeros(3), 1, args=(np.full(3, centre), 2), violation=limit)

    def limit(x, centre, _power):
        return x[0] - centre[0] / 2

    solved(problem(0.2))
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        found = solved(problem(0.8))
    assert "Compiling" not in caplog.text
    np.testing.assert_allclose(found.variables[0], [0.4, 0.8, 0.8], atol=0.02)


class Model:
    centre = 0.2

    def loss(self, x):
        return distance(x, self.centre)


@pytest.mark.parametrize("kind", [float, lambda c: np.full(3, c), lambda c: jnp.full(3, c)])
def test_a_function_solves_the_data_that_it_reads_now(kind):
    model = Model()
    first = Problem(model.loss, np.zeros(3), 1)
    for centre, renewed in ((0.2, True), (0.8, True), (0.5, False)):
        model.centre = kind(centre)
        found = solved(Problem(model.loss, np.zeros(3), 1) if renewed else first)
        np.testing.assert_allclose(found.variables, centre, atol=0.02)


def test_noise_is_fresh_and_follows_the_seed():
    keys = []

    def noisy(x, key, spread):
        jax.debug.callback(lambda x, key: keys.append((*x, *key)), x, jax.random.key_data(key))
        return x.sum() + spread * jax.random.normal(key)

    problem = Problem(noisy, np.zeros(3), 1, noisy=True, args=(0.1,))
    first = solved(problem, evaluations=100)
    jax.effects_barrier()
    calls = np.unique(np.array(keys, float), axis=0)
    assert len(np.unique(calls[:, 3:], axis=0)) == len(calls) > 90
    assert 0 < abs(first.objectives[0, 0] - first.variables.sum()) < 0.5
    assert solved(problem, evaluations=100).objectives == first.objectives
    x = np.zeros((1, 3))
    assert len({float(problem.evaluate(x, jax.random.key(k))[0][0, 0]) for k in (1, 2, 1)}) == 2


def test_seeds_together_share_data_and_have_noise_of_their_own():
    def noisy(x, key, centre):
        return distance(x, centre) + jax.random.normal(key)

    problem = Problem(noisy, np.zeros(3), 1, noisy=True, args=(np.ones(3),))
    optimizer, keys = jaxdpcc.build(problem, "clonalg", population=8), np.uint32([[0, 1], [0, 2]])
    first = jax.jit(optimizer.init)(keys[0])
    both = jax.tree.map(lambda a: np.stack([a, a]), first)._replace(generation=first.generation)
    together = jax.jit(next_states)(
        optimizer.algorithm, optimizer.problem, optimizer.horizon, keys, both
    ).population.objectives
    alone = [jax.jit(optimizer.step)(key, first)[0].population.objectives for key in keys]
    np.testing.assert_allclose(together, alone, atol=1e-5)
    assert not np.allclose(*alone)


def test_bounds_may_be_a_pytree():
    lower = {"layer": (np.zeros((2, 2)), np.zeros(2)), "count": 0}

    def loss(p):
        return distance(p["layer"][0], jnp.eye(2)) + distance(p["layer"][1], 0) - p["count"]

    problem = Problem(
        loss,
        lower,
        {"layer": 1, "count": 7.5},
        integer={"layer": False, "count": True},
        repair=lambda p: p | {"layer": (p["layer"][0], 0 * p["layer"][1] + 0.5)},
    )
    result = solved(problem)
    (weights, bias), count = result.variables["layer"], result.variables["count"]
    np.testing.assert_allclose(weights, [np.eye(2)], atol=0.05)
    assert (bias.tolist(), count.tolist()) == ([[0.5, 0.5]], [7])
    np.testing.assert_allclose(problem.evaluate(result.variables)[0], result.objectives, rtol=1e-6)
    assert solved(problem, start=result).history[0]["best"] == result.objectives[0, 0]


def test_whole_numbers_are_evaluated_as_floats():
    assert Problem(lambda x: x / 2, [0], 9).evaluate(np.array([[3]])).objectives == 1.5


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Problem(lambda x: jnp.ones(3)[x[0]], [0], 2, integer=True), r"astype\(int\)"),
        (lambda: Problem(lambda x: np.ones(3)[x[0]], [0], 2, integer=True), r"astype\(int\)"),
        (lambda: Problem(lambda x: [1, 2][x[0]], [0], 1, integer=True), r"astype\(int\)"),
        (lambda: Problem(lambda x: (x, {"note": x}), [0], 1), "a dict among them"),
        (lambda: Problem(distance, [0], 1, args=np.ones(1)), "as a tuple"),
        (lambda: Problem(jnp.sum, {"a": np.zeros(2)}, {"b": 1}), "upper does not fit"),
        (lambda: solved(Problem(lambda p: p["a"], {"a": 0}, 1), start=[[0]]), "structure"),
    ],
)
def test_misuse_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_indices_that_look_like_a_mask_stay_indices_with_a_warning():
    with pytest.warns(InputWarning, match=r"looks like a mask.*\[False, True\]"):
        problem = Problem(lambda x: x, [0, 0], 1, maximize=[0, 1])
    assert problem.evaluate(np.ones((1, 2))).objectives.tolist() == [[-1, -1]]


@pytest.mark.parametrize("key", ["reference_point", "maximize", "integer"])
def test_a_checkpoint_refuses_another_definition_by_name(tmp_path, key):
    keys = {"evaluations": 100, "checkpoint": tmp_path / "run.npz"}
    solved(Problem(jnp.sum, np.zeros(3), 1, reference_point=[5]), **keys)
    changed = {"reference_point": [5]} | {key: [4] if key == "reference_point" else True}
    with pytest.raises(InputError, match=f"change to .*{key}"):
        solved(Problem(jnp.sum, np.zeros(3), 1, **changed), **keys)


@pytest.mark.parametrize("key", ["lower=0", "upper=2", "violation=ready:problem", "variables=9"])
def test_keys_that_a_ready_problem_would_ignore_are_refused(cli, tmp_path, key):
    (tmp_path / "ready.py").write_text("import jaxdpcc\nproblem = jaxdpcc.Problem(abs, [0, 0], 1)")
    result = cli("run", "--set=problem.name=ready:problem", f"--set=problem.{key}")
    assert result.status == 2
    assert key.partition("=")[0] in result.err.rpartition(". ")[2]
