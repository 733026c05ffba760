"""The functions for Python programs."""

import os
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Unpack

from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.algorithms.registry import DEFAULT_ALGORITHM
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.config.keywords import DEFAULT_EVALUATIONS, SettingKeywords, settings_for
from jaxdpcc.config.reading import load_config
from jaxdpcc.config.sections import DEFAULT_SEED, RunConfig
from jaxdpcc.core.messages import InputWarning, unwatched, warn
from jaxdpcc.core.validation import validated
from jaxdpcc.parallel import agreement, launch, watchdog
from jaxdpcc.parallel.communicator import ALONE, Communicator
from jaxdpcc.problems.benchmarks import benchmark
from jaxdpcc.problems.external import ExternalProblem
from jaxdpcc.problems.memo import Memo
from jaxdpcc.problems.problem import Problem, unwrapped, wrapped
from jaxdpcc.problems.pymoo import from_pymoo
from jaxdpcc.problems.starts import checked_starts
from jaxdpcc.results.checkpoint import Checkpoint, RunRecord
from jaxdpcc.results.result import Result
from jaxdpcc.runs.asking import AskTell
from jaxdpcc.runs.loop import drive
from jaxdpcc.runs.run import Job
from jaxdpcc.runs.starting import begin_call
from jaxdpcc.tasks.task import load_task

__all__ = [
    "AskTell",
    "Problem",
    "Result",
    "benchmark",
    "build",
    "from_pymoo",
    "load_problem",
    "minimize",
]


def minimize(
    problem: Problem,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    evaluations: int = DEFAULT_EVALUATIONS,
    seed: int = DEFAULT_SEED,
    start: Result | Any = None,
    seconds: float | None = None,
    patience: int | None = None,
    callback: Callable[[Result], bool | None] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    distributed: bool = False,
    stall_seconds: float | None = None,
    **settings: Unpack[SettingKeywords],
) -> Result:
    """Find the front of `problem` within a budget of `evaluations`.

    The algorithms' schedules follow the budget. So a run that is stopped long before it may be
    coarser than one that was given less.

    Args:
        problem: what to optimise.
        algorithm: dpccmolsia-plus, dpccmolsia, nsga3, cmode, ccgde3 or clonalg.
        evaluations: the most solutions that may be scored. A gradient counts as four.
        seed: the same seed gives the same result.
        start: an earlier result, or rows of variables. They enter every first population, and are
            evaluated again.
        seconds: stop at the first generation's end after about this long, compiling included.
        patience: stop when, over this many evaluations, the violation has not fallen and the
            hypervolume within the front's own span has grown by under 0.01%. For one objective,
            that is a gain of about a millionth. dpccmolsia-plus first lets its probes and its
            gradients have a turn each, and then waits that long once more.
        callback: gets the result so far after each generation, and returns True to stop.
        progress: show a bar on standard error.
        checkpoint: a file that is written every 20 s and at the end. If it exists the run carries
            on from it, also to a larger budget. Another problem, reference point or setting is
            refused by name.
        distributed: all ranks of an MPI job make this call together, and get the same result.
            Rank 0's arguments count, and the ranks' problems must agree. Their GPUs are yours to
            assign, since JAX has already started.
        stall_seconds: end the process if a call makes no progress for this long.
        **settings: the keys of a config's `[algorithm]` section, such as `population=60`.

    Returns:
        The non-dominated solutions, with what was spent on them.

    Raises:
        InputError: if an argument is unusable, or the checkpoint is of another run.
        DeviceError: if the run is on an accelerator, and its front proves wrong.
    """
    began = time.monotonic()
    keys = {"evaluations": evaluations, "seed": seed, "seconds": seconds, "patience": patience}
    keys["stall_seconds"] = stall_seconds
    config = validated(RunConfig, keys).model_copy(update={"algorithm": algorithm})
    inner = unwrapped(problem).as_it_is_now()
    chosen = settings_for(inner, settings)
    rows = start.variables if isinstance(start, Result) else start
    starts = None if rows is None else checked_starts(inner, rows, chosen.population)
    comm = launch.connect() if distributed else ALONE
    if progress:
        from jaxdpcc.reports.terminal import reporting
    with (
        launch.ending_all_ranks(comm),
        reporting(comm.rank) if progress else nullcontext(unwatched) as watcher,
    ):
        config, chosen, starts, checkpoint = _those_of_first(
            comm, config, chosen, starts, checkpoint
        )
        watchdog.limit_to(config.stall_seconds)
        agreement.check_problem(comm, inner)
        inner = inner if starts is None else inner.starting_from(starts)
        file = Checkpoint(Path(checkpoint), "with another checkpoint file") if checkpoint else None
        record, saved = RunRecord(reference_point=inner.reference_point), None
        if file and comm.rank == 0 and file.path.exists():
            record, saved = file.load()
        job = Job(inner, config, chosen, {}, began, comm, watcher, file)
        run = begin_call(job, comm.from_first(lambda: record), saved)
        drive([run], callback=callback)
        run.snapshot()()
        return run.result(final=True)


def _those_of_first(comm: Communicator, config: RunConfig, settings: Settings, *more: Any) -> Any:
    """Only rank 0 needs a start or a checkpoint, so the others may well lack those."""
    facts = {name: repr(value) for part in (config, settings) for name, value in part}
    if found := agreement.difference(comm, facts):
        warn(InputWarning, f"{found} Those of rank 0 are used.")
    return comm.from_first(lambda: (config, settings, *more))


def build(
    problem: Problem,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    evaluations: int = DEFAULT_EVALUATIONS,
    **settings: Unpack[SettingKeywords],
) -> Optimizer:
    """Analyse `problem`, and return an optimiser whose pure `init` and `step` you call yourself.

    The arguments are those of `minimize`. The analysis counts against `evaluations`.
    """
    budget = validated(RunConfig, {"evaluations": evaluations}).evaluations
    inner = unwrapped(problem).as_it_is_now()
    if isinstance(inner, ExternalProblem):
        inner = inner.in_jax().replace(memo=Memo())
    return fit_optimizer(inner, algorithm, settings_for(inner, settings), budget or 0, ALONE)[0]


def load_problem(config: str | os.PathLike[str], *, distributed: bool = False) -> Problem:
    """The problem that a config describes.

    On a terrain, a sensor's variables are its column and row, in cells from the north-west corner,
    its azimuth and its tilt. Siting adds a type.

    Args:
        config: a TOML file, or a result folder.
        distributed: all ranks of an MPI job make this call together. Rank 0 reads the files, and
            all share out a terrain's lines of sight.

    Raises:
        InputError: if the config or a file that it names is unusable.
    """
    comm = launch.connect() if distributed else ALONE
    with launch.ending_all_ranks(comm):
        read = comm.from_first(lambda: load_config(Path(config)))
        problem = load_task(read, comm=comm).problem
    # Of a config's settings, only the limit on memory concerns the problem itself.
    memory = read.algorithm.model_dump(include={"memory_mb"}, exclude_unset=True)
    return wrapped(problem.replace(suggested=(*problem.suggested, *memory.items())))
