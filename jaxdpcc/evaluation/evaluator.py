"""Answering a search's questions from the host.

Batches of any length go through few programs, since compiling the problem's function once more
would take longer than most runs' evaluations.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.cluster.communicator import ALONE, Communicator, share_of
from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import put
from jaxdpcc.core.population import Fitness
from jaxdpcc.evaluation.memo import Memo
from jaxdpcc.evaluation.questions import Asking, Question, Sample, Scores, Swappable, WithNoise
from jaxdpcc.evaluation.simulator import Simulator
from jaxdpcc.evaluation.trials import Trials
from jaxdpcc.parallel import cores
from jaxdpcc.problems.external import ExternalProblem
from jaxdpcc.problems.functions import UserProblem
from jaxdpcc.problems.interface import BaseProblem

T = TypeVar("T")
_Points = Callable[[np.ndarray], Any]  # from the numbers of rows to those rows
_MOST_ROWS, _MOST_BYTES = 512, 1 << 20
# A call copies a block for every core, used or not, so huge solutions get fewer cores.
_MOST_PADDED_BYTES = 32 << 20


class Evaluator:
    """With a memo, and for a `Sample`, all ranks of `comm` must ask together."""

    def __init__(
        self,
        problem: BaseProblem,
        comm: Communicator = ALONE,
        memo: Memo | None = None,
        simulator: Simulator | None = None,
    ) -> None:
        self.problem, self.comm, self.memo = problem.replace(starts=None), comm, memo
        self.simulator = simulator or Simulator(memo, comm)
        self.cores, self._block_rows = 1, 0
        self._fitting_rows = max(problem.memory_bytes // (32 * problem.n_variables), 8)
        # A rank's share may be a few dear rows, and a GPU wants all at once. Neither gets blocks.
        if (
            isinstance(problem, UserProblem)
            and comm.size == 1
            and not backend.current().is_accelerator
        ):
            self._block_rows = problem.block_rows
            fitting = _MOST_PADDED_BYTES // (problem.block_rows * problem.lower.nbytes)
            self.cores = 1 if problem.external else max(min(cores.available(), fitting), 1)
        self._placed = self.problem if problem.external else cores.placed(self.problem, self.cores)

    def complete(self, work: Asking[T]) -> T:
        """Answer all questions of this work, and return its result."""
        answer = None
        while True:
            try:
                question = work.send(answer)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            answer = self.answer(question)

    def answer(self, question: Any, noise: Any = None) -> Any:
        match question:
            case WithNoise():
                return self.answer(question.question, np.asarray(question.words))
            case Sample():
                return self._sample(question)
            case Swappable():
                return self._simulated(np.asarray(question.question.x), noise, True)
            case Scores():
                x, may_pad = np.asarray(question.x), self.comm.size == 1
                return self._scores(x.__getitem__, np.arange(len(x)), noise, may_pad)
            case _ if hasattr(question, "answer_on_host"):
                return question.answer_on_host(self)
        with self.problem.precision():
            return self._computed(question, noise)

    def scores(self, x: np.ndarray, noise: Any = None) -> Fitness:
        """Return the fitness of rows that all ranks hold, each scoring its share."""
        return self._sample(Sample(x.__getitem__, len(x)), noise)

    def _sample(self, sample: Sample, noise: Any = None) -> Fitness:
        problem, comm = self.problem, self.comm
        size = min(self._fitting_rows, max(2 * _MOST_ROWS, backend.current().block_rows))
        size *= 1 if self.memo else comm.size  # a memo's order must not depend on the ranks
        found = [np.empty((0, problem.n_objectives + 1), problem.lower.dtype)]
        for at in range(0, sample.total, size):
            rows = np.r_[share_of(range(at, min(at + size, sample.total)), comm.rank, comm.size)]
            found += comm.share(np.column_stack(self._scores(sample.points, rows, noise, True)))
        return _as_fitness(np.concatenate(found))

    def _scores(self, points: _Points, rows: np.ndarray, noise: Any, may_pad: bool) -> Fitness:
        problem = self.problem if noise is None else self.problem.replace(noise=noise)
        if problem.external:
            return self._simulated(points(rows), noise, False)[0]
        if not (isinstance(problem, UserProblem) and self.memo):
            return _as_fitness(self._values(points, rows, noise, may_pad or problem.self_contained))

        def evaluate(names: list[bytes], new: np.ndarray) -> Iterator[Trials]:
            yield Trials(
                names, new, self._values(new.__getitem__, np.arange(len(new)), noise, True)
            )

        x, n_values = problem.rounded(np.asarray(points(rows))), problem.n_objectives + 1
        values = self.memo.recalled(x, problem.salt, evaluate, self.comm, n_values)
        return _as_fitness(values.astype(x.dtype))

    def _simulated(self, x: Any, noise: Any, may_swap: bool) -> tuple[Fitness, dict[int, Any]]:
        problem = self.problem if noise is None else self.problem.replace(noise=noise)
        assert isinstance(problem, ExternalProblem)
        points = problem.decoded(np.asarray(x, float))
        values, others = self.simulator.scores(problem, points, may_swap)
        return Fitness(problem.signed(values[:, :-1]), values[:, -1]), others  # type: ignore[arg-type]

    def _values(self, points: _Points, rows: np.ndarray, noise: Any, may_pad: bool) -> np.ndarray:
        """Return rows of objectives and the violation, from a compiled function."""
        problem, total = self.problem, len(rows)
        size = min(self._fitting_rows, backend.current().block_rows)
        if not total:
            return np.empty((0, problem.n_objectives + 1), problem.lower.dtype)
        if self._block_rows or not may_pad:
            size = total
        elif 2 * total < size and not problem.self_contained:  # padding must not double dear work
            size = 1 << (total - 1).bit_length()
        batches = rows[np.minimum(np.arange(total + -total % size), total - 1)].reshape(-1, size)
        found = [np.column_stack(self._computed(Scores(points(own)), noise)) for own in batches]
        return np.concatenate(found)[:total]

    def _computed(self, question: Question, noise: Any) -> Any:
        noise = self.problem.noise if noise is None else noise
        if not (size := self._block_rows):
            return jax.device_get(_all_at_once(self._placed, noise, question))
        arrays, structure = jax.tree.flatten(question)
        arrays, found = list(map(np.asarray, arrays)), []
        total, fitting = len(arrays[0]), min(_MOST_BYTES // arrays[0][0].nbytes, _MOST_ROWS) // size
        # The cores take the blocks in turn. This is where each block lies among theirs.
        order = np.arange(max(fitting // self.cores, 1) * self.cores).reshape(-1, self.cores).T
        for at in range(0, total, order.size * size):
            rows = np.minimum(at + order.reshape(-1, 1) * size + np.arange(size), total - 1)
            used = (at + order * size < total).sum(axis=1, dtype=np.int32)
            blocks = jax.tree.unflatten(structure, [array[rows] for array in arrays])
            found.append(_used_blocks(self._placed, noise, blocks, used, self.cores))

        def joined(*parts: Array) -> np.ndarray:
            in_order = (
                np.array(parts)[:, np.argsort(order.ravel())] if self.cores > 1 else np.array(parts)
            )
            return in_order.reshape(-1, *parts[0].shape[2:])[:total]

        return jax.tree.map(joined, *found)


def _as_fitness(values: Any) -> Fitness:
    return Fitness(values[:, :-1], values[:, -1])


@compiled
def _all_at_once(problem: BaseProblem, noise: Any, question: Question) -> Any:
    return question.put_to(problem.replace(noise=noise))


@partial(compiled, static_argnums=(4,))
def _used_blocks(
    problem: BaseProblem, noise: Any, blocks: Question, used: Array, n_cores: int
) -> Any:
    """Each core has an equal run of the blocks, and computes as many as its entry of `used`."""

    def compute(problem: BaseProblem, own: tuple[Question, Array]) -> Any:
        (mine, used), answer = own, partial(jax.jit(type(blocks).put_to), problem=problem)

        def block(k: Any) -> Any:
            pick = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
            return answer(jax.tree.map(lambda array: pick(array, k), mine))

        def fill(k: Array, found: Any) -> Any:
            return jax.tree.map(partial(put, index=k), found, block(k))

        length, shapes = len(jax.tree.leaves(mine)[0]), jax.eval_shape(block, 0)
        unset = jax.tree.map(lambda s: jnp.zeros((length, *s.shape), s.dtype), shapes)
        return lax.fori_loop(jnp.int32(0), used[0], fill, unset)

    return cores.on_own_rows(compute, n_cores, problem.replace(noise=noise), (blocks, used))
