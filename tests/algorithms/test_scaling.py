"""The defaults of dpccmolsia-plus at any budget and size, and the refusals that remain."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdpcc
from jaxdpcc import Problem
from jaxdpcc.algorithms.dpccmolsia.settings import PaperSettings
from jaxdpcc.algorithms.plus.settings import PlusSettings
from jaxdpcc.algorithms.plus.sizing import with_island_sizes
from jaxdpcc.algorithms.registry import ALGORITHMS


def zdt1(x):
    g = 1 + 9 * x[1:].mean()
    return [x[0], g - jnp.sqrt(x[0] * g)]


ZDT1 = Problem(zdt1, np.zeros(10), 1, reference_point=(1.1, 1.1))


def test_a_few_hundred_evaluations_are_enough():
    """pymoo's NSGA-II reaches 0.69 with 500 and a population of 20; the best is 0.876."""
    results = [jaxdpcc.minimize(ZDT1, evaluations=300, seed=seed) for seed in range(3)]
    assert all(290 < result.evaluations <= 300 for result in results)
    assert np.median([result.hypervolume for result in results]) > 0.69


@given(st.integers(300, 10**9), st.integers(1, 10**6), st.integers(1, 15))
def test_the_islands_fit_any_budget_and_size(budget, variables, objectives):
    settings = with_island_sizes(PlusSettings(), budget, variables, objectives)
    groups = 1 if settings.grouping == "none" else 1 + -(-variables // settings.group_size)
    islands = settings.islands([groups] * (objectives + 1))
    assert sum(island.drawn + 30 * island.offspring for island in islands) <= budget
    assert len(islands) * settings.population * variables * 4 <= 2**30
    assert with_island_sizes(settings, 300, variables, objectives) == settings


def test_what_is_set_is_obeyed_and_the_paper_keeps_its_own():
    keys = {"population": 30, "omega": "1:2", "grouping": "fixed", "group_size": 4}
    optimizer = jaxdpcc.build(ZDT1, evaluations=600, **keys)
    assert optimizer.evaluations_after(0) == 9 * 30
    assert optimizer.evaluations_a_generation == 3 * (15 + 15 + 30)
    assert jaxdpcc.build(ZDT1, "dpccmolsia", evaluations=5000).settings == PaperSettings()


def test_every_known_solution_enters_a_small_first_population():
    start = np.column_stack([np.linspace(0, 1, 100), np.zeros((100, 9))])
    result = jaxdpcc.minimize(ZDT1, evaluations=300, start=start, callback=lambda _: True)
    assert np.isin(start[:, 0].astype(np.float32), result.variables[:, 0]).all()


def test_a_checkpoint_keeps_the_sizes_of_its_first_budget(tmp_path):
    keys = {"checkpoint": tmp_path / "run.npz"}
    first = jaxdpcc.minimize(ZDT1, evaluations=300, start=np.full((50, 10), 0.5), **keys)
    second = jaxdpcc.minimize(ZDT1, evaluations=900, **keys)
    assert second.history[: len(first.history)] == first.history
    assert (second.evaluations - first.evaluations) % 5 == 0
    assert second.hypervolume > first.hypervolume


def test_a_state_of_a_million_variables_is_under_a_gigabyte():
    problem = Problem(lambda x: [x.sum(), -x[0]], np.zeros(1_000_000), 1)
    optimizer = jaxdpcc.build(problem, evaluations=900)
    state = jax.eval_shape(optimizer.init, jax.random.key(0))
    assert sum(array.size * array.dtype.itemsize for array in jax.tree.leaves(state)) < 2**30


@pytest.mark.parametrize(
    ("algorithm", "variables", "keys"),
    [
        *((name, 10, {"evaluations": 200, "population": 120}) for name in ALGORITHMS),
        ("dpccmolsia", 13_000, {"evaluations": 20_000}),
        ("dpccmolsia", 300_000, {"evaluations": 20_000, "population": 2000}),
        ("dpccmolsia-plus", 50_000, {"evaluations": 900, "group_size": 100, "offspring": 100}),
        ("nsga3", 50_000, {"population": 16_384}),
    ],
)
def test_a_refusal_for_size_names_settings_that_work(algorithm, variables, keys):
    problem = Problem(zdt1, np.zeros(variables), 1)
    with pytest.raises(jaxdpcc.InputError) as refusal:
        jaxdpcc.build(problem, algorithm, **keys)
    advice = dict(re.findall(r'algorithm\.(\w+) = "?(\w+)', str(refusal.value)))
    assert jaxdpcc.build(problem, algorithm, **keys | advice).generations >= 1
