"""The annealing loop in the interpreter, on a problem with two solutions."""

from types import SimpleNamespace

import numpy as np
import pytest
from emulation.warp import as_table

from jaxdpcc.annealing import draws
from jaxdpcc.annealing.lanes import Table, dtype_of
from jaxdpcc.annealing.loop import Order, Score, annealer
from jaxdpcc.annealing.model import Reports, launch_of, with_tables
from jaxdpcc.operators.draws import Stream

GAP = np.float32(0.01)


def sides_of_a_coin(steps, stretches, temperature):
    """The side that was up as each candidate was scored. Side 1 has the higher energy."""
    sides = []

    def propose(_walker, _visit, now, _attempt, _random):
        sides.append(now)
        return 1 - now

    def fitness(_walker, side):
        return Score(GAP * side, *np.zeros(3, np.float32))

    coin = SimpleNamespace(
        walker_in=lambda *_: None,
        load=lambda *_: 0,
        lift=lambda _, now, random: (SimpleNamespace(tries=1 + draws.below(random, 7)), now),
        propose=propose,
        confirm=lambda _walker, _visit, _now, trial: trial,
        put_down=lambda *_: None,
        fitness=fitness,
        store=lambda walker, side, _solution: fitness(walker, side),
    )
    orders = np.array([Order(1, 0, 0, 1, 1, 1, 0, 0, temperature, 1, GAP, 1, 2)], dtype_of(Order))
    reports, one_word = Reports.made(np.zeros, 1, stretches, 1), np.zeros(1, np.int32)
    launch = with_tables(launch_of(orders, one_word, steps, reports, one_word, 1), as_table)
    with np.errstate(over="ignore"):
        annealer(coin)(launch, None, launch.memory, 0, 1)
    return sides


@pytest.mark.parametrize(("steps", "stretches"), [(0, 0), (4, 1), (1001, 7)])
def test_a_walk_scores_exactly_the_candidates_that_it_is_charged(steps, stretches):
    assert len(sides_of_a_coin(steps, stretches, 1)) == steps


@pytest.mark.parametrize("temperature", [0.5, 1, 5])
def test_a_walk_visits_solutions_as_boltzmann_says(temperature):
    expected = 1 / (1 + np.exp(1 / temperature))
    assert np.mean(sides_of_a_coin(20_000, 1, temperature)) == pytest.approx(expected, abs=0.008)


def test_a_walkers_draws_are_those_of_its_stream():
    words = np.array([2**32 - 9, 77], np.uint32)
    expected = np.asarray(Stream(*words).uniform(600))
    random = Table(words, np.uint32)
    with np.errstate(over="ignore"):
        np.testing.assert_array_equal([draws.uniform(random) for _ in range(300)], expected[:300])
        found = [draws.exponential(random) for _ in range(300)]
    np.testing.assert_allclose(found, -np.log(expected[300:]), atol=1e-3)
