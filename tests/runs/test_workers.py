"""Trials that run side by side, and scores that are told in any order."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from loky import ProcessPoolExecutor

import jaxdpcc
from jaxdpcc import AskTell, InputError, Problem, RunWarning

SMALL = {"algorithm": "nsga3", "population": 40}
NAMED = {name: jaxdpcc.Real(0, 1) for name in "abc"}
SOURCE = 'lambda x: [x["a"] + x["b"] + x["c"], 1 - x["a"] + x["b"] + x["c"]]'
scores = eval(SOURCE)  # a worker then needs nothing of this module


def named(function):
    return Problem(function, variables=NAMED, external=True, n_objectives=2)


def assert_true(result):
    np.testing.assert_allclose(np.transpose(scores(result.variables)), result.objectives)


@pytest.mark.parametrize("keys", [SMALL, {}])
def test_one_slow_trial_holds_up_no_other_and_still_counts(keys):
    calls, released = [], threading.Event()

    def function(x):
        calls.append(x)
        if x is calls[0]:
            assert released.wait(60)
            return [-1, -1]
        if len(calls) > 300:
            released.set()
        return scores(x)

    with ThreadPoolExecutor(4) as pool:
        result = jaxdpcc.minimize(
            named(function), evaluations=400, workers=pool, trials=True, **keys
        )
    assert result.objectives.tolist() == [[-1, -1]]
    assert 300 < len(result.to_pandas(trials=True)) == len(calls) == result.evaluations <= 400


def test_a_trial_that_raises_or_kills_its_worker_loses_nothing_else():
    def function(x, scores=scores):
        if 0.5 < x["b"] < 0.53:
            os._exit(1)
        return {"objectives": scores(x), "outputs": {"share": 1 // (x["c"] < 0.8)}}

    with pytest.warns(RunWarning, match="A trial failed"):
        result = jaxdpcc.minimize(named(function), evaluations=400, workers=2, trials=True, **SMALL)
    table = result.to_pandas(trials=True)
    died = table.b.between(0.5, 0.53)
    assert died.any()
    assert table.error[died].str.contains("died").all()
    assert table.f1.isna().equals(died | (table.c >= 0.8))
    assert len(table) == result.evaluations > 350
    assert_true(result)


def test_a_broken_executor_leaves_the_result_so_far():
    def function(x, scores=scores):
        return scores(x) if x["b"] + x["c"] > 0.03 else os._exit(1)

    with ProcessPoolExecutor(2) as pool, pytest.warns(RunWarning, match="executor is broken"):
        result = jaxdpcc.minimize(named(function), evaluations=4000, workers=pool, **SMALL)
    assert result.stopped_by == "workers"
    assert_true(result)


@pytest.mark.filterwarnings("ignore:A trial failed")
def test_workers_that_cannot_work_end_the_run():
    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError):
        jaxdpcc.minimize(named(lambda _: 1 / 0), evaluations=400, workers=pool, **SMALL)
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        jaxdpcc.minimize(named(lambda x: lock and scores(x)), evaluations=400, workers=1, **SMALL)
    with pytest.raises(InputError, match="outside JAX"):
        jaxdpcc.minimize(Problem(lambda x: x, [0, 0], 1), workers=2)


def test_an_executor_of_unknown_size_is_kept_full():
    running, most, pool = set(), [0], ThreadPoolExecutor(24)

    class Opaque:
        submit = staticmethod(pool.submit)

    def function(x):
        running.add(x["a"] + x["b"] + x["c"])
        most.append(len(running))
        time.sleep(0.05)
        running.discard(x["a"] + x["b"] + x["c"])
        return scores(x)

    with pool:
        assert_true(jaxdpcc.minimize(named(function), evaluations=400, workers=Opaque()))
    assert max(most) > 12  # a generation has five


def test_a_batch_told_in_parts_and_any_order_gives_the_same_front():
    search, rng = (
        AskTell(variables=NAMED, n_objectives=2, evaluations=400, **SMALL),
        np.random.default_rng(0),
    )
    while not search.done:
        for x in rng.permutation(search.ask()):
            search.tell(scores(x), solutions=x)
    whole = jaxdpcc.minimize(named(scores), evaluations=400, **SMALL)
    np.testing.assert_array_equal(search.result().objectives, whole.objectives)


@pytest.mark.parametrize("keys", [SMALL, {}])
def test_asking_ahead_always_has_work_and_survives_a_save(keys, tmp_path):
    search = AskTell(
        variables=NAMED, n_objectives=2, evaluations=400, workers=8, trials=True, **keys
    )
    out, told, rng = [], 0, np.random.default_rng(0)
    while not search.done:
        out += search.ask(8 - len(out))
        assert len(out) == 8 or told > 340
        if told == 100:
            search.save(tmp_path / "s.npz")
            search = AskTell.load(tmp_path / "s.npz")
        if out:
            x = out.pop(rng.integers(len(out)))
            search.tell([scores(x)], solutions=[x], outputs={"nth": [told := told + 1]})
    result = search.result()
    assert sorted(result.trials["nth"]) == list(range(1, told + 1))
    assert told == result.evaluations <= 400
    assert np.median(result.objectives.sum(axis=1)) < 1.25  # at random it is 3
    assert_true(result)


def test_a_solution_that_was_not_asked_for_is_refused():
    x = (search := AskTell([0, 0], 1, 1, **SMALL)).ask(2)
    for wrong in (x + 0.1, x[[0, 0]]):
        with pytest.raises(InputError, match="exactly as ask"):
            search.tell([1, 2], solutions=wrong)
    search.tell(1.0, solutions=x[1])
    np.testing.assert_array_equal(search.ask(), x[:1])
