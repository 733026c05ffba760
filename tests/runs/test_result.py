"""What a result offers."""

import numpy as np
import pytest

import jaxdpcc
from jaxdpcc import InputError
from jaxdpcc.algorithms.plus.settings import WalkerSettings
from jaxdpcc.reports.measures import headline
from jaxdpcc.runs import answer


def test_pick_by_weights_and_limits():
    objectives = np.float32([[9, 100], [6, 40], [4, 30], [1, 0]])
    result = jaxdpcc.Result(*[objectives] * 3, True, 0, None, 0, 0, [], None, maximized=(0,))
    assert [result.pick(), result.pick([1, 0]), result.pick([0, 1])] == [1, 0, 3]
    assert result.pick([0, 1], [4, None]) == 2
    assert result.pick([1, 0], [None, 35]) == 2
    with pytest.raises(InputError, match=r"best values are \[9.0, 0.0\]"):
        result.pick(limits=[5, 10])


def test_a_crowd_with_forty_objectives_is_thinned_and_its_progress_is_told_by_igd():
    points = np.random.default_rng(0).dirichlet(np.ones(40), 1500)
    points[:40] = np.eye(40)
    kept = answer.choose(
        points, np.zeros(1500), 60, WalkerSettings(selection="hypervolume").rule(None).final_worth
    )
    assert len(kept) == 60
    assert set(range(40)) <= set(kept)
    assert headline({"hypervolume": np.nan, "igd": 1}) == "igd"
    assert headline({"hypervolume": np.nan}) is None
