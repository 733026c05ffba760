"""How fast a problem and an optimiser run on the current device."""

import time
from collections.abc import Callable

import jax
import numpy as np

from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.core import backend
from jaxdpcc.core.problem import BaseProblem
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.runs.driver import advance, initial_state, seed_key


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
    key, done, generations = seed_key(1), 1, 1
    state = jax.block_until_ready(
        advance(optimizer, key, initial_state(optimizer, key), np.int32(1))
    )
    while True:
        began = time.perf_counter()
        state = jax.block_until_ready(advance(optimizer, key, state, np.int32(generations)))
        seconds, before, done = time.perf_counter() - began, done, done + generations
        if seconds >= least_seconds:
            return (
                optimizer.evaluations_after(done) - optimizer.evaluations_after(before)
            ) / seconds
        generations *= 2


def _seconds(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began
