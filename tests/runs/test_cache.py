import errno
import os
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import COMMAND, DATA, call

from jaxdpcc import Problem, RunWarning, minimize
from jaxdpcc.runs import cache, programs


def test_a_damaged_entry_is_replaced_and_reported(tmp_path):
    (tmp_path / "x.csv").write_text(",".join(f"x{k + 1}" for k in range(40)) + "\n" + "0.5," * 40)
    folder = tmp_path / "cache"
    keys = {
        "JAX_COMPILATION_CACHE_DIR": str(folder),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    command = [*COMMAND, "evaluate", DATA / "own.toml", tmp_path / "x.csv"]
    first = call(command, env=os.environ | keys)
    (entry,) = folder.glob("*used_blocks*")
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
        def make():
            return None, [jax.jit(lambda x: traces.append(1) or factor * x).lower(x).compile()]

        monkeypatch.setattr(programs, "_loaded", {})
        return programs.kept(factor, list(x.devices()), make)[1][0](x).tolist()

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
        monkeypatch.setattr(programs, "_loaded", {})
        problem = Problem(function, np.zeros(4), 1, **keys)
        return minimize(problem, "clonalg", evaluations=evaluations, population=8)

    run(lambda x: x[:2] ** 2, 100, reference_point=[1, 1])
    assert len(list(tmp_path.glob("jaxdpcc/*/program-*"))) == 2
    monkeypatch.setattr("jaxdpcc.runs.apart.staged", None)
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
    monkeypatch.setattr(programs, "_loaded", {})
    problem = Problem(lambda x: x[:2] ** 2, np.zeros(4), 1)
    assert minimize(problem, "clonalg", evaluations=100, population=8).evaluations == 96
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
