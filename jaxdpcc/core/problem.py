"""What an optimiser may know of a problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jaxdpcc.core.batching import SAMPLE_ROWS, Batching
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.incremental import Incremental
from jaxdpcc.core.pytree import Node

# How many uniform random numbers a move receives.
MOVE_DRAWS = 8


class Fitness(NamedTuple):
    """Objectives to minimise, and a constraint violation that is 0 where feasible."""

    objectives: Float[Array, "*batch objectives"]
    violation: Float[Array, "*batch"]


class BaseProblem(Node):
    """Bounds and a batched `evaluate`; everything else is an optional offer to the optimiser.

    A solution's fitness must not depend on the batch that it is in, down to the last bit, or
    results would depend on the number of ranks.
    """

    arrays: ClassVar[tuple[str, ...]] = ("lower", "upper", "starts")
    lower: Float[Array, " variables"]
    upper: Float[Array, " variables"]
    n_objectives: int
    reference_point: tuple[float, ...] | None = None
    blocks: tuple[int, ...] | None = None  # for each variable, the block that it belongs to
    move_names: tuple[str, ...] = ()
    # Known solutions for the first population, the most wanted first, and what finding them cost.
    starts: Float[Array, "solutions variables"] | None = None
    start_evaluations: int = 0
    # For two objectives, a share that is missed and a price: the share that may be missed. The
    # cheapest solution within it matters most.
    goal: float | None = None
    can_refine: ClassVar[bool] = False
    self_contained: ClassVar[bool] = False  # whether it runs none of the user's code

    @property
    def n_variables(self) -> int:
        return self.lower.shape[0]

    def evaluate(self, x: Float[Array, "batch variables"]) -> Fitness:
        raise NotImplementedError

    def evaluate_near(
        self,
        x: Float[Array, "batch variables"],
        parents: Float[Array, "parents variables"],
        parent_of: Int[Array, " batch"],
    ) -> Fitness:
        """Exactly `evaluate(x)`, given the hint that `x` resembles `parents[parent_of]`."""
        return self.evaluate(x)

    def move(
        self,
        x: Float[Array, "batch variables"],
        kind: Int[Array, " batch"],
        draws: Float[Array, "batch draws"],
    ) -> Float[Array, "batch variables"]:
        """Apply to each solution the move with index `kind` in `move_names`."""
        raise NotImplementedError

    def refine(self, x: Float[Array, " variables"], steps: int) -> Float[Array, " variables"]:
        """Propose a better solution after `steps` gradient steps, if `can_refine`."""
        raise NotImplementedError

    def incremental(self) -> Incremental | None:
        """Scoring of one-block changes, if the problem has it."""
        return None

    def with_memory(self, memory_mb: int) -> Self:
        """The problem with its batches chunked to this much working memory, if it chunks them."""
        return self

    def for_runs(self, runs: int) -> Self:
        """The problem in a form that gives the same bits when vmapped over so many runs."""
        return self


@dataclass(frozen=True)
class _Box:
    """The bounds on the host. All boxes are equal, so that they do not key compiled programs."""

    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)

    def sample(self, n_moves: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some solutions, with a move and its draws for each."""
        random, dtype = np.random.default_rng(0), self.lower.dtype
        x = random.uniform(self.lower, self.upper, (SAMPLE_ROWS, len(self.lower)))
        draws = random.uniform(0.01, 0.99, (SAMPLE_ROWS, MOVE_DRAWS))
        return (
            x.astype(dtype),
            np.arange(SAMPLE_ROWS, dtype=np.int32) % n_moves,
            draws.astype(dtype),
        )


class Problem(BaseProblem):
    """A problem given as a JAX function from one solution to two or more objectives.

    Args:
        function: maps a vector of variables to the objectives, all to be minimised.
        lower, upper: the bounds. One of them may be a single number.
        violation: maps the vector to one or more numbers; positive ones are violations.
        reference_point: the corner against which hypervolume is taken.
        blocks: a label for each variable; equal labels mark variables that belong together.
        moves: functions `(x, draws) -> x` that change a solution in a way that suits the
            problem. `draws` holds eight uniform random numbers in (0, 1).
        batch: how many solutions are evaluated at once; by default what suits the device.
    """

    def __init__(
        self,
        function: Callable[[Array], Any],
        lower: ArrayLike | Sequence[float],
        upper: ArrayLike | Sequence[float],
        *,
        violation: Callable[[Array], Any] | None = None,
        reference_point: Sequence[float] | None = None,
        blocks: Sequence[int] | None = None,
        moves: Sequence[Callable[[Array, Array], Array]] = (),
        batch: int | None = None,
    ) -> None:
        self.lower, self.upper = _checked_bounds(lower, upper)
        self._function, self._violation, self._moves = function, violation, tuple(moves)
        self.move_names = tuple(getattr(move, "__name__", "move") for move in moves)
        if batch is not None and batch < 1:
            raise InputError(f"batch is {batch}. Give 1 or more.")
        self._batching, self._box = Batching(batch), _Box(*jax.device_get((self.lower, self.upper)))
        self.n_objectives = self._count_objectives()
        if reference_point is not None:
            self.reference_point = checked_reference(reference_point, self.n_objectives)
        if blocks is not None:
            self.blocks = tuple(int(label) for label in blocks)
            if len(self.blocks) != self.n_variables:
                raise InputError(
                    f"blocks has {len(self.blocks)} labels. Give one for each of the "
                    f"{self.n_variables} variables."
                )

    def _count_objectives(self) -> int:
        try:
            shape = jax.eval_shape(self._evaluate_one, self.lower).objectives.shape
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"JAX cannot trace the problem's function ({str(error).splitlines()[0]}). Use "
                "jax.numpy in place of numpy and math, and jnp.where in place of `if`."
            ) from error
        if len(shape) != 1 or shape[0] < 2:
            raise InputError(
                f"The function returns shape {shape}. It must take one solution and return a "
                "vector of two or more objectives."
            )
        return shape[0]

    def _evaluate_one(self, x: Array) -> Fitness:
        with _full_precision():
            excess = jnp.asarray(self._violation(x) if self._violation else 0, x.dtype)
            return Fitness(jnp.asarray(self._function(x), x.dtype), jnp.maximum(excess, 0).sum())

    def _move_one(self, x: Array, kind: Array, draws: Array) -> Array:
        with _full_precision():
            return jnp.stack([move(x, draws) for move in self._moves]).astype(x.dtype)[kind]

    def evaluate(self, x: Array) -> Fitness:
        return self._batching.map(self._evaluate_one, (x,), self._box.sample()[:1])

    def move(self, x: Array, kind: Array, draws: Array) -> Array:
        return self._batching.map(
            self._move_one, (x, kind, draws), self._box.sample(len(self._moves))
        )

    def for_runs(self, runs: int) -> Self:
        return self.replace(_batching=replace(self._batching, runs=runs))

    def with_batch(self, batch: int) -> Self:
        return self.replace(_batching=Batching(batch))


def _full_precision() -> Any:
    """Unless told otherwise, a GPU multiplies float32 matrices to about three digits."""
    return jax.default_matmul_precision(jax.default_matmul_precision.value or "highest")


def checked_reference(point: Sequence[float], n_objectives: int) -> tuple[float, ...]:
    if len(point) != n_objectives or not np.isfinite(point).all():
        raise InputError(
            f"reference_point is {list(point)}. Give {n_objectives} finite numbers, one for "
            "each objective."
        )
    return tuple(float(value) for value in point)


def _checked_bounds(lower: Any, upper: Any) -> tuple[Array, Array]:
    try:
        low, high = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
    except ValueError:
        raise InputError(
            f"lower has shape {np.shape(lower)} and upper {np.shape(upper)}. Give both one "
            "number for each variable."
        ) from None
    if low.ndim != 1 or not low.size:
        raise InputError("Give lower or upper as a vector with one number for each variable.")
    wrong = np.flatnonzero(~(np.isfinite(low) & np.isfinite(high) & (low <= high)))
    if wrong.size:
        raise InputError(
            f"Variable {wrong[0]} has the bounds {low[wrong[0]]} and {high[wrong[0]]}. Bounds "
            "must be finite, with lower at most upper."
        )
    dtype = jnp.result_type(float)
    return jax.device_put(low.astype(dtype)), jax.device_put(high.astype(dtype))
