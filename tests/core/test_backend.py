from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import DATA, DEPLOYMENT_SPECS, evaluate, random_layouts

import jaxdpcc
from jaxdpcc.cluster.communicator import ALONE, map_shared
from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.evaluation.questions import Sample
from jaxdpcc.problems.functions import FunctionProblem
from jaxdpcc.problems.problem import unwrapped
from jaxdpcc.sensors.deployment.problem import Deployment


def test_a_program_is_traced_anew_for_a_pretended_gpu():
    batch = compiled(lambda: jnp.int32(backend.current().function_batch))
    with backend.pretending(backend.GPU):
        assert batch() == backend.GPU.function_batch
    assert batch() == backend.CPU.function_batch != backend.GPU.function_batch


def test_an_unknown_option_costs_only_itself():
    real = ("xla_cpu_prefer_vector_width", 512)
    assert backend.known((("xla_cpu_no_such_option", 1), real)) == dict([real])


def test_xla_has_every_option_but_those_that_are_known_to_be_gone():
    """A new JAX may drop one. Measure what that costs, and seek another, before it is added."""
    gone = ["xla_cpu_use_fusion_emitters"] if jax.__version_info__ >= (0, 11) else []
    assert backend.lacking(backend.CPU.all_options + backend.GPU.all_options) == gone


def test_a_gpu_that_lacks_an_option_for_repeating_its_results_warns(monkeypatch):
    outdated = replace(backend.GPU, options=(("xla_gpu_no_such_option", 0),))
    monkeypatch.setattr(backend, "_compiling", lambda: outdated)
    with pytest.warns(jaxdpcc.RunWarning, match="no longer has the option xla_gpu_no_such"):
        assert backend.options() == {}


def test_the_flag_that_corrupts_a_scatter_is_not_set():
    assert not [name for name, _ in backend.GPU.all_options if "determinis" in name]


def test_threads_that_trace_lines_of_sight_stay_on_their_callers_device():
    with backend.on_the_cpu():
        found = list(map_shared(lambda _: jax.default_device.value, range(3), ALONE, threads=2))
    assert found == [jax.local_devices(backend="cpu")[0]] * 3


def test_a_gpus_memory_for_batches_follows_the_population_unless_it_is_set(tmp_path):
    def megabytes(problem, **settings):
        optimizer = jaxdpcc.build(problem, "clonalg", **settings)
        return optimizer.settings.memory_mb, optimizer.problem.memory_bytes >> 20

    (tmp_path / "a.toml").write_text("problem.name = 'dtlz2'\nalgorithm.memory_mb = 9")
    plain, limited = jaxdpcc.benchmark("dtlz2").problem, jaxdpcc.load_problem(tmp_path / "a.toml")
    assert megabytes(plain, population=4000) == (128, 128)
    with backend.pretending(backend.GPU):
        assert [megabytes(plain), megabytes(plain, population=4000)] == [(256, 256), (2048, 2048)]
        assert [megabytes(plain, memory_mb=5), megabytes(limited)] == [(5, 5), (9, 9)]


def on_both(function):
    with backend.pretending(backend.GPU):
        wide = function()
    return function(), wide


@pytest.mark.parametrize("name", ["published", "awkward"])
def test_the_gpu_branches_trace_and_score_a_terrain_as_the_cpus(name):
    spec = DEPLOYMENT_SPECS[name]
    narrow, wide = on_both(lambda: Deployment(spec))
    jax.tree.map(
        np.testing.assert_array_equal,
        narrow.model.coverage.viewsheds,
        wide.model.coverage.viewsheds,
    )
    np.testing.assert_array_equal(*on_both(lambda: evaluate(narrow, random_layouts(spec, 30))))


@pytest.mark.parametrize("algorithm", ["dpccmolsia", "dpccmolsia-plus"])
@pytest.mark.cluster
def test_the_gpu_branches_give_the_cpus_run(algorithm):
    problem = jaxdpcc.load_problem(DATA / "small.toml")
    narrow, wide = on_both(
        lambda: jaxdpcc.minimize(problem, algorithm, evaluations=3000, population=12)
    )
    np.testing.assert_array_equal(narrow.variables, wide.variables)


def counting(rows, uneven=False, variables=3):
    """A problem that notes the size of its batches. An uneven one's values depend on that size."""

    @jax.custom_batching.custom_vmap
    def noted(x):
        return x

    @noted.def_vmap
    def in_batch(size, batched, x):
        rows.append(size)
        return x + uneven * size * 1e-6, batched[0]

    return unwrapped(jaxdpcc.Problem(lambda x: noted(x[:2]), np.zeros(variables), 1))


@pytest.mark.parametrize("share", [1, 3, 20, 1100])
def test_a_cpu_pads_a_share_by_at_most_a_factor_of_two(share):
    widths, x = [], np.random.default_rng(0).random((share, 3), np.float32)
    found = compiled(FunctionProblem.evaluate)(counting(widths), x)
    assert -(-share // widths[-1]) * widths[-1] <= 2 * share
    assert widths[-1] >= min(share, backend.CPU.function_batch) / 2
    np.testing.assert_array_equal(found.objectives, x[:, :2])


@pytest.mark.parametrize(("variables", "width"), [(3, 1024), (100_000, 128), (2_000_000, 3)])
def test_a_gpu_pads_a_share_only_as_far_as_that_is_cheap(variables, width):
    widths = []
    with backend.pretending(backend.GPU):
        counting(widths, variables=variables).evaluate(np.zeros((3, variables), np.float32))
    assert widths[-1] == width


@pytest.mark.parametrize(("memory_bytes", "width"), [(1 << 20, 3000), (1 << 10, 1024)])
def test_a_gpu_takes_a_function_in_batches_as_wide_as_fit_the_memory(memory_bytes, width):
    widths, x = [], np.zeros((3000, 3), np.float32)
    with backend.pretending(backend.GPU):
        counting(widths).replace(memory_bytes=memory_bytes).evaluate(x)
    assert widths[-1] == width


@pytest.mark.parametrize(("share", "last"), [(5, [5]), (26, [2, 8]), (64, [8])])
def test_a_ranks_share_is_not_padded(share, last):
    widths, x = [], np.random.default_rng(0).random((share, 3), np.float32)
    found = compiled(FunctionProblem.evaluate)(counting(widths).for_ranks(2), x)
    assert widths[-len(last) :] == last
    np.testing.assert_array_equal(found.objectives, x[:, :2])


def test_the_analysis_pads_a_share_by_at_most_a_factor_of_two():
    asked = []
    with backend.pretending(backend.GPU):
        sample = Sample(lambda k: asked.extend(k) or np.zeros((len(k), 3), np.float32), 70)
        Evaluator(counting([])).answer(sample)
    assert 70 <= len(asked) <= 140


@pytest.mark.parametrize(("device", "width"), [(backend.CPU, 8), (backend.GPU, 1024)])
def test_a_function_that_rounds_by_its_batch_keeps_the_standard_size(device, width):
    widths, x = [], np.zeros((3000, 3), np.float32)
    problem = counting(widths, uneven=True)
    with backend.pretending(device):
        share, whole = problem.evaluate(x[:2]), problem.evaluate(x)
    assert widths[-1] == width
    np.testing.assert_array_equal(whole.objectives[:2], share.objectives)


def test_an_own_function_multiplies_at_full_precision_unless_told_otherwise():
    problem = jaxdpcc.Problem(lambda x: np.ones((2, 64), np.float32) @ x, np.zeros(64), 1)

    def lowered():
        return jax.jit(lambda x: problem.evaluate(x)).lower(np.zeros((8, 64), np.float32)).as_text()

    assert "HIGHEST" in lowered()
    with jax.default_matmul_precision("tensorfloat32"):
        assert "HIGHEST" not in lowered()
