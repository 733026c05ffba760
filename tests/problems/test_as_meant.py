"""A user's function is called as they meant it, or refused."""

import random

import jax.numpy as jnp
import numpy as np
import pytest

import jaxdpcc
from jaxdpcc import InputError, Problem
from jaxdpcc.runs.indicators import usual_corner

X = np.array([[0.5, 0.25, 0.5], [0.25, 1.0, 0.75]])
SMALL = {"algorithm": "nsga3", "population": 40}


def ends(x):
    return x[..., ::2]


def violations(function=ends, x=X, upper=1, **keys):
    return np.asarray(Problem(function, np.zeros(3), upper, **keys).evaluate(x).violation).tolist()


def test_each_function_sees_the_solution_as_proposed():
    def halved(x):
        x /= 2
        return x[:, 0]

    assert violations(halved, violation=halved, equality=halved, tolerance=0, external=True) == [
        0.5,
        0.25,
    ]

    def emptied(x):
        return x.pop("a")

    problem = Problem(emptied, {"a": np.zeros(1)}, 1, violation=emptied)
    assert problem.evaluate({"a": np.ones((1, 1))}).violation[0] == 1


@pytest.mark.parametrize("external", [False, True])
def test_every_function_that_can_take_args_gets_them(external):
    keys = {"function": lambda x, _: ends(x), "args": (0.25,), "external": external}
    for rule in (lambda x, cap=9: x[..., 0] - cap, lambda x, *caps: x[..., 0] - sum(caps)):
        assert violations(violation=rule, **keys) == [0.25, 0]
    sort = (np if external else jnp).sort
    assert violations(violation=lambda x: x[..., 2], repair=sort, **keys) == [0.5, 1]
    with pytest.raises(InputError, match="does not fit the 2 args"):
        violations(lambda x, *_: x, violation=lambda x, cap=9: x, args=(1, 2), external=external)


@pytest.mark.parametrize("external", [False, True])
@pytest.mark.parametrize("name", ["violation", "equality"])
@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda x: x[..., 0] <= 0.4, "True or False"),
        (lambda x: [x[..., 0], x[..., 1] > 0], "True or False"),
        (lambda _: None, "None"),
        (lambda x: 1j * x, "complex"),
    ],
)
def test_a_constraint_that_is_no_amount_is_refused(rule, message, name, external):
    with pytest.raises(InputError, match=message):
        violations(**{name: rule}, external=external)
    with pytest.raises(InputError, match=message):
        violations(lambda x: {"objectives": ends(x), name: rule(x)}, external=external)


@pytest.mark.parametrize("external", [False, True])
@pytest.mark.parametrize("scale", [1e-6, 1e8])
def test_the_default_tolerance_follows_the_equality(scale, external):
    def gap(x):
        return x[..., 0] - x[..., 2]

    x = scale * np.array([[0.5, 0, 0.5 + 2e-7], [0.5, 0, 0.51]])
    for keys in ({"equality": gap}, {"function": lambda x: {"objectives": x, "equality": gap(x)}}):
        assert [v > 0 for v in violations(x=x, upper=scale, external=external, **keys)] == [
            False,
            True,
        ]


def test_a_small_equality_that_could_not_be_measured_is_refused():
    problem = Problem(
        lambda x: {"objectives": x, "equality": x}, [0], 1e-6, external=True, n_objectives=1
    )
    with pytest.raises(InputError, match="Set tolerance"):
        jaxdpcc.minimize(problem, evaluations=400, **SMALL)


@pytest.mark.parametrize("form", [lambda f: f, list, lambda f: list(f.T)])
def test_masked_scores_are_failed_trials(form):
    problem = Problem(lambda x: form(np.ma.masked_greater(x, 0.9)), np.zeros(3), 1, external=True)
    np.testing.assert_array_equal(problem.evaluate(X).objectives, np.where(X > 0.9, np.nan, X))


TIMES, PRICES, TABLE = 1.7e9 + np.arange(3.0), np.arange(3) * 3_000_000_000, jnp.arange(3.0)


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (lambda x, prices: x @ prices, {"args": (PRICES,)}, "32 bits"),
        (lambda x, times: x @ (times - times[0]), {"args": (TIMES,)}, "32 bits"),
        (lambda x: ((1.7e9 + x - TIMES) ** 2).sum(), {}, "32 bits"),
        (lambda x: x[3], {}, "past an array's end"),
        (lambda x: x[np.arange(1, 4)], {}, "past an array's end"),
        (lambda x: TABLE[3 * x[0].astype(int)], {"integer": True}, "past an array's end"),
        (lambda x: x + np.random.default_rng().random(), {}, "noisy=True"),
        (lambda x: x * random.random(), {}, "noisy=True"),
        (lambda x: [x[0], x[1]], {"external": True}, "a row for each"),
        (lambda x: [x[0] + x[2], 1], {"external": True}, "a row for each"),
        (ends, {"maximize": [1, 0]}, "mask or indices"),
    ],
)
def test_what_would_be_computed_otherwise_is_refused(function, keys, message):
    with pytest.raises(InputError, match=message):
        violations(function, **keys)


def test_large_numbers_and_lookups_that_do_no_harm_are_accepted():
    for function in (
        lambda x: jnp.where(x[0] > 0.9, 1e10, x[1]) + x @ (1e9 * TABLE),
        lambda x: TABLE.at[3 * x[0].round().astype(int)].get(mode="clip"),
        lambda x: jnp.interp(4 * x, TABLE, TABLE) + x[jnp.argsort(x)],
    ):
        assert violations(function) == [0, 0]


def test_an_external_functions_bounds_are_exact():
    lower, upper = [1.7e9, 4799085.37, 0.1], [1.7e9 + 3, 4799085.37, 0.3]
    problem = Problem(lambda x: x[:, ::2] * [1, -1], lower, upper, external=True)
    result = jaxdpcc.minimize(problem, evaluations=400, start=[[1.7e9, 4799085.37, 0.3]], **SMALL)
    assert result.variables.tolist() == [[1.7e9, 4799085.37, 0.3]]


@pytest.mark.parametrize("failed", [1, 50, 90])
def test_the_default_reference_point_ignores_penalties(failed):
    points = np.random.default_rng(0).random((100, 2))
    assert usual_corner(points**10) > tuple(points.max(axis=0) ** 10)
    points[:failed] = 1e10
    assert points[failed:].max() < max(usual_corner(points)) < 1.1


def test_only_true_stops_a_run():
    problem = Problem(ends, np.zeros(3), 1, external=True)
    stops = [
        jaxdpcc.minimize(problem, evaluations=400, callback=lambda _, v=v: v, **SMALL).stopped_by
        for v in (1, "a", np.True_)
    ]
    assert stops == ["budget", "budget", "callback"]


def test_a_noisy_answer_is_scored_afresh_within_the_budget():
    calls = []

    def noisy(x, keys):
        calls.append(len(x))
        noise = [np.random.default_rng(key).normal(0, 0.1, 2) for key in keys]
        return np.column_stack([x[:, 0], 1 - x[:, 0]]) + noise

    problem = Problem(noisy, np.zeros(3), 1, external=True, noisy=True)
    result = jaxdpcc.minimize(problem, evaluations=4000, **SMALL)
    assert abs(result.objectives.sum(axis=1).mean() - 1) < 0.03  # the search's own have 0.55
    assert sum(calls) == result.evaluations <= 4000
