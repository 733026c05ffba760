import itertools
from contextlib import suppress

import numpy as np
import pytest

from jaxdpcc import AskTell, InputError, Problem, RunWarning, minimize
from jaxdpcc.evaluation.evaluator import Evaluator

KEYS = {"evaluations": 900, "population": 24, "seed": 3}


def simulate(x):
    away = ((x[:, 1:] - 0.3) ** 2).sum(axis=1)
    return np.where(x[:, 1:2] > 0.9, np.nan, np.column_stack([x[:, 0] + away, x[:, 0] - away]))


def limit(x):
    return 0.2 - x[:, 0]


def new_search(**more):
    return AskTell(np.zeros(5), 1, n_objectives=2, maximize=[1], **KEYS | more)


@pytest.fixture(scope="module")
def expected():
    keys = {"violation": limit, "maximize": [1], "n_objectives": 2}
    return minimize(Problem(simulate, np.zeros(5), 1, external=True, **keys), **KEYS)


@pytest.mark.parametrize("every", [10**6, 3])
def test_it_finds_the_front_of_minimize_however_often_it_is_saved(tmp_path, expected, every):
    search, asked, calls = new_search(), [], 0

    def after_a_call(search):
        nonlocal calls
        if (calls := calls + 1) % every:
            return search
        search.save(tmp_path / "search.npz")
        return AskTell.load(tmp_path / "search.npz")

    while not search.done:
        asked.append(x := search.ask())
        search = after_a_call(search)
        search.tell(simulate(x), violation=limit(x))
        search = after_a_call(search)
    result, asked = search.result(), np.vstack(asked)
    np.testing.assert_array_equal(result.variables, expected.variables)
    np.testing.assert_array_equal(result.objectives, simulate(result.variables))
    assert result.groups == expected.groups
    assert result.hypervolume == expected.hypervolume
    assert 850 < len(np.unique(asked, axis=0)) == len(asked) == result.evaluations <= 900
    assert np.isnan(simulate(asked)).any()
    with pytest.raises(InputError, match="is done"):
        search.ask()


def test_a_mistake_is_named_and_loses_nothing(tmp_path):
    search = new_search()
    with pytest.raises(InputError, match="Call ask"):
        search.tell([])
    with pytest.raises(InputError, match="first population"):
        search.result()
    x = search.ask()
    for wrong, message in ((x, "5 objectives for each"), (x[1:, :2], "a row for each solution")):
        with pytest.raises(InputError, match=message):
            search.tell(wrong)
    np.testing.assert_array_equal(search.ask(), x)
    search.tell(simulate(x).tolist())
    assert not np.array_equal(search.ask(), x)

    search.save(path := tmp_path / "search.npz")
    with pytest.raises(InputError, match="the kind of run"):
        minimize(Problem(simulate, np.zeros(5), 1, external=True), checkpoint=path, **KEYS)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        AskTell.load(path)
    with pytest.raises(InputError, match="too few"):
        new_search(evaluations=10)


def test_a_search_whose_every_trial_failed_says_so(tmp_path):
    search = AskTell([0, 0], 1, 1, "clonalg", evaluations=np.int64(60), population=8)
    while not search.done:
        search.tell([np.nan] * len(search.ask()))
    search.save(tmp_path / "search.npz")
    with pytest.warns(RunWarning, match="No solution had finite"):
        assert not len(AskTell.load(tmp_path / "search.npz").result().objectives)


def test_an_interrupted_search_takes_its_generation_up_again(expected, monkeypatch):
    search, answer, calls = new_search(), Evaluator.answer, itertools.count()

    def interrupted(*given):
        if next(calls) % 11 == 10:
            raise KeyboardInterrupt
        return answer(*given)

    monkeypatch.setattr(Evaluator, "answer", interrupted)
    for _ in range(1000):
        with suppress(KeyboardInterrupt):
            if search.done:
                break
            search.tell(simulate(x := search.ask()), violation=limit(x))
    assert next(calls) > 50
    np.testing.assert_array_equal(search.result().variables, expected.variables)
    assert search.result().evaluations == expected.evaluations
