"""A driver's state to a checkpoint and back, for the command and the library alike."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.results import checkpoint, migration
from jaxdpcc.runs.driver import Driver


def snapshot(
    driver: Driver,
    path: Path,
    identity: dict[str, Any],
    grouping: Grouping | None,
    earlier: tuple[int, int] = (0, 0),
    later: bool = False,
) -> Callable[[], None] | None:
    """On rank 0, a function that writes the run as it is now: at once, or `later`."""
    if not (whole := driver.optimizer.shard.whole(driver.state)):
        return None
    record = checkpoint.RunRecord(
        identity,
        grouping,
        list(driver.history),
        driver.seconds,
        driver.reference_point,
        driver.limits.checked,
        earlier,
    )
    # The next scan reuses the state's memory.
    return partial(checkpoint.save, path, record, jax.tree.map(np.array, whole) if later else whole)


def restored(
    optimizer: Optimizer,
    budget: int,
    record: checkpoint.RunRecord,
    whole: State | None,
    what: object,
    anew: str,
) -> tuple[Optimizer, checkpoint.RunRecord, State]:
    """This rank's part of the state that rank 0 has loaded. An older format changes how the
    evaluations so far are counted, and with that the optimiser and the record."""
    comm, before = optimizer.shard.comm, record.earlier[0]
    if whole and not optimizer.problem.self_contained:
        _check_function(optimizer.problem, whole.population.flat(), what, anew)
    if whole and migration.is_outdated(whole):
        record, whole = migration.migrated(optimizer, record, whole)
    record = replace(record, earlier=comm.share(record.earlier)[0])
    parts = whole and [optimizer.shard.part_of(whole, rank) for rank in range(comm.size)]
    return optimizer.having_spent(record.earlier[0] - before, budget), record, comm.deal(parts)


def _check_function(problem: BaseProblem, saved: Population, what: object, anew: str) -> None:
    """A user's function has no digest, so a few saved solutions are evaluated again."""
    rows = np.flatnonzero(np.isfinite(saved.violation))
    rows = rows[:: max(len(rows) // 8, 1)]
    again = evaluate_rows(problem, lambda k: saved.variables[rows[k]], len(rows), ALONE, 64)
    for now, then in zip(again, saved.fitness, strict=True):
        if now.shape != then[rows].shape or not np.allclose(now, then[rows], rtol=1e-4, atol=1e-6):
            raise InputError(
                f"Cannot resume {what}, because the problem's function now gives other values. "
                f"Undo the change, or start anew {anew}."
            )
