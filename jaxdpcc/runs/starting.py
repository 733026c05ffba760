"""From a job to a run, at its first population or at a checkpoint's."""

from dataclasses import replace

import numpy as np

from jaxdpcc.algorithms.fitting import fit_optimizer, sized
from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.registry import algorithm_named
from jaxdpcc.core.machine import seldom_collecting
from jaxdpcc.core.messages import note
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.problems.memo import Memo
from jaxdpcc.results import migration
from jaxdpcc.results.checkpoint import RunRecord
from jaxdpcc.results.identity import identity_of_call, of_definition
from jaxdpcc.runs import apart
from jaxdpcc.runs.annealed import Annealed
from jaxdpcc.runs.fused import Fused, initial_state, seed_key
from jaxdpcc.runs.run import Job, Run


@seldom_collecting()
def begin(job: Job, record: RunRecord, saved: State | None = None) -> Run:
    """`record` is the run's past, if any. `saved` is a checkpoint's state, which rank 0 has."""
    config, comm, budget = job.config, job.comm, job.config.evaluations or 0
    problem, forgot = job.problem, record.memo is None
    if problem.remembers:
        record.memo = record.memo or Memo()
        problem = problem.replace(memo=record.memo)
    if record.starts is None:
        record.starts = 0 if problem.starts is None else len(problem.starts)
    job.progress("Preparing the search")
    optimizer, grouping = fit_optimizer(
        problem,
        config.algorithm,
        job.settings,
        budget,
        comm,
        record.grouping,
        record.earlier[0],
        record.starts,
    )
    if grouping:
        note(f"Groups per population: {', '.join(map(str, grouping.counts))} ({grouping.method})")
    job.progress("Compiling")
    if comm.share(saved is None)[0]:
        state = None
    else:
        if saved and job.checkpoint and not _scores_alike(job.problem, saved.population.flat()):
            raise job.checkpoint.refusal("the problem's function now gives other values")
        # An older format changes how the evaluations so far are counted.
        before = record.earlier[0]
        if saved and migration.is_outdated(optimizer, saved):
            record, saved = migration.migrated(optimizer, record, saved)
        saved = saved and migration.with_todays_operators(optimizer, saved)
        record.earlier = comm.share(record.earlier)[0]
        optimizer = optimizer.having_spent(record.earlier[0] - before, budget)
        state = comm.deal(saved and [optimizer.shard.part_of(saved, k) for k in range(comm.size)])
        if record.memo and forgot:  # a checkpoint of format 2 charged every point
            spent = optimizer.evaluations_after(int(state.generation)) - problem.start_evaluations
            spent -= optimizer.algorithm.gradient_evaluations(state) + optimizer.trial_evaluations
            record.memo.calls = record.memo.charged = spent - record.earlier[0]
    record.identity, record.grouping = job.identity, grouping
    run = started(job, optimizer, record, state)
    if state:
        note(f"Resuming after {run.evaluations:,} evaluations.")
    return run


def started(job: Job, optimizer: Optimizer, record: RunRecord, state: State | None = None) -> Run:
    key = seed_key(job.config.seed)
    if optimizer.walkers:
        annealed = Annealed(optimizer, job.progress)
        return Run(job, optimizer, annealed, state or annealed.initial_state(key), record)
    if apart.suits(optimizer):
        stepper = apart.Apart(optimizer)
        if not state:
            state = stepper.initial_state(key)
            if record.memo:
                record.memo.charged = record.memo.calls
        return Run(job, optimizer, stepper, state, record)
    state = state or initial_state(optimizer, key)
    return Run(job, optimizer, Fused(optimizer, state), state, record)


def begin_call(job: Job, record: RunRecord, saved: State | None) -> Run:
    """For a program's job, which has no identity yet. It may carry on to a larger budget."""
    budget = job.config.evaluations or 0
    entry, settings = algorithm_named(job.config.algorithm), job.settings
    if record.identity.get("run.algorithm") == job.config.algorithm:
        # These were chosen for the first budget, and decide the shapes of the state.
        names = sizing.open_names(entry.walks, settings) + ["walk_steps"] * (
            not settings.walk_steps
        )
        settings = sizing.as_then(settings, names, record.identity)
    settings = sized(entry, job.problem, settings, budget, job.comm)
    identity = identity_of_call(job.problem, job.config, settings) if job.checkpoint else {}
    if job.checkpoint and (then := record.identity):
        # Earlier releases left the definition out, but kept the reference point in the record.
        known = of_definition(job.problem)
        if job.problem.reference_point:
            known |= of_definition(job.problem.replace(reference_point=record.reference_point))
        larger = {"run.evaluations": max(then["run.evaluations"], budget)}
        job.checkpoint.check_same(known | then | larger, identity)
    return begin(replace(job, settings=settings, identity=identity), record, saved)


def _scores_alike(problem: BaseProblem, saved: Population) -> bool:
    """A user's function has no digest, so a few saved solutions are evaluated again."""
    if problem.self_contained or problem.noise is not None:
        return True
    rows = np.flatnonzero(np.isfinite(saved.violation))
    rows = rows[:: max(len(rows) // 8, 1)]
    again = evaluate_rows(problem, lambda k: saved.variables[rows[k]], len(rows), ALONE, 64)
    return all(
        now.shape == then[rows].shape and np.allclose(now, then[rows], rtol=1e-4, atol=1e-6)
        for now, then in zip(again, saved.fitness, strict=True)
    )
