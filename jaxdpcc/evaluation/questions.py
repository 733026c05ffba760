"""What a search may ask of its problem. A question has a row for each solution."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax
from jax import Array, ShapeDtypeStruct, lax

from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.problems.interface import BaseProblem

T = TypeVar("T")
# Work on the host that yields its questions, is sent their answers, and returns a T.
Asking = Generator[Any, Any, T]

# Reverse-mode differentiation takes at most about four times the arithmetic of the function.
EVALUATIONS_PER_GRADIENT = 4


@dataclass_transform(frozen_default=True)
class Question:
    """Each subclass is a dataclass and a pytree."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(cls, frozen=True))  # type: ignore[call-overload]

    def put_to(self, problem: BaseProblem) -> Any:
        """Return the answer, inside a compiled program."""
        raise NotImplementedError

    def answer_like(self, n_objectives: int) -> Any:
        """Return the shapes of the answer. Only the host's loop needs them."""
        raise NotImplementedError


class Scores(Question):
    x: Any

    def put_to(self, problem: BaseProblem) -> Fitness:
        return problem.evaluate(self.x)

    def answer_like(self, n_objectives: int) -> Any:
        rows, dtype = self.x.shape[0], self.x.dtype
        shapes: Any = (
            ShapeDtypeStruct((rows, n_objectives), dtype),
            ShapeDtypeStruct((rows,), dtype),
        )
        return Fitness(*shapes)


class ScoresNear(Question):
    """The scores of `x`, with the hint that it resembles `parents[parent_of]`."""

    x: Array
    parents: Array
    parent_of: Array

    def put_to(self, problem: BaseProblem) -> Fitness:
        return problem.evaluate_near(self.x, self.parents, self.parent_of)


class Gradient(Question):
    """Each solution's fitness, and the gradient of its own row of `scalarizations`."""

    x: Any
    scalarizations: Any

    def put_to(self, problem: BaseProblem) -> tuple[Fitness, Array]:
        return problem.gradient(self.x, self.scalarizations)

    def answer_like(self, n_objectives: int) -> Any:
        return Scores(self.x).answer_like(n_objectives), self.x


class Move(Question):
    """Each solution after the problem's own move of this `kind`."""

    x: Array
    kind: Array
    draws: Array

    def put_to(self, problem: BaseProblem) -> Array:
        return problem.move(self.x, self.kind, self.draws)

    def answer_like(self, n_objectives: int) -> Any:
        return self.x


class Refine(Question):
    """Each solution after gradient steps if it is then worse in nothing, and else as it is."""

    solutions: Population
    steps: int = field(metadata={"static": True})

    def put_to(self, problem: BaseProblem) -> Population:
        old = self.solutions
        x = lax.map(lambda row: problem.refine(row, self.steps), old.variables)
        new = Population.of(x, problem.evaluate(x))
        no_worse = (new.objectives <= old.objectives).all(axis=1) & (new.violation <= old.violation)
        return new.where(no_worse, old)


@dataclass(frozen=True)
class Sample:
    """The scores of so many points, which all ranks ask for together. They may be too many to
    hold, so `points` makes those whose numbers it is given."""

    points: Callable[[Any], Any]
    total: int


@dataclass(frozen=True)
class Swappable:
    """A question for scores, whose asker can as well take other points with theirs. Its answer is
    the fitness, and by row the points that were put in."""

    question: Scores


@dataclass(frozen=True)
class WithNoise:
    """A question to a noisy problem, whose function's keys follow from these two words."""

    question: Question | Swappable
    words: Array
