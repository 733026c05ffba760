"""The first way to run an algorithm: compiled with its problem, for any number of generations."""

from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.algorithm import Algorithm, Branch, Now, Steps, Turn
from jaxdpcc.compiling import programs
from jaxdpcc.core import backend
from jaxdpcc.core.state import State
from jaxdpcc.evaluation.questions import Asking
from jaxdpcc.parallel import cores
from jaxdpcc.problems.interface import BaseProblem

# What the cores' copies of a state may take together.
_COPIES_BYTES = 1 << 30


def first_state(algorithm: Algorithm, problem: BaseProblem, key: Array) -> State:
    now, known = (
        Now.of(key, jnp.int32(0), jnp.int32(1)),
        algorithm.known_solutions(key, problem.starts),
    )
    problem = problem.with_noise(now.stream.named("noise"))
    return algorithm.left(_played(algorithm.beginning, algorithm, problem, now, known))


def next_state(
    algorithm: Algorithm, problem: BaseProblem, horizon: Array, key: Array, state: State
) -> State:
    now = Now.of(key, state.generation + 1, horizon)
    problem = problem.with_noise(now.stream.named("noise"))
    state = _played(algorithm.generation, algorithm, problem, now, algorithm.entered(state))
    return algorithm.left(state)._replace(generation=now.number)


def next_states(
    algorithm: Algorithm, problem: BaseProblem, horizon: Array, keys: Array, states: State
) -> State:
    """Take several seeds at once. They share the generation, so branches on it stay branches."""
    axes: Any = (None, 0, 0)
    step = partial(next_state, algorithm, problem.for_runs(len(keys)), horizon)
    return jax.vmap(step, (0, State(*axes)), State(*axes))(keys, states)


def _played(steps: Steps, algorithm: Algorithm, problem: BaseProblem, now: Now, held: Any) -> Any:
    def take(turn: Turn, repeat: Any, held: Any) -> Any:
        question, asked = turn.asked(algorithm, now._replace(repeat=repeat), held)
        return turn.told(algorithm, now._replace(repeat=repeat), asked, question.put_to(problem))

    for step in steps:
        match step:
            case Turn(times=1):
                held = take(step, jnp.int32(0), held)
            case Turn():
                held = lax.fori_loop(np.int32(0), np.int32(step.times), partial(take, step), held)
            case Branch():
                ways = [partial(_played, way, algorithm, problem, now, held) for way in step.ways]
                held = held, lax.switch(step.which(algorithm, now, held), ways)
            case _:
                held = step(algorithm, now, held)
    return held


def advance(
    n_cores: int, fixed: tuple[Any, ...], keys: Array, states: list[State], generations: Array
) -> list[State]:
    """`fixed` has the algorithm, the problem and the horizon."""

    def loop(fixed: Any, keys: Array, states: list[State], generations: Array) -> list[State]:
        repeated = partial(lax.fori_loop, jnp.int32(0), generations)
        algorithm, problem, horizon = fixed
        one, many = (partial(f, algorithm, problem, horizon) for f in (next_state, next_states))
        if len(states) == 1:
            return [repeated(lambda _, state: one(keys[0], state), states[0])]
        stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *states)
        stacked = stacked._replace(generation=states[0].generation)
        generation, *rest = repeated(lambda _, state: many(keys, state), stacked)
        return [State(generation, *jax.tree.map(itemgetter(k), rest)) for k in range(len(states))]

    return cores.on_cores(loop, n_cores, fixed, keys, states, generations)


_advance = programs.compiled(advance, static_argnums=(0,))


def working_bytes(state: State) -> int:
    """Estimate the most that a run holds beside its batches: copies of the state, and pairs."""
    violation = state.population.violation
    held = sum(array.nbytes for array in jax.tree.leaves(state))
    return int(6 * held + 16 * violation.size * violation.shape[-1])


class FusedLoop:
    def __init__(self, algorithm: Algorithm, problem: BaseProblem, state: State) -> None:
        self.cores = cores.available() if algorithm.shard.comm.size == 1 else 1
        if not backend.current().is_accelerator:  # each GPU has a memory of its own
            self.cores = min(self.cores, max(_COPIES_BYTES // working_bytes(state), 1))
        self._fixed = cores.placed((algorithm, problem.replace(starts=None)), self.cores)

    def advanced(
        self, keys: np.ndarray, states: list[State], generations: int, horizon: int
    ) -> Asking[list[State]]:
        """Return the states of one or more seeds, so many generations later. It asks nothing."""
        yield from ()
        fixed, states = (*self._fixed, np.int32(horizon)), cores.placed(states, self.cores)
        arguments = fixed, keys, states, np.int32(generations)
        if not self._fixed[1].self_contained:  # a user's function must be traced to be known
            return _advance(self.cores, *arguments)  # type: ignore[no-any-return]
        facts = self.cores, programs.described(arguments)
        program = programs.kept(partial(advance, self.cores), arguments, backend.options(), facts)
        return program(*arguments)  # type: ignore[no-any-return]
