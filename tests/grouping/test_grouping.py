import jax.numpy as jnp
import numpy as np
import pytest

import jaxdpcc
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.grouping.probes import Prober
from jaxdpcc.grouping.properties import classify_by_halving
from jaxdpcc.grouping.settings import GroupingSettings
from jaxdpcc.grouping.strategies import group_variables
from jaxdpcc.problems.problem import unwrapped


def group(problem, budget=10**7, **settings):
    inner = unwrapped(problem)
    return Evaluator(inner).complete(
        group_variables(inner.space, GroupingSettings(**settings), budget)
    )


def test_equation_2_gives_the_papers_classes_and_groups():
    grouping = group(jaxdpcc.benchmark("equation2").problem, pack_groups=False)
    assert grouping.classes == ("position", "mixed", "distance", "distance", "distance")
    assert grouping.groups == [
        [[0, 1], [2, 3], [4]],
        [[0, 1], [2], [3], [4]],
        [[0, 1], [2, 3], [4]],
    ]
    assert grouping.evaluations == 20 * 5 + 1 + 3 + 3


def test_the_benchmark_gives_the_authors_eight_islands():
    grouping = group(jaxdpcc.load_problem("configs/benchmark.toml"))
    assert grouping.groups == [[[v for v in range(200) if v % 4 // 2 == k] for k in (0, 1)]] * 4


CHAIN, PAIRS = np.array([3, 150, 40, 299, 77, 10]), np.arange(200, 220).reshape(-1, 2)


def tangled(x):
    g = 1000 + (x[1:] ** 2).sum()
    chain, pairs = (x[CHAIN[1:]] * x[CHAIN[:-1]]).sum(), x[PAIRS].prod(axis=1).sum()
    return [x[0] + g + chain, 1 - x[0] + g + pairs]


TANGLED = jaxdpcc.Problem(tangled, np.zeros(300), 1)


@pytest.mark.parametrize(("budget", "method"), [(10**6, "analysis"), (40_000, "recursive")])
def test_both_analyses_find_the_components_and_ignore_rounding(budget, method):
    grouping = group(TANGLED, budget, pack_groups=False)
    assert grouping.method.startswith(method)
    assert grouping.evaluations <= 20 * 300 + budget // 4
    joined = [sorted(g for g in groups if len(g) > 1) for groups in grouping.groups]
    assert joined == [[sorted(CHAIN)], PAIRS.tolist(), [sorted(CHAIN), *PAIRS.tolist()]]


def test_components_are_packed_whole_and_split_only_above_the_limit():
    for size, whole in ((5, True), (4, False)):
        grouping = group(TANGLED, 40_000, group_size=size)
        assert (len(set(grouping.labels[0, CHAIN])) == 1) == whole
        assert grouping.groups[0][0] == [0]
        assert max(map(len, grouping.groups[1])) == size


def test_a_tiny_budget_skips_the_analysis_and_says_so():
    grouping = group(TANGLED, 5000)
    assert grouping.evaluations == 0
    assert "half of the budget" in grouping.method


def test_simple_strategies():
    problem = jaxdpcc.Problem(lambda x: x[:2], jnp.zeros(6), 1, blocks=[5, 7, 5, 9, 7, 9])
    assert group(problem, grouping="none").groups[0] == [[0, 1, 2, 3, 4, 5]]
    assert group(problem, grouping="fixed", group_size=2).groups[2] == [[0, 1], [2, 3], [4, 5]]
    assert group(problem, grouping="blocks", group_size=2).groups[1] == [[0, 2], [1, 4], [3, 5]]
    with pytest.raises(jaxdpcc.InputError, match="blocks"):
        group(TANGLED, grouping="blocks")


def test_halving_finds_a_few_position_variables_and_gives_up_on_many():
    def few(x):
        return [x[7] + x[900] + 0.001 * x.sum(), 2 - x[7] - x[900] + 0.001 * x.sum()]

    def halved(function):
        problem = unwrapped(jaxdpcc.Problem(function, np.zeros(1000), 1))
        halving = classify_by_halving(probe := Prober(problem.space), most=8, allowance=1000)
        return Evaluator(problem).complete(halving), probe.evaluations

    classes, evaluations = halved(few)
    assert np.flatnonzero(np.array(classes) != "distance").tolist() == [7, 900]
    assert evaluations <= 6 * (32 + 4 * 5)
    assert halved(lambda x: [x.sum(), -x.sum()]) == ((), 6 * 32)
