"""The functions for Python programs."""

import os
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.algorithms.catalogue import DEFAULT_ALGORITHM
from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.problem import BaseProblem
from jaxdpcc.core.validation import validated
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel import launch
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.runs.config import RunConfig, load_config
from jaxdpcc.runs.driver import Clock, Driver, initial_state, seed_key
from jaxdpcc.runs.reporter import Reporter
from jaxdpcc.runs.task import load_task


@dataclass(frozen=True)
class Result:
    """The non-dominated solutions, sorted by their first objective. If none was feasible, they
    are the least infeasible ones, and `feasible` is False."""

    variables: np.ndarray
    objectives: np.ndarray
    violation: np.ndarray
    feasible: bool
    hypervolume: float
    reference_point: tuple[float, ...] | None
    evaluations: int
    seconds: float
    history: list[dict[str, float]]
    groups: list[list[list[int]]] | None


def minimize(
    problem: BaseProblem,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    evaluations: int = 100_000,
    seed: int = 1,
    distributed: bool = False,
    **settings: Any,
) -> Result:
    """Find the front of `problem` within a budget of `evaluations`.

    `settings` are the keys of a config's `[algorithm]` section. With `distributed`, all ranks of
    an MPI job make this call together, and each gets the same result.
    """
    began = time.monotonic()
    key = seed_key(validated(RunConfig, {"seed": seed}).seed)
    comm = launch.connect() if distributed else Communicator()
    with launch.ending_all_ranks(comm):
        optimizer, grouping = _fit(problem, algorithm, evaluations, settings, comm)
        driver = Driver(
            optimizer, key, initial_state(optimizer, key), [], Clock(began), problem.reference_point
        )
        driver.record()
        while not driver.done:
            driver.proceed()
        front = driver.front()
    variables, objectives, violation = map(np.asarray, front)
    feasible = bool((violation == 0).any())
    if not feasible:
        warnings.warn("No feasible solution with finite objectives was found.", stacklevel=2)
    return Result(
        variables,
        objectives,
        violation,
        feasible,
        driver.measure(front, warn=True)["hypervolume"],
        driver.reference_point,
        driver.evaluations,
        driver.seconds,
        driver.history,
        grouping.groups if grouping else None,
    )


def build(
    problem: BaseProblem,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    evaluations: int = 100_000,
    **settings: Any,
) -> Optimizer:
    """Analyse `problem` and return an optimiser with pure `init` and `step` functions."""
    return _fit(problem, algorithm, evaluations, settings, Communicator())[0]


def load_problem(config: str | os.PathLike[str], *, distributed: bool = False) -> BaseProblem:
    """The problem that a config file or a result folder describes. With `distributed`, all ranks
    of an MPI job make this call together, and share out a terrain's lines of sight."""

    class Warner(Reporter):
        def note(self, text: str) -> None:
            if text.startswith("Warning: "):
                warnings.warn(text.removeprefix("Warning: "), stacklevel=4)

    comm = launch.connect() if distributed else Communicator()
    with launch.ending_all_ranks(comm):
        return load_task(load_config(Path(config)), Warner(), comm).problem


def _fit(
    problem: BaseProblem,
    algorithm: str,
    evaluations: int,
    settings: dict[str, Any],
    comm: Communicator,
) -> tuple[Optimizer, Grouping | None]:
    if not isinstance(problem, BaseProblem):
        raise InputError(
            "This is not a problem yet. Wrap the function: jaxdpcc.Problem(function, lower, upper)."
        )
    budget = validated(RunConfig, {"evaluations": evaluations}).evaluations or 0
    return fit_optimizer(problem, algorithm, validated(Settings, settings), budget, comm)
