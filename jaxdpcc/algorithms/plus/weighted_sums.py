"""The walkers' usual schedule. Each minimises a weighted sum of the objectives, first in one long,
hot round, and then in ever shorter and cooler ones.

While they explore, the weights are spread over the simplex, and a walker starts from the solution
that is best for its own. That finds only the front's convex hull. So they then polish: each takes
a cell of the archive, with weights that follow the hypervolume's gradient at its solution.
"""

from dataclasses import dataclass
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdpcc.annealing.schedule import Energies, Phase, Round, round_among
from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.operators.archives import DirectionArchive
from jaxdpcc.operators.directions import scattered
from jaxdpcc.operators.ordering import first_highest

_EXPLORING = (Phase(0.2, 1, 0.32, 0.05), Phase(0.37, 14, 0.1, 0.014))
_POLISHING = (Phase(0.3, 26, 0.03, 0.006), Phase(0.13, 22, 0.012, 0.002))
# The gradient is taken over this share of the reference point, and makes this share of the weights.
_GRADIENT_STEP, _GRADIENT_SHARE = 0.01, 0.8
# Weights lean to the simplex's edges, and away from objectives in which the front has little to
# trade. These are the exponents.
_TO_EDGES, _TO_SPANS = 1.9, 0.72


@jax.tree_util.register_static
@dataclass(frozen=True)
class WeightedSums:
    reference: tuple[float, ...]
    n_blocks: int

    @property
    def archive(self) -> DirectionArchive:
        return DirectionArchive(self.reference)

    def round(self, done: Array, horizon: Array, steps: Array) -> Round:
        return round_among((*_EXPLORING, *_POLISHING), done, horizon)

    def assign(self, number: Array, held: Population, walkers: int) -> tuple[Energies, Array]:
        front, turn = held.objectives.astype(jnp.float32), number * walkers + indices(walkers)
        polishes = number >= sum(phase.rounds for phase in _EXPLORING)
        spread, cell = self._spread(turn, front, number > 0), turn % self.archive.cells
        gains = self.archive.gains(held, take(held.objectives, cell), _GRADIENT_STEP) + 1
        gradient = gains.astype(jnp.float32) / count(gains)[:, None].astype(jnp.float32)
        shares = spread + jnp.where(polishes, _GRADIENT_SHARE * (gradient - spread), 0)
        weights = shares / np.array(self.reference, np.float32)[None]

        per_violation = jnp.full(walkers, 1 / self.n_blocks, jnp.float32)
        terms = (w[:, None] * f[None] for w, f in zip(weights.T, front.T, strict=True))
        energy = reduce(jnp.add, terms) + per_violation[:, None] * held.violation[None]
        no_ceilings = jnp.full_like(weights, np.inf), jnp.zeros_like(per_violation)
        source = jnp.where(polishes, cell, first_highest(-energy, 1))
        return Energies(weights, *no_ceilings, per_violation), source

    def _spread(
        self, turn: Array, front: Array, known: Array
    ) -> Float[Array, "walkers objectives"]:
        """Return weights that sum to 1. Until the front is `known`, its spans say nothing."""
        limit = np.array(self.reference, np.float32)
        drawn = (_on_simplex(turn, len(limit)) + 0.02) ** _TO_EDGES
        span = jnp.minimum(jnp.nan_to_num(front.max(axis=0) - front.min(axis=0)) / limit, 1) + 0.01
        leaning = drawn * jnp.where(known, span**_TO_SPANS, 1)[None]
        return leaning / reduce(jnp.add, leaning.T)[:, None]


def _on_simplex(number: Array, corners: int) -> Float[Array, "points corners"]:
    """Return points of `scattered`. In 32-bit fractions, late ones are as exact as early ones."""
    first, second = (scattered(2, corners - 1) * 2**32).astype(np.uint32)
    fraction = first[None] + number.astype(jnp.uint32)[:, None] * (second - first)[None]
    cuts = jnp.sort((fraction >> 8).astype(jnp.float32) * 2.0**-24, axis=1)
    return jnp.diff(cuts, axis=1, prepend=np.float32(0), append=np.float32(1))
