"""From a job to a run, at its first population or at a checkpoint's."""

import numpy as np

from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.core.messages import note
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.results import migration
from jaxdpcc.results.checkpoint import RunRecord
from jaxdpcc.runs.run import Job, Run
from jaxdpcc.runs.stepping import initial_state, seed_key


def begin(job: Job, record: RunRecord, saved: State | None = None) -> Run:
    """`record` is the run's past, if any. `saved` is a checkpoint's state, which rank 0 has."""
    config, comm, budget = job.config, job.comm, job.config.evaluations or 0
    job.progress("Analysing the variables")
    optimizer, record.grouping = fit_optimizer(
        job.problem,
        config.algorithm,
        job.settings,
        budget,
        comm,
        record.grouping,
        record.earlier[0],
    )
    if grouping := record.grouping:
        note(f"Groups per population: {', '.join(map(str, grouping.counts))} ({grouping.method})")
    job.progress("Compiling")
    if comm.share(saved is None)[0]:
        state = initial_state(optimizer, seed_key(config.seed))
    else:
        if saved and job.checkpoint and not _scores_alike(job.problem, saved.population.flat()):
            raise job.checkpoint.refusal("the problem's function now gives other values")
        # An older format changes how the evaluations so far are counted.
        before = record.earlier[0]
        if saved and migration.is_outdated(saved):
            record, saved = migration.migrated(optimizer, record, saved)
        record.earlier = comm.share(record.earlier)[0]
        optimizer = optimizer.having_spent(record.earlier[0] - before, budget)
        state = comm.deal(saved and [optimizer.shard.part_of(saved, k) for k in range(comm.size)])
        note(f"Resuming after {optimizer.evaluations_after(int(state.generation)):,} evaluations.")
    record.identity = job.identity
    return Run(job, optimizer, state, record)


def _scores_alike(problem: BaseProblem, saved: Population) -> bool:
    """A user's function has no digest, so a few saved solutions are evaluated again."""
    if problem.self_contained:
        return True
    rows = np.flatnonzero(np.isfinite(saved.violation))
    rows = rows[:: max(len(rows) // 8, 1)]
    again = evaluate_rows(problem, lambda k: saved.variables[rows[k]], len(rows), ALONE, 64)
    return all(
        now.shape == then[rows].shape and np.allclose(now, then[rows], rtol=1e-4, atol=1e-6)
        for now, then in zip(again, saved.fitness, strict=True)
    )
