import errno
import os
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import COMMAND, DATA, call

from jaxdpcc import Problem, RunWarning, minimize
from jaxdpcc.algorithms.baselines.clonalg import Clonalg
from jaxdpcc.compiling import cache, programs


def test_a_damaged_entry_is_replaced_and_reported(tmp_path):
    (tmp_path / "x.csv").write_text(",".join(f"x{k + 1}" for k in range(40)) + "\n" + "0.5," * 40)
    folder = tmp_path / "cache"
    keys = {"JAX_COMPILATION_CACHE_DIR": str(folder)}
    command = [*COMMAND, "evaluate", DATA / "own.toml", tmp_path / "x.csv"]
    first = call(command, env=os.environ | keys)
    (entry,) = folder.glob("program-*")
    size = entry.stat().st_size
    entry.write_bytes(entry.read_bytes()[: size // 2])
    second = call(command, env=os.environ | keys)
    assert "damaged entry" in second.stderr
    assert "damaged" not in first.stderr
    assert second.stdout == first.stdout
    assert entry.stat().st_size > 0.9 * size


def test_the_entries_unused_for_longest_make_way(tmp_path):
    (tmp_path / "cpu").mkdir()
    for name, used, written in (("old", 1, 1), ("read", 9, 0), ("new", 5, 5)):
        (tmp_path / "cpu" / name).write_bytes(bytes(100))
        os.utime(tmp_path / "cpu" / name, (used, written))
    cache.trim(tmp_path, 250)
    assert {path.name for path in (tmp_path / "cpu").iterdir()} == {"read", "new"}


def test_a_kept_program_is_not_traced_again_unless_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    x, traces = jnp.arange(3.0), []

    def start(factor=1):
        monkeypatch.setattr(programs, "_by_facts", {})
        return programs.kept(lambda x: traces.append(1) or factor * x, (x,), {}, factor)(x).tolist()

    assert start() == start() == [0, 1, 2]
    assert len(traces) == 1
    (entry,) = tmp_path.glob("program-*")
    entry.write_bytes(entry.read_bytes()[:-9])
    with pytest.warns(RunWarning, match="damaged"):
        assert start() == start() == [0, 1, 2]
    assert len(traces) == 2
    assert start(2) == [0, 2, 4]

    # A CPU's program is found again where JAX's default is another device.
    monkeypatch.setattr(jax, "devices", lambda _backend=None: [SimpleNamespace(client="a GPU's")])
    assert start(2) == [0, 2, 4]
    assert len(traces) == 3


def test_the_library_keeps_an_optimiser_for_other_functions_and_budgets(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def run(function, evaluations, **keys):
        monkeypatch.setattr(programs, "_by_facts", {})
        problem = Problem(function, np.zeros(4), 1, **keys)
        return minimize(problem, "clonalg", evaluations=evaluations, population=8)

    run(lambda x: x[:2] ** 2, 100, reference_point=[1, 1])
    assert list(tmp_path.glob("jaxdpcc/*/program-*"))
    monkeypatch.setattr(Clonalg, "ask", None)  # so it cannot be traced again
    found = run(lambda x: [x.sum(), -x[0]], 900, reference_point=[0, 1], maximize=[0])
    np.testing.assert_allclose(found.objectives[:, 0], found.variables.sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize("fault", ["no folder", "full"])
def test_an_unwritable_cache_fails_no_run(tmp_path, monkeypatch, fault):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "file").touch()
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "file/cache"))
    if fault == "full":
        monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
        monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(programs, "_by_facts", {})
    problem = Problem(lambda x: x[:2] ** 2, np.zeros(4), 1)
    assert minimize(problem, "clonalg", evaluations=100, population=8).evaluations == 96
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_traced_program_is_told_from_another_by_its_constants_and_callbacks(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    x, tables, heard = np.ones(5000, np.float32), np.zeros((3, 5000), np.float32), []
    tables[1, 2500] = 1
    assert [programs.compiled(lambda x, t=t: x @ t)(x) for t in tables] == [0, 1, 0]
    for name in "ab":
        programs.compiled(lambda x, n=name: jax.debug.callback(lambda _: heard.append(n), x))(x)
        jax.effects_barrier()
    assert heard == ["a", "b"]


def test_what_a_program_only_hands_on_is_not_copied():
    x, y = jnp.ones(3), jnp.zeros(3)
    same, doubled, again = programs.compiled(lambda x, y: (x, *[2 * x + y] * 2))(x, y)
    assert same is x
    assert doubled is again
    assert doubled.tolist() == [2, 2, 2]


def test_a_program_may_be_kept_beside_jaxs_own_cache(tmp_path):
    """An executable that came from that cache would be stored without its code."""
    program = "from jaxdpcc.compiling.programs import *; print(compiled(jax.numpy.sin)(0.0))"
    keys = {
        "JAX_ENABLE_COMPILATION_CACHE": "true",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for deletes in (True, False, False):
        env = os.environ | keys | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        assert call([sys.executable, "-c", program], env=env).stdout == "0.0\n"
        (entry,) = tmp_path.glob("program-*")
        if deletes:
            entry.unlink()


def test_the_result_of_a_stored_program_can_enter_a_loop(tmp_path, monkeypatch):
    """Its type must be that of any other array."""
    monkeypatch.setattr(cache, "path_of", lambda name: tmp_path / name)
    for _ in range(2):
        result = programs.compiled(lambda x: x + 1)(np.zeros(3, np.float32))
        assert (jax.lax.fori_loop(0, 2, lambda _, x: jnp.ones(3), result) == 1).all()
        assert jax.typeof(result) == jax.typeof(jnp.ones(3))
    assert len(list(tmp_path.iterdir())) == 1
