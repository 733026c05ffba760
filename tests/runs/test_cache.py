import os

import jax.numpy as jnp
import pytest
from support import COMMAND, DATA, call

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
    (entry,) = folder.glob("*evaluate*")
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

    def start(variant=1):
        monkeypatch.setattr(programs, "_loaded", {})
        return programs.call_kept(
            lambda x: traces.append(1) or variant * x, (x,), {}, variant, x
        ).tolist()

    assert start() == start() == [0, 1, 2]
    assert len(traces) == 1
    (entry,) = tmp_path.glob("step-*")
    entry.write_bytes(entry.read_bytes()[:-9])
    with pytest.warns(UserWarning, match="damaged"):
        assert start() == start() == [0, 1, 2]
        assert len(traces) == 2
    assert start(2) == [0, 2, 4]
