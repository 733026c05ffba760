"""A problem whose functions are outside JAX. They get float64 arrays, a batch at a time, or one
solution at a time if the variables have names."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core import digests
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.messages import RunWarning, warn
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.bounds import Box
from jaxdpcc.problems.calls import Call, performed
from jaxdpcc.problems.functions import INDEX_REMEDY, SCALE_POINTS, UserProblem
from jaxdpcc.problems.user_functions import (
    USUAL_TOLERANCE,
    UserFunctions,
    flattened,
    side_by_side,
    tolerances,
)
from jaxdpcc.problems.variables import Permutation, Variables

# A callback's larger arguments are copied by another thread, and on one core there is none.
_ARGUMENT_BYTES = 1 << 16
# A list may be as long as so small a batch by chance.
_SMALL_BATCH = 64
# So many points are tried for the call that counts the objectives.
_FIRST_TRIES = 3
# NumPy says these things to a function that takes a batch for one solution.
_SIGNS_OF_ONE = ("for axis 0 with size", "to unpack", "to Python scalar", "truth value of an")
_TAKES_ROWS = (
    "An external function gets many solutions at once, as an array with a row for each, so write "
    "x[:, 0] for x[0]. To get one solution at a time, name the variables, with variables={...}."
)


class Scored(NamedTuple):
    """What one call has found, for each of its solutions."""

    values: np.ndarray  # the objectives with their own signs, and the violation
    outputs: list[dict[str, Any]] | None = None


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
                readings[True] = np.array([flattened(own, name) for own in value], float)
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
class _Learnt:
    """What has been learnt from the functions so far."""

    lists: ListReader = field(default_factory=ListReader)
    begun: bool = False
    has_worked: bool = False
    # An exception cannot cross compiled code. It waits here, and nothing more is called meanwhile.
    failures: list[BaseException] = field(default_factory=list)
    # The points that were scored as the problem was made, each with what it gave.
    first: list[tuple[np.ndarray, Scored]] = field(default_factory=list)
    # The first values of equalities whose scale is not known.
    equalities: list[np.ndarray] = field(default_factory=list)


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
        super().__init__(functions, box, args, noisy, moves, batch)
        self.lower, self.upper = np.array([box.lower, box.upper])
        self.learnt, self.n_objectives = _Learnt(), n_objectives or 0
        points = self.rounded(box.sample()[0])
        counted = [] if n_objectives else self._count_objectives(points)
        if functions.tolerance is None:
            self._scale_equalities(points, counted)
        for x, returned in counted:
            self.learnt.first.append((x, self.read(x, returned)))
        self.start_evaluations = len(self.learnt.first)

    def in_jax(self) -> Self:
        """With bounds of JAX's own precision, if that resolves them."""
        box = Box.of(self.lower, self.upper, self._box.whole, False)
        return self.replace(lower=jnp.asarray(box.lower), upper=jnp.asarray(box.upper))

    def code(self) -> dict[str, Any]:
        functions = self._functions
        named = {n: getattr(functions, n) for n in ("function", "violation", "equality", "repair")}
        return named | {"args": self._args.value, "moves": self._moves}

    def decoded(self, x: np.ndarray) -> np.ndarray:
        if not len(x):
            return x
        within = self.rounded(x.astype(float))
        if self._functions.repair:
            repaired = partial(self._functions.repaired, np, box=self._box, args=self._args.value)
            if isinstance(self.tree, Variables):
                within = np.array([repaired(one, within[0]) for one in self.tree.solutions(within)])
            else:
                within = repaired(self._functions.shown(within), within)
        return within.astype(x.dtype)

    def calls(self, points: np.ndarray, batch: int = 0) -> Iterator[tuple[slice, list[Call]]]:
        """Yield runs of these decoded points, each with the calls that score it. `batch` is their
        length if the user has set none."""
        functions, args, keys = self._functions, self._args.value, self._keys(points)
        if isinstance(self.tree, Variables):
            orders = [n for n, kind in self.tree.kinds.items() if isinstance(kind, Permutation)]
            for at, solution in enumerate(self.tree.solutions(points)):
                show = partial(_fresh, solution, orders) if orders else solution.copy
                yield (
                    slice(at, at + 1),
                    functions.calls(show, None if keys is None else keys[at], args),
                )
            return
        at = 0
        while at < len(points):
            size = min(self._batching.batch or batch or len(points), len(points) - at)
            # A first call with one solution shows which way round a list is meant.
            rows = slice(at, at := at + (size if self.learnt.begun or size > _SMALL_BATCH else 1))
            self.learnt.begun = True
            show = partial(lambda x: functions.shown(x.copy()), points[rows])
            yield rows, functions.calls(show, None if keys is None else keys[rows], args)

    def called(self, calls: list[Call]) -> list[Any]:
        """Make these calls here."""
        try:
            return performed(calls)
        except (IndexError, ValueError, TypeError) as error:
            self.explain(error)
            raise

    def explain(self, error: BaseException) -> None:
        """Raise a remedy in place of the user's own error, if its cause is a usual one."""
        text = str(error)
        if isinstance(self.tree, Variables) or isinstance(error, InputError):
            return
        if isinstance(error, IndexError) and "integer" in text:
            error.add_note(INDEX_REMEDY)
        if not self.learnt.has_worked and any(sign in text for sign in _SIGNS_OF_ONE):
            raise InputError(f"The function failed ({one_line(error)}). {_TAKES_ROWS}") from error

    def read(self, points: np.ndarray, returned: list[Any]) -> Scored:
        """Make numbers of what the calls for these points returned."""
        objectives, violations, equalities, outputs = self._functions.parts(returned)
        if isinstance(self.tree, Variables) and not equalities:  # this is several times as quick
            # A NaN is not below 0, so it stays.
            excess = sum(v for v in flattened(violations, "violation") if not v < 0)
            values = np.array([[*flattened(objectives, "objectives"), excess]])
        else:
            numbers = self._numbers(points, returned)
            self._check_scale(numbers[2])
            values = np.column_stack(self._functions.fitness(np, *numbers))
        if (count := values.shape[1] - 1) < 1 or self.n_objectives != count:
            raise InputError(
                f"The function returns {count} objectives, and must return "
                f"{self.n_objectives or 'one or more'}. "
                + ("Correct it." if isinstance(self.tree, Variables) else _TAKES_ROWS)
            )
        self.learnt.has_worked = True
        if isinstance(outputs, Mapping) and isinstance(self.tree, Variables):
            return Scored(values, [dict(outputs)])
        return Scored(values, None if outputs is None else by_solution(outputs, len(points)))

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return rows of objectives, with their own signs, and the violation of decoded points."""
        found = (self.read(points[rows], self.called(c)).values for rows, c in self.calls(points))
        return np.concatenate([np.empty((0, self.n_objectives + 1)), *found])

    def evaluate(self, x: Array) -> Fitness:
        if not any(isinstance(a, jax.core.Tracer) for a in (x, self.noise)):
            return self._scores(np.asarray(x))
        x = jnp.asarray(x, jnp.result_type(float))
        size = _ARGUMENT_BYTES // x.dtype.itemsize
        pieces = jnp.split(x.ravel(), list(range(size, x.size, size)))
        shape = jax.ShapeDtypeStruct((len(x), self.n_objectives + 1), x.dtype)
        found = jax.pure_callback(
            partial(self._from_jax, shape), shape, self.noise, pieces, vmap_method="sequential"
        )
        return Fitness(found[:, :-1], found[:, -1])

    def raise_failure(self) -> None:
        if self.learnt.failures:
            raise self.learnt.failures.pop()

    def _scores(self, x: np.ndarray) -> Fitness:
        values: Any = self.values(self.decoded(np.asarray(x, float)))
        return Fitness(self.signed(values[:, :-1]), values[:, -1])

    def _from_jax(self, shape: Any, noise: Any, pieces: list[Any]) -> np.ndarray:
        found = np.full(shape.shape, np.nan, shape.dtype)
        try:
            if not self.learnt.failures:
                x = np.concatenate(list(map(np.asarray, pieces))).reshape(len(found), -1)
                with np.errstate(over="ignore"):
                    found[:] = np.column_stack(self.replace(noise=noise)._scores(x))  # noqa: SLF001
        except BaseException as error:  # whatever the user's code raises is theirs to see
            self.learnt.failures.append(error)
        return found

    def _keys(self, points: np.ndarray) -> np.ndarray | None:
        if self.noise is None or not len(points):
            return None
        words = np.frombuffer(b"".join(digests.of_rows(points, self.salt)), "<u4")
        return words.reshape(len(points), -1)[:, :2].copy()

    def _numbers(self, points: np.ndarray, returned: list[Any]) -> list[np.ndarray]:
        def of_one(value: Any, name: str) -> np.ndarray:
            return np.array([flattened(value, name)], float)

        is_one = isinstance(self.tree, Variables)
        read = of_one if is_one else partial(self.learnt.lists.read, points)
        return self._functions.numbers(np, read, returned)

    def _returned(self, point: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        x = self.decoded(point[None])
        return x, self.called(next(self.calls(x))[1])

    def _count_objectives(self, points: np.ndarray) -> list[tuple[np.ndarray, list[Any]]]:
        """A simulator may fail at some points, so a few are tried."""
        errors: list[Exception] = []
        for point in points[:_FIRST_TRIES]:
            try:
                x, returned = self._returned(point)
            except InputError:
                raise
            except Exception as error:  # the user's code may raise anything
                errors.append(error)
                continue
            self.n_objectives = self._numbers(x, returned)[0].shape[1]
            for bad, failure in zip(points, errors, strict=False):
                warn(RunWarning, f"A trial failed ({one_line(failure)}).")
                self.learnt.first.append((self.decoded(bad[None]), self.failed(1, failure)))
            return [(x, returned)]
        raise errors[0]

    def failed(self, rows: int, error: BaseException) -> Scored:
        values = np.full((rows, self.n_objectives + 1), np.nan)
        return Scored(values, [{"error": one_line(error)}] * rows)

    def _scale_equalities(self, points: np.ndarray, counted: list[Any]) -> None:
        """Equalities that come with the objectives cost evaluations, which join those `counted`.
        A repair may leave nothing of their scale to see."""
        functions, points = self._functions, points[-SCALE_POINTS:]
        if counted and len(functions.parts(counted[0][1])[2]) > bool(functions.equality):
            if functions.repair:
                self._functions = replace(functions, tolerance=USUAL_TOLERANCE)
                return
            counted += map(self._returned, points[1:])
            found = [self._numbers(x, returned)[2] for x, returned in counted]
        elif functions.equality:
            alone = self.replace(_functions=replace(functions, function=_nothing, violation=None))
            calls = alone.calls(points, 1)
            found = [alone._numbers(points[r], self.called(c))[2] for r, c in calls]  # noqa: SLF001
        else:
            return
        self._functions = replace(functions, tolerance=tolerances(np.concatenate(found)))

    def _check_scale(self, equalities: np.ndarray) -> None:
        """Refuse equalities of which nothing could be known before, if they need a tolerance."""
        tolerance, seen = self._functions.tolerance, self.learnt.equalities
        if isinstance(tolerance, tuple) and len(tolerance) != equalities.shape[1]:
            raise InputError("Equalities come from two functions. Set tolerance to suit them.")
        if tolerance is None and equalities.size and len(seen) < SCALE_POINTS:
            seen.extend(equalities[:SCALE_POINTS])
            is_enough = len(seen) >= SCALE_POINTS and not self._functions.repair
            if is_enough and np.min(tolerances(seen)) < USUAL_TOLERANCE / 10:
                seen.clear()
                raise InputError(
                    f"An equality is so small that the tolerance of {USUAL_TOLERANCE} would let "
                    "too much pass. Set tolerance, or leave out n_objectives to have it measured."
                )


def by_solution(outputs: Any, rows: int) -> list[dict[str, Any]]:
    """Turn a dictionary of columns into a dictionary for each row."""
    with suppress(AttributeError, TypeError, ValueError):
        columns = zip(range(rows), *outputs.values(), strict=True)
        return [dict(zip(outputs, row, strict=True)) for _, *row in columns]
    raise InputError("Give 'outputs' as a dictionary, with one value for each solution.")


def _fresh(solution: dict[str, Any], orders: list[str]) -> dict[str, Any]:
    return solution | {name: solution[name].copy() for name in orders}


def _nothing(*_: Any) -> list[Any]:
    return []
