"""What a user's function may be."""

import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from benchmark_functions import read_market
from hypothesis import given
from hypothesis import strategies as st

import jaxdpcc
from jaxdpcc import InputError, Problem
from jaxdpcc.problems.benchmarks import portfolio
from jaxdpcc.problems.problem import unwrapped


def test_parts_are_flattened_and_variables_are_rounded_and_repaired():
    problem = Problem(
        lambda x: [x[:1] ** 2, (x[1] - 2) ** 2],
        [0, 0.5, 0],
        [1, 7.5, 1],
        violation=lambda x: [x[:2] - 0.1, x.sum() - 0.5],
        equality=lambda x: x[2] - 0.25,
        tolerance=0.05,
        repair=lambda x: x.at[2].multiply(4),
        integer=[1],
        maximize=[False, True],
    )
    x = np.float32([[0.5, 4.4, 0.1], [0, 1, 0.9]])
    objectives, violation = problem.evaluate(x)
    np.testing.assert_allclose(objectives, [[0.25, -4], [0, -1]])
    np.testing.assert_allclose(violation, [0.4 + 3.9 + 4.4 + 0.1, 0.9 + 1.5 + 0.7], rtol=1e-6)
    np.testing.assert_allclose(unwrapped(problem).decoded(x), [[0.5, 4, 0.4], [0, 1, 1]])
    assert (problem.lower[1], problem.upper[1]) == (1, 7)


@given(st.floats(-1e12, 1e12), st.floats(0, 1e6))
def test_solutions_lie_within_the_bounds_or_those_are_refused(lower, span):
    try:
        problem = Problem(jnp.sin, [lower], lower + span)
    except InputError as error:
        assert "float64" in str(error)
        return
    ends = unwrapped(problem).decoded(np.array([problem.lower, problem.upper])).astype(float)
    assert ((ends >= lower) & (ends <= lower + span)).all() or (
        lower + span == lower and np.allclose(ends, lower, 1e-7, 1e-30)
    )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Problem(jnp.sin, [1700000010], 1700000050), "float64"),
        (lambda: Problem(jnp.sin, [123456789], 123456789), "float64"),
        (lambda: Problem(jnp.sin, [-3e38], 3e38), "bounds -3e.38 and 3e.38"),
        (lambda: Problem(jnp.sin, [0.2], 0.8, integer=True), "whole number"),
        (lambda: Problem(jnp.sin, [0, 0], 1, maximize=[2]), "indices from 0 to 1"),
        (lambda: Problem(lambda x: {"F": x}, [0, 0], 1), "Give 'objectives'"),
        (lambda: Problem(jnp.sin, [0, 0], 1, repair=jnp.sum), "repair returns shape"),
        (lambda: Problem(np.sum, [0, 0], 1, external=True), "a row for each solution"),
        (lambda: jaxdpcc.from_pymoo(np.sum), "takes a problem of pymoo"),
        (
            lambda: jaxdpcc.minimize(Problem(jnp.sin, [0, 0], 1), start=[[0, 2]]),
            "Variable 1 of starting",
        ),
        (
            lambda: jaxdpcc.minimize(Problem(jnp.sin, [0, 0], 1), start=[0, 0, 0]),
            "rows of 2 variables",
        ),
    ],
)
def test_misuse_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_nsga3_does_not_depend_on_the_objectives_scales():
    sphere, scale = jaxdpcc.benchmark("dtlz2", 7).problem, np.float32([1, 1e6, 1e-7])
    problem = Problem(lambda x: sphere.evaluate(x[None]).objectives[0] * scale, np.zeros(7), 1)
    found = jaxdpcc.minimize(problem, "nsga3", evaluations=12_000).objectives / scale
    assert moocore.hypervolume(found, ref=[1.1] * 3) > 0.74


def test_the_frontier_is_beasleys(shared):
    found = portfolio.frontier(*read_market(shared / "portfolio/port1.txt"))
    gain, variance = np.loadtxt(shared / "portfolio/portef1.txt")[::-1].T
    np.testing.assert_allclose(found[:, 0], np.interp(-found[:, 1], gain, variance), rtol=1e-3)


def test_shifted_lsmop_is_lsmop_with_its_corner_moved():
    plain, shifted = (jaxdpcc.benchmark(f"{form}lsmop3").problem for form in ("", "shifted-"))
    x = np.random.default_rng(0).uniform(plain.lower, plain.upper, (8, 300))
    offset = np.where(np.arange(300) < 2, 0, 10 * np.modf(0.6180339887 * np.arange(300))[0])
    found = shifted.evaluate(np.float32(x + offset)).objectives
    np.testing.assert_allclose(found, plain.evaluate(np.float32(x)).objectives, rtol=1e-4)
    assert shifted.upper[-1] == 20
