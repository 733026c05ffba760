"""`jaxdpcc measure`."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxdpcc.algorithms.settings import MOST_SOLUTIONS
from jaxdpcc.annealing import placement
from jaxdpcc.cli.terminal import print_table
from jaxdpcc.cluster.communicator import ALONE
from jaxdpcc.config.reading import load_config
from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.messages import Progress, RunWarning, warn
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.reports.terminal import reporting
from jaxdpcc.runs.optimizer import fitted
from jaxdpcc.runs.record import RunRecord
from jaxdpcc.runs.run import Job, Run
from jaxdpcc.runs.settings import RunConfig, Setup, resolve
from jaxdpcc.runs.starting import begin
from jaxdpcc.tasks.task import load_task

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
    with reporting(notes=False) as progress:
        setup = load_task(config, progress).resolved(progress=progress)
        setup.warn_of_unused()
        found = list(_measurements(setup, device.device_kind, _widths(setup), progress))
        beside = []
        if not on_cpu:
            with backend.on_the_cpu():
                beside = list(_measurements(load_task(config).resolved(), "cpu", [{}], progress))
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


def _widths(setup: Setup) -> list[dict[str, int]]:
    settings = setup.settings
    if setup.problem.walkers:
        resident = placement.resident_walkers(setup.problem.kernel_model.kernel, ALONE)
        widths = [resident * eighths // 8 for eighths in (1, 2, 4, 8, 16)]
        return [{"width": width} for width in (widths if resident else (4, 16, 64))]
    factors = (1, 2, 4, 8, 16) if backend.current().is_accelerator else (1, 2, 4)
    return [{}] + [
        {"population": k * settings.population, "memory_mb": min(k * settings.memory_mb, 4096)}
        for k in factors[1:]
        if k * settings.population <= MOST_SOLUTIONS
    ]


def _measurements(
    setup: Setup, device: str, widths: list[dict[str, int]], progress: Progress
) -> Iterator[Measurement]:
    grouping = Evaluator(setup.problem).complete(fitted(setup))[1]
    ample = RunConfig(
        algorithm=setup.run.algorithm, directory=setup.run.directory, evaluations=_AMPLE_BUDGET
    )
    chosen = {k: v for k, v in setup.in_use.items() if k != "walk_steps" or k in setup.given}
    for done, keys in enumerate(widths):
        progress(f"Compiling and timing on {device}", done / len(widths))
        try:
            wider = resolve(setup.problem.replace(walkers=None), ample, chosen | keys)
            run = begin(Job(wider, {}, began=0), RunRecord(grouping=grouping))
            yield Measurement(
                device, keys, run.optimizer.evaluations_a_generation, evaluations_per_second(run)
            )
        except (InputError, jax.errors.JaxRuntimeError) as error:
            if not done:
                raise
            warn(RunWarning, f"{_flags(keys)} does not fit ({one_line(error)})")
            return


def _flags(keys: dict[str, int]) -> str:
    return " ".join(f"--set algorithm.{k}={v}" for k, v in keys.items()) or "the config as it is"


def evaluations_per_second(run: Run, least_seconds: float = 1.0) -> float:
    """Time the first generations of a run, without the compilation."""
    run.proceed()
    began, before = time.perf_counter(), run.evaluations
    while (seconds := time.perf_counter() - began) < least_seconds and not run.done:
        run.proceed()
    return (run.evaluations - before) / seconds
