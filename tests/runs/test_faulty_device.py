"""An accelerator that computes wrongly is found out. The CPU stands in for it."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from support import DATA

import jaxdpcc
from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import arrays, backend
from jaxdpcc.core.population import Population
from jaxdpcc.operators import variation
from jaxdpcc.problems.problem import unwrapped
from jaxdpcc.runs import device_check, front_check
from jaxdpcc.runs.optimizer import Optimizer

SMALL = {"evaluations": 200, "population": 8}


@pytest.fixture
def on_gpu():
    with backend.pretending(backend.GPU):
        yield


def spheres(x):
    return [(x**2).sum(), ((x - 1) ** 2).sum()]


def spoil_answers(monkeypatch, field, change):
    """The last solution of every answer is changed, as if the device had done it."""
    answer = Optimizer.answer

    def spoilt(*arguments):
        found = answer(*arguments)
        getattr(found, field)[-1] += change
        return found

    monkeypatch.setattr(Optimizer, "answer", spoilt)


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("variables", [0, 0, 2], "variable 2 of solution .* outside its bounds of 0 and 1"),
        ("variables", [np.nan, 0, 0], "variable 0 of solution .* is nan"),
        ("objectives", [0, -0.01], "objective 1 of solution .* scored again.*noisy=True"),
        ("violation", 0.01, "the violation of solution"),
    ],
)
def test_a_wrong_front_is_not_returned(on_gpu, monkeypatch, tmp_path, field, change, message):
    problem, checkpoint = jaxdpcc.Problem(spheres, np.zeros(3), 1), tmp_path / "run.npz"
    spoil_answers(monkeypatch, field, np.float32(change))
    with pytest.raises(jaxdpcc.DeviceError, match=message):
        jaxdpcc.minimize(problem, "clonalg", checkpoint=checkpoint, **SMALL)
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz.wrong"]


def test_the_front_of_an_own_loop_is_checked_too(on_gpu):
    optimizer = jaxdpcc.build(jaxdpcc.Problem(spheres, np.zeros(3), 1), "clonalg", **SMALL)
    state = compiled(optimizer.init)(np.uint32([0, 1]))
    assert len(optimizer.front(state).violation)
    halved = state.population._replace(objectives=state.population.objectives / 2)
    with pytest.raises(jaxdpcc.DeviceError, match="objective 0"):
        optimizer.front(state._replace(population=halved))


def test_the_command_fails_with_one_message_and_writes_no_front(on_gpu, cli, monkeypatch, tmp_path):
    run = "run", DATA / "small.toml", "--algorithm=clonalg", "--evaluations=200", "--out=run"
    with monkeypatch.context() as patch:
        spoil_answers(patch, "objectives", np.float32([-0.02, 0, 0]))
        result = cli(*run)
    assert result.status == 1
    assert result.err.splitlines()[-1].startswith(
        "Error: The device gave a wrong front: objective 0"
    )
    assert not (tmp_path / "run/front.csv").exists()
    assert "starts afresh" in cli(*run, "--resume").err
    assert json.loads((tmp_path / "run/summary.json").read_text())["status"] == "finished"


def test_a_walkers_count_that_is_a_cell_off_gives_way_to_the_full_evaluation(on_gpu, monkeypatch):
    problem = jaxdpcc.load_problem(DATA / "small.toml")
    expected = jaxdpcc.minimize(problem, "clonalg", **SMALL)
    spoil_answers(monkeypatch, "objectives", np.float32([-1 / 1024, 0, 0]))
    found = jaxdpcc.minimize(problem, "clonalg", **SMALL)
    np.testing.assert_array_equal(found.objectives, expected.objectives)


def test_a_memo_does_not_vouch_for_its_own_scores(on_gpu, monkeypatch):
    problem = jaxdpcc.Problem(spheres, np.zeros(3), 9, integer=True)
    recalled = jaxdpcc.evaluation.memo.Memo.recalled
    monkeypatch.setattr("jaxdpcc.evaluation.memo.Memo.recalled", lambda *a: recalled(*a) * 2)
    with pytest.raises(jaxdpcc.DeviceError, match="scored again"):
        jaxdpcc.minimize(problem, "clonalg", **SMALL)


def test_an_external_or_noisy_function_has_only_its_bounds_checked():
    def refuses(x):
        raise AssertionError("an external function's evaluations are paid for")

    external = jaxdpcc.Problem(refuses, np.zeros(3), 1, external=True, n_objectives=2)
    noisy = jaxdpcc.Problem(lambda x, key: spheres(x), np.zeros(3), 1, noisy=True)
    front = Population(np.ones((1, 3)), np.zeros((1, 2)), np.zeros(1))
    for problem in map(unwrapped, (external, noisy)):
        assert front_check.scored_again(problem, front) is front
        with pytest.raises(jaxdpcc.DeviceError, match="outside its bounds"):
            front_check.scored_again(problem, front._replace(variables=front.variables + 1e-6))


def test_rounding_where_large_terms_cancel_is_no_fault():
    def rastrigin(x):
        return 300 + (x**2 - 10 * jnp.cos(2 * np.pi * x)).sum()

    problem = unwrapped(jaxdpcc.Problem(rastrigin, np.full(30, -5), 5))
    x, feasible = np.zeros((1, 30), np.float32), np.zeros(1)
    front_check.scored_again(problem, Population(x, np.array([[6e-5]]), feasible))
    with pytest.raises(jaxdpcc.DeviceError):
        front_check.scored_again(problem, Population(x, np.array([[0.01]]), feasible))


def spilling(table, index, values):
    """What XLA's deterministic scatter did: a dropped update replaces a real one further on."""
    if not backend.current().is_accelerator:
        return arrays.set_at(table, index, values)
    flat = (index[0] * table.shape[1] + index[1]).ravel()
    first = jnp.argmax(flat[None] == flat[:, None], axis=1)
    return arrays.set_at(table, index, values.ravel()[first].reshape(values.shape))


def test_the_doctors_comparison_passes_a_sound_device_and_finds_a_faulty_scatter(
    on_gpu, monkeypatch
):
    assert device_check.generation_fault("nsga3") == ""
    monkeypatch.setattr(variation, "set_at", spilling)
    assert "variables left their bounds" in device_check.generation_fault("nsga3")


def test_the_doctors_comparison_finds_a_wrong_choice_of_sound_solutions(on_gpu, monkeypatch):
    from jaxdpcc.algorithms.baselines import clonalg

    best = clonalg.best_by_score

    def skips_one(fitness, size, score):
        return (
            best(fitness, size + 1, score)[1:]
            if backend.current().is_accelerator
            else best(fitness, size, score)
        )

    monkeypatch.setattr(clonalg, "best_by_score", skips_one)
    assert "in 4 generations are not the CPU's" in device_check.generation_fault("clonalg")
