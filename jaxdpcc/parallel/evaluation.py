"""Evaluation driven from the host: for the analysis, and for an optimiser that was compiled apart.

Batches of any length go through one program, since compiling the problem's function once more
would take longer than most runs' evaluations.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core import backend
from jaxdpcc.core.arrays import put
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.population import Fitness
from jaxdpcc.parallel import cores
from jaxdpcc.parallel.communicator import ALONE, Communicator
from jaxdpcc.problems.external import ExternalProblem
from jaxdpcc.problems.functions import UserProblem
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.problems.memo import Ranks

# A batched function of a problem and some arrays with a row for each solution.
Method = Callable[..., Any]
_MOST_ROWS, _MOST_BYTES = 512, 1 << 20
# A call copies a block for every core, used or not, so huge solutions get fewer cores.
_MOST_PADDED_BYTES = 32 << 20


def _evaluate(problem: BaseProblem, x: Array) -> Fitness:
    return problem.evaluate(x)


@partial(compiled, static_argnums=0)
def _whole(method: Method, problem: BaseProblem, noise: Any, rows: list[Array]) -> Any:
    return method(problem.replace(noise=noise), *rows)


@partial(compiled, static_argnums=(0, 1))
def _used_blocks(
    method: Method, n_cores: int, problem: BaseProblem, noise: Any, blocks: list[Array], used: Array
) -> Any:
    """Each core has an equal run of the blocks, and computes as many as its entry of `used`."""

    def compute(problem: BaseProblem, own: tuple[list[Array], Array]) -> Any:
        (mine, used), one = own, partial(jax.jit(method), problem)

        def fill(k: Array, found: Any) -> Any:
            block = (
                lax.dynamic_index_in_dim(a, k, 0, False, allow_negative_indices=False) for a in mine
            )
            return jax.tree.map(partial(put, index=k), found, one(*block))

        shapes = jax.eval_shape(one, *(array[0] for array in mine))
        unset = jax.tree.map(lambda s: jnp.zeros((len(mine[0]), *s.shape), s.dtype), shapes)
        return lax.fori_loop(jnp.int32(0), used[0], fill, unset)

    return cores.on_own_rows(compute, n_cores, problem.replace(noise=noise), (blocks, used))


class HostCalls:
    """A user's problem, called with NumPy arrays. If it has a memo, the ranks of `comm` call
    `evaluate` together: with the `same_rows`, or each with its own."""

    def __init__(
        self, problem: BaseProblem, comm: Communicator = ALONE, same_rows: bool = False
    ) -> None:
        assert isinstance(problem, UserProblem)
        self.comm, self.block_rows = comm, problem.block_rows
        self._ranks = Ranks(comm.rank, comm.size, comm.share, same_rows)
        fitting = max(_MOST_PADDED_BYTES // (self.block_rows * problem.lower.nbytes), 1)
        self.cores = 1 if problem.external or self._all_at_once else min(cores.available(), fitting)
        self.given = problem = problem.replace(starts=None)
        if not problem.external:  # a memo would tell its programs from those of another run
            problem = cores.placed(problem.replace(memo=None), self.cores)
        self.problem = problem

    def evaluate(self, x: np.ndarray, noise: Any = None) -> Fitness:
        problem = self.given if noise is None else self.given.replace(noise=noise)
        if isinstance(problem, ExternalProblem):
            return problem.scores(x, self._ranks)
        if not problem.memo:
            return self.call(_evaluate, [x], noise)

        def new_values(points: np.ndarray, _names: list[bytes]) -> np.ndarray:
            if not (total := len(points)):
                return np.empty((0, problem.n_objectives + 1))
            if self._all_at_once:  # few lengths make for few programs
                points = np.pad(
                    points, ((0, (1 << (total - 1).bit_length()) - total), (0, 0)), "edge"
                )
            return np.column_stack(self.call(_evaluate, [points], noise))[:total]

        values: Any = problem.memo.recalled(
            problem.rounded(x), problem.salt, new_values, self._ranks
        )
        return _unpacked([values.astype(x.dtype)])

    @property
    def _all_at_once(self) -> bool:
        """A rank's share may be a few dear rows, and a GPU wants all at once."""
        return self.comm.size > 1 or backend.current().wide

    def call(self, method: Method, rows: list[np.ndarray], noise: Any = None) -> Any:
        noise, total = self.problem.noise if noise is None else noise, len(rows[0])
        if self._all_at_once:
            return jax.device_get(_whole(method, self.problem, noise, rows))
        size = self.block_rows
        fitting = min(_MOST_BYTES // rows[0][0].nbytes, _MOST_ROWS) // size
        each, found = max(fitting // self.cores, 1), []
        # The cores take the blocks in turn. This is where each block lies among theirs.
        turns = np.arange(each * self.cores).reshape(each, self.cores).T
        for at in range(0, total, turns.size * size):
            which = at + turns.reshape(-1, 1) * size + np.arange(size)
            used = (at + turns * size < total).sum(axis=1, dtype=np.int32)
            parts = [array[np.minimum(which, total - 1)] for array in rows]
            found.append(_used_blocks(method, self.cores, self.problem, noise, parts, used))

        def joined(*parts: Array) -> np.ndarray:
            in_order = np.stack(parts)[:, np.argsort(turns.ravel())]
            return in_order.reshape(-1, *parts[0].shape[2:])[:total]

        return jax.tree.map(joined, *found)


def evaluate_rows(
    problem: BaseProblem,
    points: Callable[[np.ndarray], Array | np.ndarray],
    total: int,
    comm: Communicator,
    memory_mb: int,
) -> Fitness:
    """The fitness of `points(rows)` for all rows below `total`, which the ranks share out."""
    device, fitting = backend.current(), max((memory_mb << 20) // (32 * problem.n_variables), 8)
    found: list[Any] = [np.empty((0, problem.n_objectives + 1), problem.lower.dtype)]
    mine = np.array_split(np.arange(total), comm.size)[comm.rank]
    # With a memo, every rank makes every point, and they share out the new ones.
    if (
        problem.external
        or problem.memo
        or (isinstance(problem, UserProblem) and comm.size == 1 and not device.wide)
    ):
        calls, size = HostCalls(problem, comm, same_rows=True), min(fitting, 2 * _MOST_ROWS)
        for rows in np.split(np.arange(total), range(size, total, size)) if total else ():
            found.append(np.column_stack(calls.evaluate(np.asarray(points(rows)))))
        return _unpacked(found)
    size = min(fitting, device.block_rows)
    if 2 * len(mine) < size and not problem.self_contained:  # padding must not double dear work
        size = 1 << max(len(mine) - 1, 0).bit_length()
    for at in range(0, len(mine), size):
        rows = mine[at : at + size]
        x = points(np.pad(rows, (0, size - len(rows)), mode="edge"))
        fitness = jax.device_get(_whole(_evaluate, problem, problem.noise, [x]))
        found.append(np.column_stack(fitness)[: len(rows)])
    return _unpacked(comm.share(np.concatenate(found)))


def _unpacked(parts: list[Any]) -> Fitness:
    everything: Any = np.concatenate(parts)
    return Fitness(everything[:, :-1], everything[:, -1])
