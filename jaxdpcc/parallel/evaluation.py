"""Evaluation driven from the host, for the analysis and the first population.

Both go through one program of one batch shape, since compiling the problem's function once more
would take longer than all of their evaluations. A user's function may be dear, so there a share
of under half a batch gets a smaller shape, and padding never doubles a rank's work.
"""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jaxdpcc.core import backend
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.population import Fitness
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.problems.interface import BaseProblem


@compiled
def _evaluate_block(problem: BaseProblem, x: Array) -> Fitness:
    return problem.evaluate(x)


def evaluate_rows(
    problem: BaseProblem,
    points: Callable[[np.ndarray], Array | np.ndarray],
    total: int,
    comm: Communicator,
    memory_mb: int,
) -> Fitness:
    """The fitness of `points(rows)` for all rows below `total`, which the ranks share out."""
    size = min(
        max((memory_mb << 20) // (32 * problem.n_variables), 8), backend.current().block_rows
    )
    if problem.external:  # it compiles nothing, and may have much to gain from a large batch
        size = max(min((memory_mb << 20) // (32 * problem.n_variables), 1024), 8)
    mine = np.array_split(np.arange(total), comm.size)[comm.rank]
    if 2 * len(mine) < size and not problem.self_contained:
        size = 1 << max(len(mine) - 1, 0).bit_length()
    blocks = [np.empty((0, problem.n_objectives + 1), problem.lower.dtype)]
    for at in range(0, len(mine), size):
        rows = mine[at : at + size]
        x = points(np.pad(rows, (0, size - len(rows)), mode="edge"))
        blocks.append(np.column_stack(jax.device_get(_evaluate_block(problem, x)))[: len(rows)])
        problem.raise_failure()
    everything: Array = np.concatenate(comm.share(np.concatenate(blocks)))  # type: ignore[assignment]
    return Fitness(everything[:, :-1], everything[:, -1])
