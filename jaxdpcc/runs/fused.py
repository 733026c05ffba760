"""An optimiser and its problem as one program, which runs any number of generations."""

from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.fitting import working_bytes
from jaxdpcc.algorithms.optimizer import Optimizer, first_problem, first_solutions, first_state
from jaxdpcc.core import backend
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.state import State
from jaxdpcc.parallel import cores
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.runs import cache, programs

# What the cores' copies of a state may take together.
_COPIES_BYTES = 1 << 30


@partial(compiled, donate_argnums=2, static_argnums=4)
def advance(
    optimizer: Optimizer, key: Array, state: State, generations: Array, n_cores: int = 1
) -> State:
    """One program serves any number of generations."""

    def loop(optimizer: Optimizer, key: Array, state: State, generations: Array) -> State:
        return lax.fori_loop(
            jnp.int32(0), generations, lambda _, s: optimizer.step(key, s)[0], state
        )

    return cores.on_cores(loop, n_cores, optimizer, key, state, generations)


def step_together(optimizer: Optimizer, keys: Array, states: State) -> State:
    """One generation of several runs. They share its number, so branches on it stay branches."""
    shared = optimizer.replace(problem=optimizer.problem.for_runs(len(keys)))
    axes: Any = (None, 0, 0)
    step = jax.vmap(lambda key, state: shared.step(key, state)[0], (0, State(*axes)), State(*axes))
    return step(keys, states)


@partial(compiled, static_argnums=4)
def _advance_together(
    optimizer: Optimizer, keys: Array, states: list[State], generations: Array, n_cores: int
) -> list[State]:
    return cores.on_cores(_loop_together, n_cores, optimizer, keys, states, generations)


def _loop_together(
    optimizer: Optimizer, keys: Array, states: list[State], generations: Array
) -> list[State]:
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *states)
    stacked = stacked._replace(generation=states[0].generation)
    generation, *rest = lax.fori_loop(
        jnp.int32(0), generations, lambda _, s: step_together(optimizer, keys, s), stacked
    )
    return [State(generation, *jax.tree.map(itemgetter(k), rest)) for k in range(len(states))]


_first_solutions, _first_state = compiled(first_solutions), compiled(first_state)


def seed_key(seed: int) -> np.ndarray:
    """The raw form of `jax.random.key(seed)`, whatever JAX's default generator is."""
    return np.array([0, seed], np.uint32)


def initial_state(optimizer: Optimizer, key: np.ndarray) -> State:
    """`optimizer.init`, by way of the evaluator that the analysis has already compiled."""
    with cache.ranks_own(optimizer.shard.comm.size):
        x = _first_solutions(optimizer, key)
    problem = first_problem(optimizer, key)
    points, memory_mb = np.asarray(x).__getitem__, optimizer.settings.memory_mb
    fitness = evaluate_rows(problem, points, len(x), optimizer.shard.sharing(problem), memory_mb)
    with cache.ranks_own(optimizer.shard.comm.size):
        return _first_state(optimizer, key, x, fitness)


class Fused:
    def __init__(self, optimizer: Optimizer, state: State) -> None:
        self.cores = cores.available()
        if optimizer.shard.comm.size > 1:
            self.cores = 1
        elif not backend.current().wide:  # each GPU has a memory of its own
            self.cores = min(self.cores, max(_COPIES_BYTES // working_bytes(state), 1))
        self.optimizer = cores.placed(optimizer, self.cores)

    def placed(self, state: State) -> State:
        return cores.placed(state, self.cores, writable=True)

    def advanced(
        self, keys: list[np.ndarray], states: list[State], generations: int
    ) -> list[State]:
        """The states of one or more seeds, so many generations later."""
        optimizer, comm, number = self.optimizer, self.optimizer.shard.comm, np.int32(generations)
        if len(states) > 1:
            return _advance_together(optimizer, np.stack(keys), states, number, self.cores)
        if comm.size == 1 and optimizer.problem.self_contained:  # a user's code may change
            # The step does not read these two, so all budgets may share a program.
            return [self._kept(optimizer.replace(generations=0, spent=0), *keys, *states, number)]
        with cache.ranks_own(comm.size, comm.lasting):
            return [advance(optimizer, *keys, *states, number, self.cores)]

    def _kept(self, *arguments: Any) -> State:
        (leaves, structure), state = jax.tree.flatten(arguments), arguments[2]

        def flat(*leaves: Any) -> list[Any]:
            given = jax.tree.unflatten(structure, leaves)
            return jax.tree.leaves(advance.__wrapped__(*given, self.cores))  # type: ignore[attr-defined]

        def make() -> tuple[None, list[Any]]:
            return None, [jax.jit(flat).lower(*leaves).compile(backend.options())]

        devices = sorted(state.generation.devices(), key=lambda device: device.id)
        _, (program,) = programs.kept((programs.described(arguments), self.cores), devices, make)
        return jax.tree.unflatten(jax.tree.structure(state), program(*leaves))
