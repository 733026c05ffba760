"""How fast a problem and an optimiser run on the current device."""

import time
import timeit
from functools import partial

from jaxdpcc.core import backend
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.runs.run import Run


def seconds_per_evaluation(problem: BaseProblem) -> float:
    """Time random solutions, in the batches that the analysis uses."""
    x = problem.random_solutions(backend.current().block_rows)
    return min(timeit.repeat(partial(Evaluator(problem).scores, x), number=1, repeat=4)) / len(x)


def evaluations_per_second(run: Run, least_seconds: float = 1.0) -> float:
    """Time the first generations of a run, without the compilation."""
    run.proceed()
    began, before = time.perf_counter(), run.evaluations
    while (seconds := time.perf_counter() - began) < least_seconds and not run.done:
        run.proceed()
    return (run.evaluations - before) / seconds
