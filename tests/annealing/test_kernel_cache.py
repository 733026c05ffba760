"""The kernel is compiled once, and again after any edit, wherever it can be kept."""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from jaxdpcc.annealing import kernel as module
from jaxdpcc.annealing.kernel import CPU, Kernel
from jaxdpcc.core.errors import InputError
from jaxdpcc.sensors.kernels import DEPLOYMENT, KERNELS, SITING

PACKAGE = Path(module.__file__).parents[1]


def code_in_a_new_run():
    return module._kept(SITING, CPU)  # noqa: SLF001


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """They are made up, and kept in the folders `installed` and `home`."""
    made = []

    def compiled(*_):
        time.sleep(0.1)
        made.append(b"code" * 99)
        return made[-1]

    monkeypatch.setattr(module, "_compiled", compiled)
    monkeypatch.setattr(module, "_folders", lambda: [tmp_path / "installed", tmp_path / "home"])
    return made


def test_of_many_ranks_one_compiles(compilations):
    with ThreadPoolExecutor(6) as pool:
        found = [pool.submit(code_in_a_new_run) for _ in range(6)]
    assert [future.result() for future in found] == compilations * 6


@pytest.mark.parametrize(
    ("read_only", "times"), [(["installed"], 1), (["home"], 1), (["installed", "home"], 2)]
)
def test_a_folder_that_cannot_be_written_costs_only_time(compilations, tmp_path, read_only, times):
    for name in read_only:  # root may write anywhere, but not within a file
        (tmp_path / name).touch()
    assert code_in_a_new_run() == code_in_a_new_run() == compilations[0]
    assert len(compilations) == times


def test_damaged_code_is_replaced(compilations, tmp_path):
    code_in_a_new_run()
    (path,) = (tmp_path / "installed").glob("*.*")
    path.write_bytes(path.read_bytes()[:-3])
    assert code_in_a_new_run() == code_in_a_new_run() == compilations[0]
    assert len(compilations) == 2


def test_an_edit_of_a_formula_replaces_the_code(compilations, monkeypatch, tmp_path):
    code_in_a_new_run()
    shutil.copytree(PACKAGE, tmp_path / "jaxdpcc", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(module, "_ROOT", tmp_path)
    monkeypatch.setattr(Kernel, "file_name", Kernel.file_name.__wrapped__)
    for edited, times in ("cli/main.py", 1), ("sensors/siting/objectives.py", 2):
        with (tmp_path / "jaxdpcc" / edited).open("a") as file:
            file.write("# an edit\n")
        code_in_a_new_run()
        assert len(compilations) == times
    assert len(list((tmp_path / "installed").glob("*.*"))) == 1


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
def test_the_sources_are_all_that_the_compiler_imports_and_need_no_jax(kernel):
    script = f"""
import sys, jaxdpcc
before = set(sys.modules)
import {kernel.model}, jaxdpcc.annealing.compiler.for_cpu
assert "jax" not in sys.modules
print(*(m.__file__ for name, m in sys.modules.items() if name not in before and "jaxdpcc" in name))
"""
    imported = map(Path, subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert {path for path in imported if path.name != "__init__.py"} < set(kernel.sources())


def test_a_run_that_finds_the_code_does_not_import_numba():
    DEPLOYMENT.code().result()
    script = """
import sys
from jaxdpcc.sensors.kernels import DEPLOYMENT
assert DEPLOYMENT.code().result() and "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_failure_to_compile_is_one_message(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.raises(InputError, match=r"\(ModuleNotFoundError: No module named .*\)\. Install"):
        Kernel("jaxdpcc.missing").code().result()
