"""Variables by name: reals, integers, choices and permutations."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdpcc
from jaxdpcc import Choice, InputError, Integer, Permutation, Problem, Real
from jaxdpcc.operators.discrete import REORDERINGS, Discrete
from jaxdpcc.operators.draws import Stream
from jaxdpcc.problems.variables import Variables

KINDS = {
    "rate": Real(1e-5, 1, log=True),
    "depth": Integer(1, 9),
    "kind": Choice(["tanh", "relu", "=elu"]),
    "order": Permutation(5),
}
BEST = np.array([3, 0, 4, 1, 2])


def scores(x, xp=np):
    off = (xp.log10(x["rate"]) + 3) ** 2 + {"tanh": 1, "relu": 2, "=elu": 0}[x["kind"]]
    off += (x["order"] != BEST).sum()
    return [x["depth"] + off, 9 - x["depth"] + off]


@pytest.mark.parametrize(
    "algorithm", ["dpccmolsia-plus", "dpccmolsia", "nsga3", "cmode", "ccgde3", "clonalg"]
)
def test_every_algorithm_gives_valid_solutions_and_finds_the_best(algorithm):
    def checked(x):
        assert [type(x[name]) for name in x] == [float, int, str, np.ndarray]
        assert 1e-5 <= x["rate"] <= 1
        assert sorted(x["order"]) == [0, 1, 2, 3, 4]
        return scores(x)

    problem = Problem(checked, variables=KINDS, external=True, objective_names=["a", "b"])
    result = jaxdpcc.minimize(problem, algorithm, evaluations=2000, population=16)
    table = result.to_pandas()
    assert list(table) == [*KINDS, "a", "b", "violation"]
    np.testing.assert_allclose([scores(x) for x in table.to_dict("records")], result.objectives)
    assert result.objectives.sum(axis=1).min() < 9.2


def test_a_jax_function_gets_the_options_themselves_and_a_result_starts_another_run():
    def repair(x):
        return x | {"depth": jnp.minimum(x["depth"], 7)}

    problem = Problem(lambda x: scores(x, jnp), variables=KINDS, repair=repair)
    result = jaxdpcc.minimize(problem, evaluations=900)
    assert set(result.variables["kind"]) == {"=elu"}
    assert result.variables["depth"].max() == 7
    assert (result.variables["order"] == BEST).all()
    np.testing.assert_allclose(
        problem.evaluate(result.variables).objectives, result.objectives, 1e-5
    )
    again = jaxdpcc.minimize(problem, evaluations=900, start=result, callback=lambda _: True)
    assert again.objectives.sum(axis=1).min() <= result.objectives.sum(axis=1).min() + 1e-4


def test_the_first_population_has_all_options_and_magnitudes_equally_often():
    x = jaxdpcc.AskTell(algorithm="nsga3", variables=KINDS, n_objectives=1, population=900).ask()
    assert np.unique([one["kind"] for one in x], return_counts=True)[1].min() > 260
    assert 0.35 < np.mean([one["rate"] < 1e-3 for one in x]) < 0.45


@given(st.integers(0, 2**31))
def test_solutions_read_back_as_they_were_shown(seed):
    named = Variables.of(KINDS | {"odd": Choice([1, 1.0, None, [1], abs]), "size": Choice([8, 2])})
    lower, upper, whole = named.box()
    x = named.discrete.ranked(
        np, np.random.default_rng(seed).uniform(lower, upper, (6, len(lower)))
    )
    x = np.where(whole, x.round(), x)
    for shown in (named.solutions(x), named.unravelled(x)):
        np.testing.assert_allclose(named.ravelled(np, shown), x)


def neighbours(order):
    return set(map(frozenset, itertools.pairwise(order)))


def test_each_reordering_does_what_its_name_says():
    rng, operator = np.random.default_rng(0), np.arange(600) % 6
    x, mate = (np.argsort(rng.random((600, 9))).astype(np.float32) for _ in "ab")
    streams = Stream.from_key(jax.random.key(0)).child(np.arange(600))
    new = np.asarray(jax.jit(Discrete((), ((0, 9),)).reordered)(streams, operator, x, mate))
    for k, old, other, order in zip(operator, x, mate, new, strict=True):
        assert sorted(order) == list(range(9))
        moved = np.flatnonzero(order != old)
        if REORDERINGS[k] == "order":
            assert list(order[moved]) == [entry for entry in other if entry in order[moved]]
            continue
        before, after = (rows[moved[0] : moved[-1] + 1].tolist() for rows in (old, order))
        turned = [np.roll(before, step).tolist() for step in (-3, -2, -1, 1, 2, 3)]
        assert {
            "reverse": after == before[::-1],
            "insert": after in turned,
            "trade": len(moved) == 2,
            "link": after == before[::-1]
            and (neighbours(order) - neighbours(old)) & neighbours([*other, other[0]]),
            "place": after in turned[2:4] and (order == other)[moved].any(),
        }[REORDERINGS[k]]


def test_pymoos_mixed_variables_and_orders_are_kept():
    from pymoo.core import variable
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.problems.single.traveling_salesman import TravelingSalesman

    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out, *_, **_more):
            out["F"] = x["r"] + x["n"] + x["b"] + len(x["c"])

    kinds = {"r": variable.Real(bounds=(0, 1)), "n": variable.Integer(bounds=(2, 5))}
    kinds |= {"b": variable.Binary(), "c": variable.Choice(options=["ab", "abc"])}
    given = [{"r": 0.5, "n": 3, "b": True, "c": "abc"}]
    assert jaxdpcc.from_pymoo(Mixed(vars=kinds)).evaluate(given).objectives[0, 0] == 7.5
    square = jaxdpcc.from_pymoo(TravelingSalesman(np.array([[0, 0], [1, 1], [0, 1], [1, 0]])))
    assert square.evaluate([{"order": [0, 2, 1, 3]}]).objectives[0, 0] == 4


def test_a_config_names_variables_and_objectives_and_its_tables_read_back(cli, tmp_path):
    (tmp_path / "kinds_model.py").write_text(
        "def f(x):\n"
        "    off = x['rate'] + len(x['Kind']) + x['order'][0]\n"
        "    return {'objectives': [x['depth'] + off, 9 - x['depth']], 'outputs': {'off': off}}"
    )
    (tmp_path / "p.toml").write_text(
        '[problem]\nname = "kinds_model:f"\nexternal = true\n'
        'objective_names = ["cost, in $", "=mass $x^$"]\n[problem.variables]\n'
        "rate = { real = [1e-5, 1], log = true }\ndepth = { integer = [1, 9] }\n"
        'Kind = { choice = ["tanh", "-a"] }\norder = { permutation = 5 }\n'
        '[run]\nalgorithm = "nsga3"\ntrials = true\nevaluations = 400\n[algorithm]\npopulation = 16'
    )
    assert (ran := cli("run", "p.toml", "--out", "r")).status == 0, ran.err
    assert "incomplete" not in ran.err
    front = (tmp_path / "r/front.csv").read_text()
    assert front.startswith('solution,"cost, in $",\'=mass $x^$,violation')
    assert ",'-a,0 " in (tmp_path / "r/layouts.csv").read_text()
    again = cli("evaluate", "r", "r/layouts.csv").out
    np.testing.assert_allclose(
        *(np.loadtxt(t.splitlines()[1:], delimiter=",") for t in (again, front))
    )
    assert cli("run", "--resume", "--out", "r", "--evaluations", "600").status == 0
    header, *rows = (tmp_path / "r/trials.csv").read_text().splitlines()
    assert header.endswith("violation,off")
    assert 570 < len(rows) <= 600


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Integer(3, 1), "lower one first"),
        (lambda: Choice("abc"), "list"),
        (lambda: Permutation(1), "2 or more"),
        (lambda: Problem(scores, 0, 1, variables=KINDS), "takes the place"),
        (lambda: Problem(scores, variables={"a": (0, 1)}), "dictionary from names"),
        (lambda: Problem(scores, variables=KINDS, objective_names=["a", "rate"]), "of its own"),
        (lambda: Problem(len, variables=dict.fromkeys("abcdefg", Choice(["a", "b"]))), "128"),
    ],
)
def test_bad_variables_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
