"""Archives of a fixed number of cells, each of which keeps the solution with the most merit for it.
They hold what a cut to one population would lose, and nothing in them is ever sorted."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxdpcc.core import backend
from jaxdpcc.core.arrays import barrier, count, indices, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.operators.directions import scattered
from jaxdpcc.operators.ordering import first_highest

# The merit of a unit of violation: below that of any feasible solution.
_INFEASIBLE = -1e6


class Archive:
    """The rule. The solutions themselves are a `Population` with a row for each cell."""

    cells: ClassVar[int]

    def scores(self, objectives: Array) -> list[Array]:
        """Whatever `merit` needs to know of each solution."""
        raise NotImplementedError

    def merit(self, scores: list[Array]) -> Float[Array, "cells solutions"]:
        """From scores for all cells alike, or with a row for each cell."""
        raise NotImplementedError

    def empty(self, words: int, n_objectives: int) -> Population:
        """Return cells without solutions, in NumPy's arrays. A solution is a row of int32."""
        arrays: Any = (
            np.zeros((self.cells, words), np.int32),
            np.full((self.cells, n_objectives), np.inf, np.float32),
            np.full(self.cells, np.inf, np.float32),
        )
        return Population(*arrays)

    def offer(
        self, held: Population, fitness: Fitness, variables_of: Callable[[Array], Array]
    ) -> Population:
        """Each cell takes the best of these solutions, unless its own is better. Only the
        winners' variables are asked for."""
        if len(fitness.violation) * self.cells <= backend.current().tile_pairs:
            winner = first_highest(self._merit(fitness, axis=0), 1)
        else:
            winner = self._winners_in_tiles(fitness)
        offered = Population(jnp.zeros((len(fitness.violation), 0)), *fitness).pick(winner)
        theirs, own = (self._merit(p.fitness, axis=1)[:, 0] for p in (offered, held))
        return offered._replace(variables=variables_of(winner)).where(theirs >= own, held)

    def _winners_in_tiles(self, fitness: Fitness) -> Array:
        """The best of each tile's best. A tile holds solutions here, as cells have no rows."""
        size, total = backend.current().tile_pairs // self.cells, len(fitness.violation)

        def best_of(start: Array) -> tuple[Array, Array]:
            rows = jnp.minimum(start + indices(size), total - 1)
            merit = self._merit(Fitness(*(take(array, rows) for array in fitness)), axis=0)
            return merit.max(axis=1), take(rows, first_highest(merit, 1))

        merits, rows = lax.map(best_of, indices(-(-total // size)) * size)
        return rows[first_highest(merits, 0), indices(self.cells)]

    def _merit(self, fitness: Fitness, axis: int) -> Array:
        violation, *scores = (
            jnp.expand_dims(array, axis)
            for array in barrier([fitness.violation, *self.scores(fitness.objectives)])
        )
        penalty = _INFEASIBLE * jnp.minimum(violation, 1e20)
        return jnp.where(violation > 0, penalty, self.merit(scores))


@dataclass(frozen=True)
class DirectionArchive(Archive):
    """A cell holds the solution that reaches furthest from the reference point in its direction.
    The hypervolume is in proportion to the mean of these reaches to the power M, so a solution
    enters just when it adds to that estimate."""

    reference: tuple[float, ...]
    cells: ClassVar[int] = 1024

    def scores(self, objectives: Array) -> list[Array]:
        """How far each objective lies below the reference point, as a share of it."""
        return [1 - objectives[:, m] / limit for m, limit in enumerate(self.reference)]

    def merit(self, scores: list[Array]) -> Array:
        """The least reach that any objective allows."""
        inverse = _inverse_directions(len(scores), self.cells)[..., None].astype(scores[0].dtype)
        limits = (gap * part for gap, part in zip(scores, inverse, strict=True))
        return reduce(lambda a, b: jnp.where(a < b, a, b), limits)

    def gains(self, held: Population, objectives: Array, step: float) -> Int[Array, "solutions M"]:
        """What the estimate would gain if one objective of a solution fell by this share of the
        reference. It is summed in integers, so that the order does not matter."""
        n_objectives = len(self.reference)
        lowered = (
            objectives[:, None] - np.diag(self.reference).astype(objectives.dtype)[None] * step
        )
        reach = self.merit([s[None] for s in self.scores(lowered.reshape(-1, n_objectives))])
        new, old = (
            jnp.maximum(r, 0) ** n_objectives for r in (reach, self._merit(held.fitness, 1))
        )
        return count((jnp.maximum(new - old, 0) * 2**18).astype(jnp.int32), 0).reshape(
            objectives.shape
        )


@functools.cache
def _inverse_directions(n_objectives: int, number: int) -> Any:
    """[objectives, number], for directions that cover the positive orthant evenly."""
    u = scattered(number, n_objectives).T.clip(1e-3, 0.999)
    normal = np.vectorize(NormalDist().inv_cdf)((1 + u) / 2)
    return np.linalg.norm(normal, axis=0) / normal
