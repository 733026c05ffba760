"""A researcher's own grouping, variation and algorithm."""

import json
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdpcc
from jaxdpcc import AskTell, InputError, InputWarning, Population, Problem, minimize, operators
from jaxdpcc.core import digests
from jaxdpcc.runs import starting

SMALL = {"evaluations": 400, "population": 8}
GROUPS = [[0, 4], [1, 2], [3]]


def spheres(x):
    return [(x**2).sum(axis=-1), ((x - 1) ** 2).sum(axis=-1)]


PROBLEM = Problem(spheres, np.zeros(5), 1)


def towards(place):
    return lambda key, target, mates, group, context: jnp.full_like(target, place[0])


class Walk(NamedTuple):
    population: Population
    best: Population
    asked: int


class Mutants:
    def __init__(self, rows=5):
        self.rows = rows

    def init(self, key, population, context):
        return Walk(population, population, 0)

    def ask(self, key, state, context):
        x = state.population.variables[: self.rows]
        x = operators.polynomial_mutation(key, x, context.lower, context.upper, rate=0.5)
        return x, state._replace(asked=state.asked + 1)

    def tell(self, key, state, offspring, context):
        both = offspring.join(state.population)
        return state._replace(population=operators.survivors(both, context.population))


def watched(seen):
    return Problem(
        lambda x: seen.extend(x) or spheres(x), np.zeros(5), 1, external=True, n_objectives=2
    )


@pytest.mark.parametrize("algorithm", ["dpccmolsia", "dpccmolsia-plus"])
def test_groups_are_used_as_given(algorithm):
    optimizer = jaxdpcc.build(PROBLEM, algorithm, grouping=GROUPS, omega="1:1", population=8)
    varied = [np.flatnonzero(row).tolist() for row in optimizer.algorithm.fixed_groups]
    assert varied == GROUPS * 3


def test_each_population_may_have_groups_of_its_own():
    groups = [GROUPS, [[0, 1, 2, 3, 4]], GROUPS[::-1]]
    assert minimize(PROBLEM, "dpccmolsia", grouping=groups, **SMALL).groups == groups


def test_a_grouping_function_is_charged_and_is_not_called_again_at_a_resume(tmp_path):
    calls = []

    def grouping(problem):
        calls.append(problem.evaluate(np.linspace(0, 1, 35).reshape(7, 5)).objectives)
        return GROUPS

    keys = SMALL | {"checkpoint": tmp_path / "run.npz", "grouping": grouping}
    first = minimize(PROBLEM, "dpccmolsia", callback=lambda _: True, **keys)
    assert first.groups == [GROUPS] * 3
    assert first.evaluations == 7 + 2 * 9 * 8
    assert minimize(PROBLEM, "dpccmolsia", **keys).evaluations == 7 + 5 * 9 * 8
    np.testing.assert_allclose(
        *calls, np.transpose(spheres(np.linspace(0, 1, 35).reshape(7, 5))), 1e-5
    )


@pytest.mark.parametrize("algorithm", ["dpccmolsia", "dpccmolsia-plus", "nsga3"])
def test_a_variation_breeds_every_offspring_within_the_bounds(algorithm):
    def variation(key, target, mates, group, context):
        assert mates.shape == (4, 5)
        return jax.random.uniform(key, (5,)).at[0].set(7).at[1].set(context.progress)

    keys = {"dpccmolsia": {"grouping": "none"}, "nsga3": {}}.get(algorithm, {"width": 0})
    result = minimize(watched(seen := []), algorithm, variation=variation, **SMALL, **keys)
    bred = np.array(seen[result.history[0]["evaluations"] :])
    assert len(seen) == result.evaluations > 370
    assert (bred[:, 0] == 1).all()
    assert (np.diff(bred[:, 1]) >= 0).all()
    assert bred[-1, 1] == 1


@pytest.mark.parametrize("most_on_host", [0, 10**6])
def test_an_edit_is_compiled_anew_and_refused_by_a_checkpoint(most_on_host, monkeypatch, tmp_path):
    monkeypatch.setattr(starting, "MOST_GENERATIONS_ON_HOST", most_on_host)
    keys, place = SMALL | {"checkpoint": tmp_path / "run.npz"}, np.array([0.25])
    variation = towards(place)
    assert 0.25 in minimize(PROBLEM, "nsga3", variation=variation, **keys).variables
    place[0] = 0.5
    edited = minimize(PROBLEM, "nsga3", variation=variation, **SMALL).variables
    assert 0.5 in edited
    assert 0.25 not in edited
    with pytest.raises(InputError, match="change to your variation"):
        minimize(PROBLEM, "nsga3", variation=variation, **keys)


def test_an_algorithm_is_charged_resumes_and_runs_in_every_way(tmp_path):
    whole = minimize(watched(seen := []), Mutants, **SMALL)
    assert 395 < len(seen) == whole.evaluations <= 400
    assert whole.hypervolume > whole.history[0]["hypervolume"]

    keys = SMALL | {"checkpoint": tmp_path / "run.npz"}
    minimize(watched([]), Mutants(), callback=lambda so_far: so_far.evaluations > 99, **keys)
    np.testing.assert_array_equal(
        minimize(watched([]), Mutants(), **keys).variables, whole.variables
    )
    with pytest.raises(InputError, match="change to your algorithm"):
        minimize(watched([]), Mutants(rows=6), **keys)

    search = AskTell(np.zeros(5), 1, 2, Mutants(), **SMALL)
    search.tell(spheres(search.ask()))
    search.save(path := tmp_path / "search.npz")
    for parts, message in (
        ({}, r"load\(path, algorithm=\.\.\.\)"),
        ({"algorithm": Mutants(6)}, "change"),
    ):
        with pytest.raises(InputError, match=message):
            AskTell.load(path, **parts)
    search = AskTell.load(path, algorithm=Mutants())
    while not search.done:
        search.tell(spheres(search.ask()))
    np.testing.assert_array_equal(search.result().variables, whole.variables)

    optimizer, key = jaxdpcc.build(PROBLEM, Mutants(), **SMALL), jax.random.key(1)
    assert optimizer.generations == (400 - 8) // 5
    state, _ = jax.jit(lambda o: jax.lax.scan(lambda s, _: o.step(key, s), o.init(key), length=3))(
        optimizer
    )
    assert 3 in [int(array) for array in state.memory.values() if not array.ndim]


def test_a_grouping_function_gets_its_scores_from_the_caller_of_ask_and_tell():
    def grouping(problem):
        scores = [problem.evaluate(np.full((1, 5), v)).objectives[0, 0] for v in (0.5, 1)]
        return GROUPS if scores == [1.25, 5] else []

    search, sizes = AskTell(np.zeros(5), 1, 2, "dpccmolsia", grouping=grouping, **SMALL), []
    for _ in range(3):
        sizes.append(len(x := search.ask()))
        search.tell(spheres(x))
    assert sizes == [1, 1, 72]
    assert (search.result().groups, search.result().evaluations) == ([GROUPS] * 3, 74)


def like_mutants(**functions):
    own = {name: getattr(Mutants(), name) for name in ("init", "ask", "tell")}
    return {"algorithm": SimpleNamespace(**own | functions)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grouping": [[0, 1], [1, 2, 3, 4]]}, "variable 1 2 times"),
        ({"grouping": [[0, 1], [3, 4]]}, "variable 2 0 times"),
        ({"grouping": [[0, 1, 2, 3, -1]]}, "variable -1. Use 0 to 4"),
        ({"grouping": [[0, 1, 2, 3, 4], []]}, "no empty list"),
        ({"grouping": [0, 0, 1, 1, 1]}, "lists of variables"),
        ({"grouping": [[0.5, 1, 2, 3, 4]]}, "lists of variables"),
        ({"grouping": []}, "does not fit"),
        ({"grouping": [GROUPS, GROUPS]}, "give 3 such groupings"),
        ({"grouping": "analyses"}, "Did you mean 'analysis'"),
        ({"grouping": "nowhere:groups"}, "Cannot load 'nowhere:groups'"),
        ({"grouping": lambda problem: None}, "returned None"),
        (
            {"grouping": lambda problem: problem.evaluate(np.zeros((401, 5)))},
            "more than the budget",
        ),
        ({"grouping": lambda problem: problem.evaluate(np.full((1, 5), 2))}, "within its bounds"),
        ({"grouping": lambda problem: jax.jit(problem.evaluate)(np.zeros((1, 5)))}, "outside jit"),
        ({"variation": 3}, "give a function"),
        ({"variation": "math:pi"}, "is no function"),
        ({"variation": lambda key, target, mates, *_: mates}, r"the shape \(4, 5\)"),
        ({"variation": lambda key, target, *_: np.sin(target)}, "cannot trace <lambda>"),
        ({"algorithm": spheres}, "spheres is no algorithm"),
        (like_mutants(init=lambda key, first, _: {"members": first}), "holds one as `population`"),
        (like_mutants(init=lambda key, first, _: Walk(first, first, key)), "keeps a random key"),
        (
            like_mutants(ask=lambda key, state, _: state.population.variables),
            r"return \(x, state\)",
        ),
        (like_mutants(tell=lambda key, state, *_: state._replace(asked=0.5)), "Keep the structure"),
    ],
)
def test_a_mistake_in_a_part_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        jaxdpcc.build(PROBLEM, **{"algorithm": "dpccmolsia"} | SMALL | keys)


def test_the_digest_of_code_follows_all_that_it_refers_to():
    source = """
import functools, numpy as np
TABLE, LIMITS = np.arange(2000.0), {"most": 3}
class Base:
    def size(self): return 2
class Sized(Base):
    def __init__(self): self.extra = 4
@functools.cache
def helper(n=5): return n + 6
thing = Sized()
def part(problem):
    return [helper() + k for k in TABLE] + [LIMITS["most"], thing.size()]
"""

    def digest(text):
        exec(text, names := {"__name__": "mine"})
        return digests.of_code(partial(names["part"]))

    assert digest(source) == digest(f"# a remark\n{source}\ndef other(): ...")
    edits = {"2000.0": "2001.0", ": 3": ": 9", "return 2": "return 9", "= 4": "= 9", "n=5": "n=9"}
    pairs = (edits | {"+ 6": "- 6", "+ k": "- k"}).items()
    assert len({digest(source), *(digest(source.replace(*pair)) for pair in pairs)}) == 1 + len(
        pairs
    )


@pytest.mark.parametrize(
    ("algorithm", "keys", "message"),
    [
        ("nsga3", {"omega": "1:6", "grouping": "none"}, "nsga3 does not use grouping, omega"),
        ("cmode", {"variation": towards([0])}, "cmode does not use variation"),
        ("dpccmolsia", {"grouping": "none", "regroup_every": 3}, "not use regroup_every with this"),
        ("nsga3", {"variation": towards([0]), "mutation_rate": 0.5}, "not use mutation_rate"),
        (Mutants, {"crossover_index": 3}, "Mutants does not use crossover_index"),
    ],
)
def test_a_setting_that_is_not_used_is_named(algorithm, keys, message):
    with pytest.warns(InputWarning, match=message):
        jaxdpcc.build(PROBLEM, algorithm, **SMALL, **keys)


def test_the_command_and_the_library_choose_alike(cli, tmp_path):
    (tmp_path / "a.toml").write_text(
        "problem = { name = 'dtlz2', variables = 120 }\nrun.seconds = 1e-3"
    )
    assert cli("run", "a.toml", "--algorithm", "clonalg", "--out", "a").status == 0
    config = json.loads((tmp_path / "a/summary.json").read_text())["config"]
    optimizer = jaxdpcc.build(jaxdpcc.load_problem("a.toml"), "clonalg")
    assert (
        optimizer.evaluations_after(optimizer.generations)
        == config["run"]["evaluations"]
        == 120_000
    )
    assert config["algorithm"] | {"memory_mb": 128} == optimizer.settings.in_use(False)
