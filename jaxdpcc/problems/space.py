"""All that an algorithm knows of its problem."""

from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.operators.discrete import Discrete
from jaxdpcc.operators.draws import Stream


class Space(PyTreeNode):
    """The variables and objectives of a problem, without its function.

    So an algorithm's programs serve all problems of one size.
    """

    arrays = ("lower", "upper", "integer", "reference_point")
    lower: Float[Array, " variables"]
    upper: Float[Array, " variables"]
    integer: Bool[Array, " variables"] | None

    def __init__(self, problem: Any) -> None:
        self.lower, self.upper, self.integer = problem.lower, problem.upper, problem.integer
        self.reference_point: Any = problem.reference_point and np.array(problem.reference_point)
        self.n_objectives: int = problem.n_objectives
        self.blocks: tuple[int, ...] | None = problem.blocks
        self.discrete: Discrete | None = problem.discrete
        self.n_moves = len(problem.move_names)
        self.self_contained: bool = problem.self_contained
        self.external: bool = problem.external

    @property
    def n_variables(self) -> int:
        return self.lower.shape[0]

    def with_discrete_bred(self, streams: Stream, x: Array, target: Array, mate: Array) -> Array:
        """Return offspring whose numbers are those of `x`, which arithmetic has made. Any choices
        and permutations come from these parents, by operators of their own."""
        return self.discrete.bred(streams, x, target, mate, self.upper) if self.discrete else x
