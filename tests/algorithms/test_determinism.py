"""No scatter of ours depends on the order in which a GPU's threads run. Here that is read from the
traced programs, and test_gpu_compile.py asks XLA."""

import jax
import numpy as np
import pytest
from support import DATA

import jaxdpcc
from jaxdpcc.algorithms.plus import operators
from jaxdpcc.algorithms.registry import ALGORITHMS
from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import arrays, backend, jaxprs
from jaxdpcc.operators import ordering, variation
from jaxdpcc.problems.benchmarks import NAMES

KEY = np.uint32([0, 1])


def unordered_scatters(traced):
    for equation in traced.eqns:
        if (name := equation.primitive.name).startswith("scatter"):
            commutes = name != "scatter" and equation.outvars[0].aval.dtype.kind in "iu"
            if not (commutes or equation.params["unique_indices"]):
                yield name
        for body in jaxprs.bodies(equation):
            yield from unordered_scatters(body)


def found_in(function, *arguments):
    with backend.pretending(backend.GPU):
        return list(unordered_scatters(jax.make_jaxpr(function)(*arguments)))


def test_the_search_sees_a_plain_set_and_the_gradient_of_a_lookup():
    def program(x, index):
        looked_up = jax.grad(lambda x: x[index].sum())(x)
        return jax.lax.cond(x[0] > 0, lambda: x.at[index].set(1), lambda: looked_up)

    assert found_in(program, np.zeros(4), np.zeros(3, int)) == ["scatter-add", "scatter"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_with_its_optional_stages(algorithm):
    stages = {"grouping": "delta", "merge_every": 2, "width": 0, "population": 8}
    stages |= {"refine_every": 2} if "plus" in algorithm else {}
    optimizer = jaxdpcc.build(jaxdpcc.load_problem(DATA / "small.toml"), algorithm, **stages)
    assert found_in(lambda: optimizer.step(KEY, optimizer.init(KEY))) == []


def test_the_gradients_of_the_standard_problems():
    for name in (name for name in NAMES if "shifted" not in name):
        problem = jaxdpcc.benchmark(name).problem
        gradient = jax.grad(lambda x, problem=problem: problem.evaluate(x).objectives.sum())
        traced = jax.make_jaxpr(gradient)(np.zeros((8, problem.n_variables), np.float32))
        assert list(unordered_scatters(traced)) == [], name


def test_the_indices_that_are_declared_unique_are_so(monkeypatch):
    verdicts = []

    def note(*indices):
        cells = np.column_stack([index.ravel() for index in np.broadcast_arrays(*indices)])
        verdicts.append(len(np.unique(cells, axis=0)) == len(cells))

    def watched(table, index, values):
        jax.debug.callback(note, *(index if isinstance(index, tuple) else [index]))
        return arrays.set_at(table, index, values)

    for module in (operators, ordering, variation):
        monkeypatch.setattr(module, "set_at", watched)

    def awkward(x):
        return jax.numpy.where(x[0] > 0.8, np.nan, jax.numpy.round(x[:3] * 2) * 1e38)

    problem = jaxdpcc.Problem(awkward, np.zeros(4), 1)
    optimizer = jaxdpcc.build(problem, population=24, grouping="none", width=0)
    step, state = compiled(optimizer.step), compiled(optimizer.init)(KEY)
    for _ in range(5):
        state = jax.block_until_ready(step(KEY, state)[0])
    jax.effects_barrier()
    assert len(verdicts) > 50
    assert all(verdicts)
