"""From a job to a run, at its first population or at a checkpoint's."""

from dataclasses import replace

import numpy as np

from jaxdpcc.core import backend
from jaxdpcc.core.machine import seldom_collecting
from jaxdpcc.core.messages import note
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.evaluation.memo import Memo
from jaxdpcc.evaluation.questions import Asking
from jaxdpcc.problems.external import ExternalProblem
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.runs import migration
from jaxdpcc.runs.fused import FusedLoop
from jaxdpcc.runs.on_host import HostLoop
from jaxdpcc.runs.optimizer import Optimizer, fitted
from jaxdpcc.runs.record import CHECKPOINT_VERSION, RunRecord
from jaxdpcc.runs.run import Job, Run

# Beyond about this, what one program saves in each generation pays for compiling it.
MOST_GENERATIONS_ON_HOST = 6000
# In a generation. Quickly compiled loops are not vectorised, and take up to five times as long.
_MOST_QUICK_NUMBERS = 40_000


@seldom_collecting()
def begin(job: Job, record: RunRecord, saved: State | None = None) -> Run:
    """`record` is the run's past, if any. `saved` is a checkpoint's state, which rank 0 has."""
    problem = job.setup.problem
    if saved and job.checkpoint and not _scores_alike(problem, saved.population.flat()):
        raise job.checkpoint.refusal("the problem's function now gives other values")
    evaluator = evaluator_for(job, record)
    return evaluator.complete(beginning(job, record, saved, evaluator))


def evaluator_for(job: Job, record: RunRecord) -> Evaluator:
    problem = job.setup.problem
    if problem.remembers and not record.memo:
        record.memo = Memo()
        if isinstance(problem, ExternalProblem) and problem.calls.first:
            record.memo.add(*problem.calls.first)
            record.memo.uncharged = 0  # it is among the problem's `start_evaluations`
    return Evaluator(problem, job.comm, record.memo)


def beginning(
    job: Job, record: RunRecord, saved: State | None, evaluator: Evaluator
) -> Asking[Run]:
    problem, comm, resumes = job.setup.problem, job.comm, job.comm.share(saved is not None)[0]
    if record.starts is None:
        record.starts = 0 if problem.starts is None else len(problem.starts)
    job.progress("Preparing the search")
    earlier = 0 if resumes else record.budget.spent
    optimizer, grouping = yield from fitted(
        job.setup, comm, earlier, record.grouping, record.starts
    )
    if grouping:
        note(f"Groups per population: {', '.join(map(str, grouping.counts))} ({grouping.method})")
    job.progress("Compiling")
    algorithm, on_host, shard = (
        optimizer.algorithm,
        _runs_on_host(optimizer),
        optimizer.algorithm.shard,
    )
    host = HostLoop(algorithm, problem, _options(optimizer))
    if problem.walkers and not problem.walkers.prepare():
        job.progress("Compiling the walkers, which happens once")
    if resumes:
        saved = saved and migration.upgraded_state(optimizer, record, grouping, saved)
        record.budget = comm.from_first(lambda: record.budget)
        state = comm.deal(saved and [shard.part_of(saved, rank) for rank in range(comm.size)])
        note(f"Resuming after {record.budget.spent:,} evaluations.")
    else:
        state = yield from host.first_state(job.key, goes_on=on_host)
        scores = algorithm.cost_after(0) + (grouping.evaluations if grouping else 0)
        record.budget.charge(
            optimizer.evaluations_after(0) - earlier - scores + record.new_scores(scores)
        )
    record.identity, record.grouping, record.version = (
        job.identity,
        grouping,
        CHECKPOINT_VERSION,
    )
    record.budget = replace(record.budget, total=job.setup.budget)
    return Run(
        job,
        optimizer,
        host if on_host else FusedLoop(algorithm, problem, state),
        evaluator,
        state,
        record,
    )


def _runs_on_host(optimizer: Optimizer) -> bool:
    """A memo and the walkers are on the host. Otherwise a GPU should not wait for each answer."""
    problem, is_short = optimizer.problem, optimizer.generations <= MOST_GENERATIONS_ON_HOST
    return bool(problem.remembers or problem.walkers) or (
        is_short and not (problem.self_contained or backend.current().is_accelerator)
    )


def _options(optimizer: Optimizer) -> dict:
    numbers = optimizer.evaluations_a_generation * optimizer.problem.n_variables
    is_small = max(numbers, optimizer.settings.population**2 // 8) <= _MOST_QUICK_NUMBERS
    if optimizer.problem.walkers:
        return backend.options(quick=True)
    return backend.options(quick=is_small, small=is_small)


def _scores_alike(problem: BaseProblem, saved: Population) -> bool:
    """A user's function has no digest, so a few saved solutions are evaluated again."""
    if problem.self_contained or problem.noise is not None:
        return True
    rows = np.flatnonzero(np.isfinite(saved.violation))
    rows = rows[:: max(len(rows) // 8, 1)]
    again = Evaluator(problem).scores(np.asarray(saved.variables)[rows])
    return all(
        now.shape == then[rows].shape and np.allclose(now, then[rows], rtol=1e-4, atol=1e-6)
        for now, then in zip(again, saved.fitness, strict=True)
    )
