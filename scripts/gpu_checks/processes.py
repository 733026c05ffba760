"""Work in a process of its own, since JAX chooses its device and its cache once in each."""

import multiprocessing
import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from gpu_checks.findings import Check, one_line

T = TypeVar("T")
ON_HOST = {"JAX_PLATFORMS": "cpu"}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0))


def cache_in(folder: Path) -> dict[str, str]:
    """The environment with which a process keeps every program that it compiles in this folder."""
    return {
        "JAX_COMPILATION_CACHE_DIR": str(folder),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }


def in_new_process(
    function: Callable[..., T],
    *arguments: Any,
    environment: dict[str, str] | None = None,
    seconds: int = 0,
) -> T:
    """Call the function there. A crash raises BrokenProcessPool, and so does outlasting any
    `seconds` that are given."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, _prepare, (environment or {}, seconds)) as pool:
        return pool.submit(_call, function, *arguments).result()


def _call(function: Callable[..., T], *arguments: Any) -> T:
    try:
        return function(*arguments)
    except Exception as error:  # not every exception can be sent to another process
        raise RuntimeError(one_line(error)) from error


def _prepare(environment: dict[str, str], seconds: int) -> None:
    os.environ.update(environment)
    signal.alarm(seconds)


def jaxdpcc_command(
    check: Check, *arguments: Any, place: dict[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Run the command with this part's cache, and report its warnings."""
    command = [sys.executable, "-m", "jaxdpcc", *map(str, arguments)]
    environment = os.environ | cache_in(check.folder("cache")) | (place or {})
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    for line in dict.fromkeys(ended.stderr.splitlines()):
        if line.startswith("Warning: "):
            check.report("A warning", line.removeprefix("Warning: "))
    return ended


def raise_if_failed(ended: subprocess.CompletedProcess[str]) -> None:
    if ended.returncode:
        print(ended.stdout, ended.stderr, file=sys.stderr)
        last_line = ended.stderr.strip().rpartition("\n")[2]
        raise RuntimeError(f"jaxdpcc ended with status {ended.returncode}. {last_line}")


@contextmanager
def reporting_warnings(check: Check, subject: str) -> Iterator[None]:
    """The library's warnings of a slow run explain a time, so they belong on the page."""
    import jaxdpcc

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for text in {str(one.message) for one in caught if one.category is jaxdpcc.RunWarning}:
        check.report(f"A warning, from {subject}", text)
