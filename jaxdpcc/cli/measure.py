"""`jaxdpcc measure`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.algorithms.settings import MOST_SOLUTIONS
from jaxdpcc.annealing import placement
from jaxdpcc.cli.terminal import print_table
from jaxdpcc.config.reading import load_config
from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.messages import Progress, RunWarning, warn
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.reports.terminal import reporting
from jaxdpcc.runs.throughput import evaluations_per_second
from jaxdpcc.tasks.task import Task, load_task

# Narrower is better for the search, so it is advised while it keeps this share of the top speed.
_FAST_ENOUGH = 0.8
_AMPLE_BUDGET = 10**9


class Measurement(NamedTuple):
    device: str
    keys: dict[str, int]  # of [algorithm]
    evaluations: int  # in a generation
    rate: float


def measure_command(path: Path | None, keys: dict[str, Any]) -> None:
    config, device = load_config(path, keys), jax.local_devices()[0]
    on_cpu = backend.current() == backend.CPU
    with reporting() as progress:
        task = load_task(config, progress)
        found = list(_measurements(task, device.device_kind, _widths(task), progress))
        beside = []
        if not on_cpu:
            with backend.on_the_cpu():
                beside = list(_measurements(load_task(config), "cpu", [{}], progress))
    rows = [
        (m.device, _flags(m.keys), f"{m.evaluations:,}", f"{m.rate:,.0f}") for m in found + beside
    ]
    print_table(("device", "settings", "evaluations a generation", "a second"), rows, 2)
    fastest = max(m.rate for m in found)
    advised = next(m for m in found if m.rate >= _FAST_ENOUGH * fastest)
    print(
        f"\nUse {_flags(advised.keys)}: the narrowest with {_FAST_ENOUGH:.0%} of the top speed. A "
        "wider run has fewer generations for its budget, so raise run.evaluations with it."
    )
    if on_cpu:
        print("JAX found no GPU here. If there is one, `jaxdpcc doctor` says why it is not used.")
    elif beside:
        gain = advised.rate / beside[0].rate
        advice = "" if gain > 1 else " This job is too small for it: set JAX_PLATFORMS=cpu."
        print(f"The GPU is then {gain:.1f} times as fast as the CPU.{advice}")


def _widths(task: Task) -> list[dict[str, int]]:
    settings = task.config.algorithm
    if settings.width and task.on_terrain:
        resident = placement.resident_walkers(task.problem.kernel_model.kernel, ALONE)
        widths = [resident * eighths // 8 for eighths in (1, 2, 4, 8, 16)]
        return [{"width": width} for width in (widths if resident else (4, 16, 64))]
    factors = (1, 2, 4, 8, 16) if backend.current().wide else (1, 2, 4)
    return [{}] + [
        {"population": k * settings.population, "memory_mb": min(k * settings.memory_mb, 4096)}
        for k in factors[1:]
        if k * settings.population <= MOST_SOLUTIONS
    ]


def _measurements(
    task: Task, device: str, widths: list[dict[str, int]], progress: Progress
) -> Iterator[Measurement]:
    run, settings = task.config.run, task.config.algorithm
    grouping = fit_optimizer(task.problem, run.algorithm, settings, run.evaluations or 0, ALONE)[1]
    for done, keys in enumerate(widths):
        progress(f"Compiling and timing on {device}", done / len(widths))
        wider = settings.model_copy(update=keys)
        try:
            optimizer, _ = fit_optimizer(
                task.problem, run.algorithm, wider, _AMPLE_BUDGET, ALONE, grouping
            )
            rate = evaluations_per_second(optimizer)
            yield Measurement(device, keys, optimizer.evaluations_a_generation, rate)
        except (InputError, jax.errors.JaxRuntimeError) as error:
            if not done:
                raise
            warn(RunWarning, f"{_flags(keys)} does not fit ({one_line(error)})")
            return


def _flags(keys: dict[str, int]) -> str:
    return " ".join(f"--set algorithm.{k}={v}" for k, v in keys.items()) or "the config as it is"
