"""How fast a problem and an optimiser run on the current device."""

import time
import timeit
from functools import partial

from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.config.sections import RunConfig
from jaxdpcc.core import backend
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.results.checkpoint import RunRecord
from jaxdpcc.runs.run import Job
from jaxdpcc.runs.starting import started


def seconds_per_evaluation(problem: BaseProblem, memory_mb: int) -> float:
    """Of random solutions, in the batches that the analysis uses."""
    rows = backend.current().block_rows
    points = problem.random_solutions(rows).__getitem__
    evaluate = partial(evaluate_rows, problem, points, rows, ALONE, memory_mb)
    return min(timeit.repeat(evaluate, number=1, repeat=4)) / rows


def evaluations_per_second(optimizer: Optimizer, least_seconds: float = 1.0) -> float:
    """Over the first generations of a run, without the compilation."""
    job = Job(optimizer.problem, RunConfig(), optimizer.settings, {}, began=0)
    run = started(job, optimizer, RunRecord())
    run.proceed()
    began, before = time.perf_counter(), run.evaluations
    while (seconds := time.perf_counter() - began) < least_seconds and not run.done:
        run.proceed()
    return (run.evaluations - before) / seconds
