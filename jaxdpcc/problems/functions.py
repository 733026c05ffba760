"""A problem that is given by a user's own functions."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxdpcc.core.arrays import map_blocks
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.batching import SAMPLE_ROWS, Batching
from jaxdpcc.problems.bounds import Box, positions
from jaxdpcc.problems.external import ExternalFunction
from jaxdpcc.problems.interface import BaseProblem, Energy
from jaxdpcc.problems.user_functions import Function, UserFunctions

Choice = bool | Sequence[bool] | Sequence[int]


class Problem(BaseProblem):
    """A problem given as a JAX function from one solution to its objectives.

    Args:
        function: maps a vector of variables to the objectives, or to a dictionary of
            `objectives`, `violation` and `equality`.
        lower, upper: the bounds. One of them may be a single number.
        violation: maps the vector to one or more numbers; positive ones are violations.
        equality: maps it to numbers that must be 0, to within `tolerance`.
        repair: maps it to the solution that is scored and returned in its place.
        integer: the variables that are whole: True, a truth value for each, or their indices.
        maximize: likewise, the objectives to maximise. The others are minimised.
        external: whether the functions are outside JAX. They then get a NumPy array with a row
            for each solution, and return one.
        n_objectives: saves an external function the one call that would find it out.
        reference_point: the corner against which hypervolume is taken.
        blocks: a label for each variable; equal labels mark variables that belong together.
        moves: JAX functions `(x, draws) -> x` that change a solution in a way that suits the
            problem. `draws` holds eight uniform random numbers in (0, 1).
        batch: how many solutions are evaluated at once; by default what suits the device.
    """

    def __init__(
        self,
        function: Function,
        lower: ArrayLike | Sequence[float],
        upper: ArrayLike | Sequence[float],
        *,
        violation: Function | None = None,
        equality: Function | None = None,
        tolerance: float = 1e-4,
        repair: Function | None = None,
        integer: Choice = False,
        maximize: Choice = False,
        external: bool = False,
        n_objectives: int | None = None,
        reference_point: Sequence[float] | None = None,
        blocks: Sequence[int] | None = None,
        moves: Sequence[Callable[[Array, Array], Array]] = (),
        batch: int | None = None,
    ) -> None:
        if batch is not None and batch < 1:
            raise InputError(f"batch is {batch}. Give 1 or more.")
        if not 0 <= tolerance < np.inf:
            raise InputError(f"tolerance is {tolerance}. Give a small number of 0 or more.")
        box = self._box = Box.of(lower, upper, integer, decodes=bool(repair))
        self.lower, self.upper = jax.device_put((box.lower, box.upper))
        self.integer = jax.device_put(box.whole) if box.whole.any() else None
        self._functions = UserFunctions(function, violation, equality, repair, float(tolerance))
        self._external, self.external = (
            ExternalFunction(self._functions, box, batch) if external else None,
            external,
        )
        self._batching, self._moves = Batching(batch), tuple(moves)
        self.move_names = tuple(getattr(move, "__name__", "move") for move in moves)
        self.n_objectives = self._count_objectives(n_objectives)
        self.maximized = positions(maximize, self.n_objectives, "maximize", "objectives")
        if reference_point is not None:
            self.reference_point = checked_reference(reference_point, self)
        if blocks is not None:
            self.blocks = tuple(int(label) for label in blocks)
            if len(self.blocks) != self.n_variables:
                raise InputError(
                    f"blocks has {len(self.blocks)} labels. Give one for each of the "
                    f"{self.n_variables} variables."
                )

    def _count_objectives(self, given: int | None) -> int:
        if self._external and not given:
            self.start_evaluations = 1
            found = self._external.fitness(self._box.sample()[0][:1]).shape[1] - 1
        elif self._external and given:
            found = given
        else:
            try:
                found = len(jax.eval_shape(self._unsigned, self.lower).objectives)
            except jax.errors.JAXTypeError as error:
                raise InputError(
                    f"JAX cannot trace the problem's function ({str(error).splitlines()[0]}). Use "
                    "jax.numpy in place of numpy and math, and jnp.where in place of `if`; or "
                    "set external, and take a batch of solutions."
                ) from error
        if found < 1 or given not in (None, found):
            raise InputError(
                f"The function returns {found} objectives. It must return {given or 'one or more'}."
            )
        return found

    def _unsigned(self, x: Array) -> Fitness:
        with _full_precision():
            return self._functions.fitness(jnp, self._functions.decoded(jnp, x, self._box))

    def _evaluate_one(self, x: Array) -> Fitness:
        objectives, violation = self._unsigned(x)
        return Fitness(self.signed(objectives), violation)

    def _move_one(self, x: Array, kind: Array, draws: Array) -> Array:
        with _full_precision():
            return jnp.stack([move(x, draws) for move in self._moves]).astype(x.dtype)[kind]

    def evaluate(self, x: Array) -> Fitness:
        if self._external:
            objectives, violation = self._external.evaluate(
                jnp.asarray(x, self.lower.dtype), self.n_objectives
            )
            return Fitness(self.signed(objectives), violation)
        return self._batching.map(self._evaluate_one, (x,), self._box.sample()[:1])

    def gradient(self, energy: Energy, x: Array, scalarizations: Array) -> tuple[Fitness, Array]:
        def scalar(x: Array, scalarization: Array) -> tuple[Array, Fitness]:
            return energy(scalarization, fitness := self._evaluate_one(x)), fitness

        def with_gradient(x: Array, scalarization: Array) -> tuple[Fitness, Array]:
            with _full_precision():
                return jax.grad(scalar, has_aux=True)(x, scalarization)[::-1]

        sample = self._box.sample()[0], np.ones((SAMPLE_ROWS, scalarizations.shape[1]), x.dtype)
        return self._batching.map(with_gradient, (x, scalarizations), sample)

    def move(self, x: Array, kind: Array, draws: Array) -> Array:
        return self._batching.map(
            self._move_one, (x, kind, draws), self._box.sample(len(self._moves))
        )

    def decoded(self, x: np.ndarray) -> np.ndarray:
        if self._external:
            return self._external.decoded(x).astype(x.dtype) if len(x) else x
        if len(x) and self._box.digest:
            # Few lengths make for few programs.
            padded = np.resize(x, (max(1 << (len(x) - 1).bit_length(), 256), x.shape[1]))
            x = np.asarray(_decode_all(self._functions, self._box, padded))[: len(x)]
        return np.clip(x, *self._box.inner)

    def raise_failure(self) -> None:
        if self._external:
            self._external.raise_failure()

    def for_runs(self, runs: int) -> Self:
        return self.replace(_batching=replace(self._batching, runs=runs))

    def for_ranks(self, ranks: int) -> Self:
        return self.replace(_batching=replace(self._batching, shares=ranks > 1))

    def with_batch(self, batch: int) -> Self:
        host = self._external and ExternalFunction(self._functions, self._box, batch)
        return self.replace(_batching=Batching(batch), _external=host)


@partial(compiled, static_argnums=(0, 1))
def _decode_all(functions: UserFunctions, box: Box, x: Array) -> Array:
    with _full_precision():
        return map_blocks(jax.vmap(lambda row: functions.decoded(jnp, row, box)), x, 8)


def _full_precision() -> Any:
    """Unless told otherwise, a GPU multiplies float32 matrices to about three digits."""
    return jax.default_matmul_precision(jax.default_matmul_precision.value or "highest")


def checked_reference(point: Sequence[float], problem: BaseProblem) -> tuple[float, ...]:
    """For the values that are minimised."""
    if len(point) != problem.n_objectives or not np.isfinite(point).all():
        raise InputError(
            f"reference_point is {list(point)}. Give {problem.n_objectives} finite numbers, one "
            "for "
            "each objective."
        )
    return tuple(problem.signed(np.array(point, float)).tolist())
