"""The second way to run an algorithm: each `ask` and `tell` is a program, and the host loops.

Those programs depend only on shapes, so they serve other problems too. The questions are answered
from outside: by a function that is compiled apart, a simulator, the walkers, or a caller.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Branch, Now, Steps, Turn
from jaxdpcc.compiling import programs
from jaxdpcc.core.state import State
from jaxdpcc.evaluation.questions import Asking, Question, Scores, Swappable, WithNoise
from jaxdpcc.problems.interface import BaseProblem

_ZERO = np.int32(0)


class HostLoop:
    def __init__(
        self,
        algorithm: Algorithm,
        problem: BaseProblem,
        options: dict[str, Any],
        swaps: bool = False,
    ) -> None:
        """With `swaps`, the answers come in their own time, and may be for other points."""
        self._swaps, self._programs = swaps, list[programs.Program]()
        self.algorithm, self.problem, self._options = algorithm, problem, options
        self._generations: dict[int, Steps] = {}  # compiled, by the number of seeds
        with problem.precision():
            self._placed = jax.device_put(algorithm)
        self._leaves = jax.tree.leaves(self._placed)  # which spares each call the flattening

    def first_state(self, key: np.ndarray, goes_on: bool) -> Asking[State]:
        """If the run `goes_on` in this loop, its generation is compiled meanwhile."""
        known = self.algorithm.known_solutions(key, self.problem.starts)
        steps, shapes = self._compiled("beginning", known, 1)
        if goes_on:
            self._generations[1] = self._compiled("generation", shapes, 1)[0]
        for program in self._programs if self._swaps else ():  # or it would keep workers waiting
            program.wait()
        return self.algorithm.left((yield from self._played(steps, (key, _ZERO, _ZERO), known)))

    def advanced(
        self, keys: np.ndarray, states: list[State], generations: int, horizon: int
    ) -> Asking[list[State]]:
        """Return the states of one or more seeds, so many generations later."""
        if len(states) > 1 and not self.problem.walkers:  # only walkers gain by sharing a launch
            found = []
            for key, state in zip(keys, states, strict=True):
                found += yield from self.advanced(key[None], [state], generations, horizon)
            return found
        seeds, done, held = (
            len(states),
            int(states[0].generation),
            list(map(self.algorithm.entered, states)),
        )
        state = held[0] if seeds == 1 else jax.tree.map(lambda *parts: np.stack(parts), *held)
        if seeds not in self._generations:
            self._generations[seeds] = self._compiled("generation", state, seeds)[0]
        key, shape = jax.device_put(keys[0] if seeds == 1 else keys), np.shape(state.generation)
        for number in np.arange(done + 1, done + generations + 1, dtype=np.int32):
            state = yield from self._played(
                self._generations[seeds], (key, number, np.int32(horizon)), state
            )
            state = state._replace(generation=np.full(shape, number))
        if seeds == 1:
            return [self.algorithm.left(state)]
        state = jax.device_get(state)
        return [self.algorithm.left(jax.tree.map(lambda a, k=k: a[k], state)) for k in range(seeds)]

    def _played(self, steps: Steps, clock: tuple[Any, ...], held: Any) -> Asking[Any]:
        """`clock` has the key, the generation's number and the horizon."""

        def call(program: Callable[..., Any], *given: Any, repeat: int = 0) -> Any:
            with self.problem.precision():
                return program(self._leaves, *clock, np.int32(repeat), *given)

        for step in steps:
            match step:
                case Turn():
                    for repeat in range(step.times):
                        question, held = call(step.ask, held, repeat=repeat)
                        held, answer = yield from self._answered(question, held, clock)
                        held = call(step.tell, held, answer, repeat=repeat)
                case Branch():
                    way = step.ways[int(call(step.which, held))]
                    held = held, (yield from self._played(way, clock, held))
                case _:
                    held = call(step, held)
        return held

    def _answered(
        self, question: Any, held: Any, clock: tuple[Any, ...]
    ) -> Asking[tuple[Any, Any]]:
        """Return what is held, and the answer. An algorithm that holds the very array that it has
        asked about learns the points from that, so other points can take their place in it."""
        x = question.x if self._swaps and isinstance(question, Scores) else None
        may_swap = x is not None and any(leaf is x for leaf in jax.tree.leaves(held))
        question = Swappable(question) if may_swap else question
        is_noisy = self.problem.noise is not None
        answer = yield WithNoise(question, _noise(*clock[:2])) if is_noisy else question
        if not may_swap:
            return held, answer
        swapped = np.array(x)
        for row, point in answer[1].items():
            swapped[row] = point
        return jax.tree.map(lambda leaf: swapped if leaf is x else leaf, held), answer[0]

    def _compiled(self, name: str, held: Any, seeds: int) -> tuple[Steps, Any]:
        """Return these steps with programs for their functions, and the shapes of their result."""

        def program(function: Callable[..., Any], place: Any, *given: Any) -> programs.Program:
            staged = (
                partial(_at_time, function) if seeds == 1 else partial(_for_seeds, function, seeds)
            )
            self._programs.append(
                programs.kept(staged, (*fixed, *given), self._options, facts, place)
            )
            return self._programs[-1]

        def compile_all(steps: Steps, held: Any, *within: Any) -> tuple[Steps, Any]:
            ready: list[Any] = []
            for k, step in enumerate(steps):
                match step:
                    case Turn():
                        ask = program(step.asked, (*within, k, "ask"), held)
                        question, asked = ask.results
                        answer = question.answer_like(self.problem.n_objectives)
                        tell = program(step.told, (*within, k, "tell"), asked, answer)
                        ready.append(Turn(ask, tell, step.times))
                        held = tell.results
                    case Branch():
                        which = program(step.which, (*within, k), held)
                        ways = [
                            compile_all(way, held, *within, k, n) for n, way in enumerate(step.ways)
                        ]
                        ready.append(Branch(which, [way for way, _ in ways]))
                        held = held, ways[0][1]
                    case _:
                        ready.append(program(step, (*within, k), held))
                        held = ready[-1].results
            return ready, held

        with self.problem.precision():
            key = np.zeros(2 if seeds == 1 else (seeds, 2), np.uint32)
            fixed, held = jax.tree.map(_shape, ((self._placed, key, _ZERO, _ZERO, _ZERO), held))
            facts = programs.described((fixed, held))
            return compile_all(getattr(self.algorithm, name), held, name)


def _shape(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, jax.dtypes.canonicalize_dtype(array.dtype))


def _at_time(function: Callable[..., Any], algorithm: Algorithm, key: Array, *given: Any) -> Any:
    return function(algorithm, Now.of(key, *given[:3]), *given[3:])


def _for_seeds(
    function: Callable[..., Any], seeds: int, algorithm: Algorithm, keys: Array, *given: Any
) -> Any:
    """A question and its answer have the rows of one seed after another's."""
    clock, held, answer = given[:3], given[3], given[4:]
    answer = jax.tree.map(lambda a: a.reshape(seeds, -1, *a.shape[1:]), answer)
    found = jax.vmap(lambda key, *own: _at_time(function, algorithm, key, *clock, *own))(
        keys, held, *answer
    )
    if not isinstance(found[0], Question):
        return found
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), found[0]), found[1]


@programs.compiled
def _noise(key: Array, number: Array) -> Array:
    return jnp.stack(Now.of(key, number, 0).stream.named("noise"))
