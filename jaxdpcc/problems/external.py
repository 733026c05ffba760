"""A problem whose functions are outside JAX. They get float64 arrays, a batch at a time."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core import digests
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.bounds import Box
from jaxdpcc.problems.functions import INDEX_REMEDY, UserProblem
from jaxdpcc.problems.user_functions import UserFunctions, side_by_side

# A callback's larger arguments are copied by another thread, and on one core there is none.
_ARGUMENT_BYTES = 1 << 16
# A list may be as long as so small a batch by chance.
_SMALL_BATCH = 64


@dataclass
class ListReader:
    """A list has an entry for each objective or constraint, or else for each solution. Where it
    could be either, it is read as that part's earlier lists were."""

    by_solution: dict[str, bool] = field(default_factory=dict)

    def read(self, x: np.ndarray, value: Any, name: str) -> np.ndarray:
        if not isinstance(value, list | tuple) or not value:
            return side_by_side(np, x, value, name)
        readings = {}
        with suppress(ValueError, TypeError):
            if len(value) == len(x):
                readings[True] = np.array(value, float).reshape(len(x), -1)
        with suppress(InputError) if readings else nullcontext():
            readings[False] = side_by_side(np, x, value, name)
        if len(readings) == 1:
            self.by_solution[name] = True in readings
        elif len(x) > 1 and name not in self.by_solution:
            raise InputError(
                f"For {len(x)} solutions, the {name} came as a list of {len(x)} entries with "
                f"{len(x)} numbers each. Return an array with a row for each solution."
            )
        return readings[self.by_solution.get(name, False)]


@dataclass(eq=False)
class _Calls:
    """What has been learnt from the functions so far."""

    args: tuple[Any, ...]
    lists: ListReader = field(default_factory=ListReader)
    begun: bool = False
    # An exception cannot cross compiled code. It waits here, and nothing more is called meanwhile.
    failures: list[BaseException] = field(default_factory=list)
    # The digest and the values of the point that counted the objectives, if one did.
    first: tuple[list[bytes], np.ndarray] | None = None


class ExternalProblem(UserProblem):
    """Its bounds are float64, and so is a search of it, but for one inside the user's own `jit`."""

    external = True

    def __init__(
        self,
        functions: UserFunctions,
        box: Box,
        args: tuple[Any, ...],
        noisy: bool,
        moves: tuple[Callable[[Any, Array], Any], ...],
        batch: int | None,
        n_objectives: int | None,
    ) -> None:
        super().__init__(functions, box, noisy, moves, batch)
        self.lower, self.upper = np.array([box.lower, box.upper], float)
        self.calls, self.n_objectives = _Calls(args), n_objectives or 0
        if not n_objectives:
            point = self.decoded(box.sample()[0][:1].astype(float))
            self.calls.first = digests.of_rows(point, self.salt), self._called(point)
            self.n_objectives, self.start_evaluations = self.calls.first[1].shape[1] - 1, 1

    def in_jax(self) -> Self:
        """With bounds of JAX's own precision."""
        return self.replace(lower=jnp.asarray(self._box.lower), upper=jnp.asarray(self._box.upper))

    def decoded(self, x: np.ndarray) -> np.ndarray:
        within = np.clip(x, *self._box.inner).astype(float)
        if not len(x):
            return x
        return self._functions.decoded(np, within, self._box, self.calls.args).astype(x.dtype)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return rows of objectives, with their own signs, and the violation of decoded points."""
        found = [np.empty((0, self.n_objectives + 1))]
        while len(points):
            size = min(self._batching.batch or len(points), len(points))
            # A first call with one solution shows which way round a list is meant.
            size = size if self.calls.begun or size > _SMALL_BATCH else 1
            found.append(self._called(points[:size]))
            points = points[size:]
        return np.concatenate(found)

    def _scores(self, x: np.ndarray) -> Fitness:
        values: Any = self.values(self.decoded(np.asarray(x, float)))
        return Fitness(self.signed(values[:, :-1]), values[:, -1])

    def evaluate(self, x: Array) -> Fitness:
        x = jnp.asarray(x, jnp.result_type(float))
        if not isinstance(x, jax.core.Tracer) and not isinstance(self.noise, jax.core.Tracer):
            return Fitness(*(jnp.asarray(a, x.dtype) for a in self._scores(np.asarray(x))))
        size = _ARGUMENT_BYTES // x.dtype.itemsize
        pieces = jnp.split(x.ravel(), list(range(size, x.size, size)))
        shape = jax.ShapeDtypeStruct((len(x), self.n_objectives + 1), x.dtype)
        found = jax.pure_callback(
            partial(self._from_jax, shape), shape, self.noise, pieces, vmap_method="sequential"
        )
        return Fitness(found[:, :-1], found[:, -1])

    def raise_failure(self) -> None:
        if self.calls.failures:
            raise self.calls.failures.pop()

    def _from_jax(self, shape: Any, noise: Any, pieces: list[Any]) -> np.ndarray:
        found = np.full(shape.shape, np.nan, shape.dtype)
        try:
            if not self.calls.failures:
                x = np.concatenate(list(map(np.asarray, pieces))).reshape(len(found), -1)
                with np.errstate(over="ignore"):
                    found[:] = np.column_stack(self.replace(noise=noise)._scores(x))  # noqa: SLF001
        except BaseException as error:  # whatever the user's code raises is theirs to see
            self.calls.failures.append(error)
        return found

    def _called(self, points: np.ndarray) -> np.ndarray:
        keys = None
        if self.noise is not None:
            words = np.frombuffer(b"".join(digests.of_rows(points, self.salt)), "<u4")
            keys = words.reshape(len(points), -1)[:, :2].copy()
        read, self.calls.begun = partial(self.calls.lists.read, points), True
        try:
            found = self._functions.fitness(np, read, points, keys, self.calls.args)
        except IndexError as error:
            if "integer" in str(error):
                error.add_note(INDEX_REMEDY)
            raise
        if (count := found.objectives.shape[1]) < 1 or self.n_objectives not in (0, count):
            raise InputError(
                f"The function returns {count} objectives, and must return "
                f"{self.n_objectives or 'one or more'}. Return an array with a row for each "
                "solution."
            )
        return np.column_stack(found)
