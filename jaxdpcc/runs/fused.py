"""An optimiser's compiled programs: its first state, and any number of generations."""

from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.fitting import working_bytes
from jaxdpcc.algorithms.optimizer import Optimizer, first_solutions, first_state
from jaxdpcc.core import backend
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.state import State
from jaxdpcc.kernels import placement
from jaxdpcc.parallel import cores
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.runs import cache, programs

# What the cores' copies of a state may take together.
_COPIES_BYTES = 1 << 30


def _anneals(optimizer: Optimizer) -> bool:
    """Nearly all of a generation's time is then the kernel's, however the rest is compiled."""
    return bool(optimizer.settings.walk_steps)


@partial(compiled, quick=_anneals, donate_argnums=2, static_argnums=4)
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


@partial(compiled, quick=_anneals, static_argnums=4)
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


_first_solutions, _first_state = (
    compiled(f, quick=_anneals) for f in (first_solutions, first_state)
)


def seed_key(seed: int) -> np.ndarray:
    """The raw form of `jax.random.key(seed)`, whatever JAX's default generator is."""
    return np.array([0, seed], np.uint32)


def initial_state(optimizer: Optimizer, key: np.ndarray) -> State:
    """`optimizer.init`, by way of the evaluator that the analysis has already compiled."""
    with cache.ranks_own(optimizer.shard.comm.size):
        x = _first_solutions(optimizer, key)
    points = np.asarray(x).__getitem__
    fitness = evaluate_rows(
        optimizer.problem, points, len(x), optimizer.shard.team, optimizer.settings.memory_mb
    )
    with cache.ranks_own(optimizer.shard.comm.size):
        return _first_state(optimizer, key, x, fitness)


def _can_be_kept(optimizer: Optimizer) -> bool:
    """Not with the user's code, which may change, nor with a call back to the host."""
    problem = optimizer.problem
    on_host = _anneals(optimizer) and placement.on_host(problem.kernel_model.kernel)
    return problem.self_contained and not on_host


def usable_cores(optimizer: Optimizer, state: State) -> int:
    fitting = max(_COPIES_BYTES // working_bytes(state), 1)
    # Code outside JAX may not be safe to call from several threads.
    alone = optimizer.shard.comm.size == 1 and not optimizer.problem.external
    return min(cores.available(), fitting) if alone else 1


def advanced(
    optimizer: Optimizer,
    keys: list[np.ndarray],
    states: list[State],
    generations: int,
    n_cores: int,
) -> list[State]:
    """The states of one or more seeds, so many generations later."""
    comm, number = optimizer.shard.comm, np.int32(generations)
    if len(states) > 1:
        return _advance_together(optimizer, np.stack(keys), states, number, n_cores)
    if comm.size == 1 and _can_be_kept(optimizer) and cache.folder():
        # The step does not read these two, so all budgets may share a program.
        arguments = optimizer.replace(generations=0, spent=0), *keys, *states, number
        function = partial(advance.__wrapped__, n_cores=n_cores)  # type: ignore[attr-defined]
        options = backend.options(_anneals(optimizer))
        return [programs.call_kept(function, arguments, options, n_cores, *states)]
    with cache.ranks_own(comm.size, comm.lasting):
        return [advance(optimizer, *keys, *states, number, n_cores)]
