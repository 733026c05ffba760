"""A problem that is given by a user's own functions."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import map_blocks
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.batching import SAMPLE_ROWS, Batching
from jaxdpcc.problems.bounds import Box
from jaxdpcc.problems.external import ExternalFunction
from jaxdpcc.problems.interface import BaseProblem, Energy
from jaxdpcc.problems.user_functions import UserFunctions


class FunctionProblem(BaseProblem):
    def __init__(
        self,
        functions: UserFunctions,
        box: Box,
        external: bool,
        n_objectives: int | None,
        moves: tuple[Callable[[Array, Array], Array], ...],
        batch: int | None,
    ) -> None:
        self.lower, self.upper = jax.device_put((box.lower, box.upper))
        self.integer = jax.device_put(box.whole) if box.whole.any() else None
        self._functions, self._box, self.external = functions, box, external
        self._external = ExternalFunction(functions, box, batch) if external else None
        self._batching, self._moves = Batching(batch), moves
        self.move_names = tuple(getattr(move, "__name__", "move") for move in moves)
        self.n_objectives = self._count_objectives(n_objectives)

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
            "for each objective."
        )
    return tuple(problem.signed(np.array(point, float)).tolist())
