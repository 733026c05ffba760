"""What a problem is to the run that searches it."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxdpcc.core.population import Fitness
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.operators.discrete import Discrete
from jaxdpcc.problems.space import Space
from jaxdpcc.problems.trees import VariableTree
from jaxdpcc.problems.variables import Variables

# How many uniform random numbers a move receives.
MOVE_DRAWS = 8
# The working memory of a batch, unless the user sets another.
MEMORY_MB = 128


def signed(objectives: Any, maximized: tuple[int, ...]) -> Any:
    """The objectives with those that are maximised negated."""
    signs = np.where(np.isin(np.arange(objectives.shape[-1]), maximized), -1, 1)
    return objectives * signs.astype(objectives.dtype) + 0 if maximized else objectives


class BaseProblem(PyTreeNode):
    """Bounds and a batched `evaluate`; everything else is an optional offer to the optimiser.

    A solution's fitness must not depend on the batch that it is in, down to the last bit, or
    results would depend on the number of ranks.
    """

    arrays: ClassVar[tuple[str, ...]] = ("lower", "upper", "starts", "integer", "noise")
    lower: Float[Array, " variables"]
    upper: Float[Array, " variables"]
    n_objectives: int
    reference_point: tuple[float, ...] | None = None
    blocks: tuple[int, ...] | None = None  # for each variable, the block that it belongs to
    move_names: tuple[str, ...] = ()
    # Known solutions for the first population, the most wanted first, and what finding them cost.
    starts: Float[Array, "solutions variables"] | None = None
    start_evaluations: int = 0
    suggested: tuple[tuple[str, Any], ...] = ()  # settings that suit it better than the defaults
    integer: Bool[Array, " variables"] | None = None  # those that `evaluate` rounds
    noise: Any = None  # if it is noisy, two words from which its functions' keys follow
    tree: VariableTree | Variables | None = None  # if the user holds no plain vector
    discrete: Discrete | None = None  # its choices and permutations
    objective_names: tuple[str, ...] = ()  # if the user has given any
    version: str | None = None  # with which the user vouches for edits of the functions
    maximized: tuple[int, ...] = ()  # objectives that `evaluate` gives negated
    memory_bytes: int = MEMORY_MB << 20  # for a batch, if it chunks them
    external: bool = False  # whether `evaluate` calls code outside JAX
    # The budgets of a run that names none, on a CPU: without annealing, and with it.
    usual_budgets: tuple[float, float] | None = None
    # Its subclass of annealing.model.KernelModel, if it has one. That is made from the problem.
    kernel_model: ClassVar[Any] = None
    walkers: Any = None  # of that model, in a run that anneals
    # On the host, for a sorted front: the rows that the answer may have, and one that it must.
    shortlist: Any = None
    # If `evaluate` only estimates: on the host, from a front and whether the run is done to the
    # front with true values, and the evaluations that this took beyond `start_evaluations`.
    reported: Any = None
    can_refine: ClassVar[bool] = False
    self_contained: ClassVar[bool] = False  # whether it runs none of the user's code

    @property
    def n_variables(self) -> int:
        return self.lower.shape[0]

    @property
    def n_blocks(self) -> int:
        return len(set(self.blocks)) if self.blocks else self.n_variables

    @property
    def remembers(self) -> bool:
        """Whether a run keeps the values of its points, and spends nothing on repeats."""
        return False

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the objectives, in tables and plots."""
        return self.objective_names or tuple(f"f{m + 1}" for m in range(self.n_objectives))

    @property
    def space(self) -> Space:
        return Space(self)

    def precision(self) -> AbstractContextManager[Any]:
        """Return the context in which JAX computes with the precision of the bounds."""
        return jax.enable_x64(True) if self.lower.dtype == np.float64 else nullcontext()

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

    def gradient(self, x: Array, scalarizations: Array) -> tuple[Fitness, Array]:
        """Return each solution's fitness, and the gradient of its row of `scalarizations`."""
        raise NotImplementedError

    def random_solutions(self, number: int, seed: int = 0) -> np.ndarray:
        """On the host: solutions drawn evenly within the bounds, the same for a seed."""
        x = np.random.default_rng(seed).uniform(self.lower, self.upper, (number, self.n_variables))
        return x.astype(self.lower.dtype)

    def rounding(self) -> np.ndarray:
        """For each objective and then the violation, the largest jump that rounding may cause."""
        return np.zeros(self.n_objectives + 1)

    def decoded(self, x: np.ndarray) -> np.ndarray:
        """On the host: the solutions that these variables stand for."""
        return x

    def signed(self, objectives: Any) -> Any:
        """From the values that are minimised to the user's own, or back."""
        return signed(objectives, self.maximized)

    def code(self) -> dict[str, Any]:
        """Return by name whatever of the user's decides its values, beside the bounds."""
        return {}

    def raise_failure(self) -> None:
        """Raise what external code has raised since the last call, if anything."""

    def starting_from(self, solutions: np.ndarray) -> Self:
        """The problem with these as the first of its known solutions."""
        known: Any = [
            solutions.astype(self.lower.dtype),
            *([] if self.starts is None else [self.starts]),
        ]
        return self.replace(starts=np.concatenate(known))

    def as_it_is_now(self) -> Self:
        """The problem with whatever data its functions read today."""
        return self

    def with_noise(self, words: Any) -> Self:
        return self if self.noise is None else self.replace(noise=jnp.stack(words))

    def for_runs(self, runs: int) -> Self:
        """The problem in a form that gives the same bits when vmapped over so many runs."""
        return self

    def for_ranks(self, ranks: int) -> Self:
        """The problem in the form that suits the shares of so many ranks."""
        return self
