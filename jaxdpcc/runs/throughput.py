"""How fast a problem and an optimiser run on the current device."""

import time
from collections.abc import Callable

import numpy as np

from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.core import backend
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.runs.driver import Clock, Driver, initial_state, seed_key


def seconds_per_evaluation(problem: BaseProblem, memory_mb: int) -> float:
    """Of random solutions, in the batches that the analysis uses."""
    rows = backend.current().block_rows
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (rows, problem.n_variables))
    points = x.astype(problem.lower.dtype).__getitem__
    return (
        min(
            _seconds(lambda: evaluate_rows(problem, points, rows, ALONE, memory_mb))
            for _ in range(4)
        )
        / rows
    )


def evaluations_per_second(optimizer: Optimizer, least_seconds: float = 1.0) -> float:
    """Over the first generations of a run, without the compilation."""
    driver = Driver(optimizer, seed_key(1), initial_state(optimizer, seed_key(1)), [], Clock(0))
    driver.proceed()
    began, before = time.perf_counter(), driver.evaluations
    while (seconds := time.perf_counter() - began) < least_seconds and not driver.done:
        driver.proceed()
    return (driver.evaluations - before) / seconds


def _seconds(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began
