"""A program that is cut at its questions computes what the whole one does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdpcc
from jaxdpcc.algorithms.registry import ALGORITHMS
from jaxdpcc.core.arrays import repeat
from jaxdpcc.problems.stand_in import QUESTION
from jaxdpcc.runs import apart
from jaxdpcc.runs.stages import staged


def program(ask, x, branch):
    table = np.float32([3, 1, 2])

    def twice(x):
        return repeat(2, lambda k, y: ask(y * table + k) - x, x + 1)

    return [jax.lax.switch(branch, [jnp.cos, twice, lambda x: ask(table) + 2], ask(2 * x)), x]


@pytest.mark.parametrize(("branch", "questions"), [(0, 1), (1, 3), (2, 2)])
def test_questions_in_loops_and_branches(branch, questions):
    def ask(x):
        return QUESTION.bind(x, method="sine", shapes=(x.shape,))[0]

    arguments, asked = [np.float32([0.1, 0.2, 0.3]), np.int32(branch)], []
    stages = staged(lambda *given: program(ask, *given), arguments, {})
    found = stages(lambda method, rows: asked.append(method) or [np.sin(*rows)], arguments)
    np.testing.assert_allclose(found, program(jnp.sin, *arguments), atol=1e-6)
    assert asked == ["sine"] * questions


@pytest.mark.cluster
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_an_algorithm_finds_the_same_front_apart_and_fused(algorithm, monkeypatch):
    # A key follows from a solution's last bits, which for two algorithms differ between the ways.
    spread = 0 if algorithm in ("cmode", "dpccmolsia-plus") else 0.01

    def noisy(x, key):
        return [x.sum() + spread * jax.random.normal(key), ((x - 1) ** 2).sum()]

    problem = jaxdpcc.Problem(noisy, np.zeros(5), 1, noisy=True, moves=[lambda x, u: x * u[0]])
    fronts = []
    for most in (10**6, 0):
        monkeypatch.setattr(apart, "_MOST_GENERATIONS", most)
        fronts.append(
            jaxdpcc.minimize(
                problem, algorithm, evaluations=400 if algorithm == "cmode" else 1200, population=24
            )
        )
    np.testing.assert_allclose(*(front.objectives for front in fronts), rtol=1e-3, atol=1e-4)
