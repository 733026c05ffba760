"""An optimiser that is compiled apart from the user's functions: it asks, and the host tells.

Its programs depend only on shapes, so they are kept on disk and serve other functions too.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxdpcc.algorithms.optimizer import Optimizer, next_state
from jaxdpcc.algorithms.plus.descent.gradients import gradient
from jaxdpcc.core import backend
from jaxdpcc.core.state import State
from jaxdpcc.parallel.evaluation import HostCalls
from jaxdpcc.parallel.sharding import Replica
from jaxdpcc.problems.functions import UserProblem
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.problems.stand_in import StandIn
from jaxdpcc.runs import cache, programs
from jaxdpcc.runs.stages import Staged, staged

# Beyond about this, what one program saves in each generation pays for compiling it.
_MOST_GENERATIONS = 6000
# In a generation. Quickly compiled loops are not vectorised, and take up to five times as long.
_MOST_QUICK_NUMBERS = 40_000


def suits(optimizer: Optimizer) -> bool:
    """A memo is on the host. Without one, a GPU should not have to wait for each answer."""
    problem, short = optimizer.problem, optimizer.generations <= _MOST_GENERATIONS
    return bool(problem.external or problem.memo) or (
        isinstance(problem, UserProblem) and short and not backend.current().wide
    )


def _move(problem: BaseProblem, *rows: Array) -> Array:
    return problem.move(*rows)


class Apart:
    def __init__(self, optimizer: Optimizer) -> None:
        self.problem, self.comm = optimizer.problem, optimizer.shard.comm
        self.calls = HostCalls(self.problem, self.comm, isinstance(optimizer.shard, Replica))
        self._was_x64 = jax.enable_x64.value
        self.cores, self._staged = self.calls.cores, {}  # type: ignore[var-annotated]
        numbers = optimizer.evaluations_a_generation * self.problem.n_variables
        self._is_small = max(numbers, optimizer.settings.population**2 // 8) <= _MOST_QUICK_NUMBERS
        # The programs read neither number, so all budgets may share them.
        with self._precision():
            self.optimizer = jax.device_put(
                optimizer.replace(
                    problem=StandIn(self.problem), generations=0, spent=0, trial_evaluations=0
                )
            )

    def initial_state(self, key: np.ndarray) -> State:
        problem = self.optimizer.problem.replace(starts=self.problem.starts)
        return self._call(Optimizer.init, self.optimizer.replace(problem=problem), key)

    def placed(self, state: State) -> State:
        """A checkpoint may hold an external function's values in float32."""
        dtype = self.problem.lower.dtype
        return jax.tree.map(lambda a: np.asarray(a, dtype) if a.dtype.kind == "f" else a, state)

    def advanced(
        self, keys: list[np.ndarray], states: list[State], generations: int
    ) -> list[State]:
        for _ in range(generations):
            states = [
                self._call(next_state, self.optimizer, *run)
                for run in zip(keys, states, strict=True)
            ]
        return states

    def _precision(self) -> AbstractContextManager[Any]:
        return jax.enable_x64(True) if self.problem.external else nullcontext()

    def _call(self, function: Callable[..., State], *arguments: Any) -> State:
        with self._precision():
            if function not in self._staged:
                self._staged[function] = self._compiled(function, arguments)
            stages, structure = self._staged[function]
            return jax.tree.unflatten(structure, stages(self._answer, jax.tree.leaves(arguments)))

    def _compiled(self, function: Callable[..., State], arguments: Any) -> tuple[Staged, Any]:
        (leaves, structure), results = jax.tree.flatten(arguments), []

        def flat(*leaves: Any) -> list[Any]:
            found, shape = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
            results.append(shape)
            return found

        def make() -> tuple[Any, list[Any]]:
            stages = staged(
                flat, leaves, backend.options(quick=self._is_small, stages=self._is_small)
            )
            return (stages._replace(programs=[]), results[0]), stages.programs

        if self.comm.size > 1:  # the programs hold this process's communicator
            # Each rank has files of its own in JAX's cache, which a single process never reads.
            flat.__name__ = f"rank_{self.comm.rank}"
            with cache.ranks_own(self.comm.size, self.comm.lasting):
                (stages, shape), compiled = make()
        else:
            facts = function.__name__, programs.described(arguments)
            (stages, shape), compiled = programs.kept(facts, list(leaves[0].devices()), make)
        return stages._replace(programs=compiled), shape

    def _answer(self, method: str, rows: list[np.ndarray]) -> list[Any]:
        noise = None if self.problem.noise is None else rows.pop()
        if method != "evaluate":
            return jax.tree.leaves(
                self.calls.call(_move if method == "move" else gradient, rows, noise)
            )
        with jax.enable_x64(self._was_x64):  # for whatever JAX the function uses itself
            return list(self.calls.evaluate(rows[0], noise))
