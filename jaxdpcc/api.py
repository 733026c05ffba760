"""The functions for Python programs."""

import os
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from jax.typing import ArrayLike

from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.algorithms.registry import DEFAULT_ALGORITHM
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.config.reading import load_config
from jaxdpcc.config.sections import RunConfig
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import RunWarning, unwatched, warn
from jaxdpcc.core.validation import validated
from jaxdpcc.parallel import launch
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.problems.benchmarks import benchmark
from jaxdpcc.problems.functions import Problem
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.problems.pymoo import from_pymoo
from jaxdpcc.problems.starts import checked_starts
from jaxdpcc.results.result import Result
from jaxdpcc.runs.minimizing import Minimizing
from jaxdpcc.tasks.task import load_task

__all__ = ["Problem", "Result", "benchmark", "build", "from_pymoo", "load_problem", "minimize"]


def minimize(
    problem: BaseProblem,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    evaluations: int = 100_000,
    seed: int = 1,
    start: Result | ArrayLike | None = None,
    seconds: float | None = None,
    patience: int | None = None,
    callback: Callable[[Result], bool | None] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    distributed: bool = False,
    **settings: Any,
) -> Result:
    """Find the front of `problem` within a budget of `evaluations`.

    Args:
        start: an earlier result, or rows of variables, for the first population.
        seconds: stop after about this long.
        patience: stop when the front has not improved in this many evaluations.
        callback: gets the result so far after each generation, and returns True to stop.
        progress: show a bar on standard error.
        checkpoint: a file in which the run is saved, and from which it carries on.
        distributed: all ranks of an MPI job make this call together, and get the same result.
        settings: the keys of a config's `[algorithm]` section.
    """
    began = time.monotonic()
    keys = {"evaluations": evaluations, "seed": seed, "seconds": seconds, "patience": patience}
    run, chosen = (
        validated(RunConfig, keys).model_copy(update={"algorithm": algorithm}),
        _settings(problem, settings),
    )
    if start is not None:
        rows = start.variables if isinstance(start, Result) else start
        problem = problem.starting_from(checked_starts(problem, rows, chosen.population))
    comm = launch.connect() if distributed else Communicator()
    if progress:
        from jaxdpcc.reports.terminal import reporting
    with (
        launch.ending_all_ranks(comm),
        reporting(comm.rank) if progress else nullcontext(unwatched) as watcher,
    ):
        path = Path(checkpoint) if checkpoint else None
        result = Minimizing(problem, run, chosen, comm, watcher, path, began).run_to_end(callback)
    if not len(result.violation):
        warn(
            RunWarning,
            "No solution had finite objectives. Check the function, and narrow the bounds.",
        )
    elif not result.feasible:
        warn(RunWarning, "No feasible solution with finite objectives was found.")
    return result


def build(
    problem: BaseProblem,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    evaluations: int = 100_000,
    **settings: Any,
) -> Optimizer:
    """Analyse `problem` and return an optimiser with pure `init` and `step` functions."""
    budget = validated(RunConfig, {"evaluations": evaluations}).evaluations or 0
    return fit_optimizer(problem, algorithm, _settings(problem, settings), budget, Communicator())[
        0
    ]


def load_problem(config: str | os.PathLike[str], *, distributed: bool = False) -> BaseProblem:
    """The problem that a config file or a result folder describes. With `distributed`, all ranks
    of an MPI job make this call together, and share out a terrain's lines of sight."""
    comm = launch.connect() if distributed else Communicator()
    with launch.ending_all_ranks(comm):
        return load_task(load_config(Path(config)), unwatched, comm).problem


def _settings(problem: BaseProblem, given: dict[str, Any]) -> Settings:
    if not isinstance(problem, BaseProblem):
        wrap = (
            "jaxdpcc.from_pymoo(problem)"
            if hasattr(problem, "n_obj")
            else "jaxdpcc.Problem(function, lower, upper)"
        )
        raise InputError(f"This is not a problem yet. Wrap the function: {wrap}.")
    return validated(Settings, dict(problem.suggested) | given)
