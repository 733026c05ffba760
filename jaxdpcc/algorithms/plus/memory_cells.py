"""An archive with a cell for each of many directions, which keeps what a cut to NP would lose.

A cell holds the solution that reaches furthest from the reference point along its direction. The
hypervolume is in proportion to the mean of these reaches to the power M, so a solution enters just
when it adds to that estimate. Nothing is sorted, and the size is fixed.
"""

import functools
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdpcc.core.arrays import stored, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import Fitness
from jaxdpcc.operators.directions import scattered
from jaxdpcc.operators.ranking import first_highest

CELLS = 1024
# The reach of a unit of violation: below that of any feasible solution.
_INFEASIBLE = -1e6


@dataclass(frozen=True)
class Compass:
    reference: tuple[float, ...]
    cells: ClassVar[int] = CELLS

    def gaps(self, fitness: Fitness) -> list[Array]:
        """How far each objective lies below the reference point, as a share of it."""
        penalty = _INFEASIBLE * jnp.minimum(fitness.violation, 1e20)
        gaps = (1 - fitness.objectives[..., m] / limit for m, limit in enumerate(self.reference))
        return stored([jnp.where(fitness.violation > 0, penalty, gap) for gap in gaps])

    def reach(self, gaps: list[Array]) -> Array:
        """The least that any objective allows. Cells are the last axis but one."""
        inverse = _inverse_directions(len(self.reference))[..., None].astype(gaps[0].dtype)
        limits = (gap * part for gap, part in zip(gaps, inverse, strict=True))
        return reduce(lambda a, b: jnp.where(a < b, a, b), limits)

    def furthest(self, entries: Fitness) -> Float[Array, "groups cells"]:
        """For each group of entries, how far its best reaches in each direction."""
        return self.reach([gap[:, None] for gap in self.gaps(entries)]).max(axis=2)

    def winners(self, entries: Fitness, furthest: Array) -> tuple[Array, Array]:
        """For each cell, the group and the entry that reach furthest."""
        group = first_highest(furthest, 0)
        return group, first_highest(self.reach([take(gap, group) for gap in self.gaps(entries)]), 1)

    def admit(self, cells: Population, offered: Population) -> Population:
        """Each cell keeps its own or takes the one that is offered to it."""
        own, theirs = (
            self.reach([gap[:, None] for gap in self.gaps(p.fitness)]) for p in (cells, offered)
        )
        return offered.where((theirs >= own)[:, 0], cells)


@dataclass(frozen=True)
class Ladder(Compass):
    """For a problem with a goal. Each cell has a price, and keeps what misses the least within it.
    The last has no limit, and the first keeps the cheapest solution that meets the goal."""

    goal: float
    cells: ClassVar[int] = 256

    def rung(self, price: Array) -> Array:
        """The dearest cell within a price."""
        place = price * ((self.cells - 2) / self.reference[1])
        return 1 + jnp.clip(place, 0, self.cells - 2).astype(jnp.int32)

    def gaps(self, fitness: Fitness) -> list[Array]:
        """Its rung, and its reach within a cell's price, beyond it, and in the first cell."""
        missed = fitness.objectives[..., 0]
        price = fitness.objectives[..., 1] * (1 / self.reference[1])
        penalty = _INFEASIBLE * jnp.minimum(fitness.violation, 1e20)
        reaches = -missed, -2 - price, jnp.where(missed <= self.goal, 1 / (1 + price), -missed)
        rung = 1 + jnp.minimum(price, 1) * (self.cells - 2)
        return stored([rung, *(jnp.where(fitness.violation > 0, penalty, r) for r in reaches)])

    def reach(self, gaps: list[Array]) -> Array:
        rung, within, beyond, first = gaps
        cell = np.arange(self.cells, dtype=rung.dtype)[:, None]
        return jnp.where(cell == 0, first, jnp.where(rung <= cell, within, beyond))


@functools.cache
def _inverse_directions(n_objectives: int) -> Any:
    """[objectives, cells], for directions that cover the positive orthant evenly."""
    u = scattered(CELLS, n_objectives).T.clip(1e-3, 0.999)
    normal = np.vectorize(NormalDist().inv_cdf)((1 + u) / 2)
    return np.linalg.norm(normal, axis=0) / normal
