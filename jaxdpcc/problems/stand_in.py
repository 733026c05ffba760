"""What an optimiser is traced with when it is compiled apart from the user's functions.

It has a problem's shapes and bounds. Where the problem would compute, it leaves a question in the
traced program, at which runs/stages.py cuts that program.
"""

from typing import Any, cast

import jax
import numpy as np
from jax import Array
from jax.extend.core import Primitive

from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.interface import BaseProblem, Energy

QUESTION = Primitive("question")
QUESTION.multiple_results = True
QUESTION.def_abstract_eval(
    lambda x, *_, method, shapes: [jax.core.ShapedArray(shape, x.dtype) for shape in shapes]
)


class StandIn(BaseProblem):
    # As an array, the reference point is no part of the programs.
    arrays = (*BaseProblem.arrays, "reference_point")

    def __init__(self, problem: BaseProblem) -> None:
        self.lower, self.upper, self.integer = problem.lower, problem.upper, problem.integer
        self.noise, self.n_objectives, self.blocks = (
            problem.noise,
            problem.n_objectives,
            problem.blocks,
        )
        self.move_names = ("move",) * len(problem.move_names)
        self._remembers = problem.memo is not None
        corner = problem.reference_point
        self.reference_point = cast(Any, corner and np.array(corner, problem.lower.dtype))

    @property
    def remembers(self) -> bool:
        return self._remembers

    def evaluate(self, x: Array) -> Fitness:
        return Fitness(*self._ask("evaluate", self._scores(x), x))

    def gradient(self, energy: Energy, x: Array, scalarizations: Array) -> tuple[Fitness, Array]:
        *fitness, slope = self._ask("gradient", (*self._scores(x), x.shape), x, scalarizations)
        return Fitness(*fitness), slope

    def move(self, x: Array, kind: Array, draws: Array) -> Array:
        return self._ask("move", (x.shape,), x, kind, draws)[0]

    def _scores(self, x: Array) -> tuple[tuple[int, ...], ...]:
        return (len(x), self.n_objectives), (len(x),)

    def _ask(self, method: str, shapes: Any, *rows: Array) -> Any:
        noise = () if self.noise is None else (self.noise,)
        return QUESTION.bind(*rows, *noise, method=method, shapes=shapes)
