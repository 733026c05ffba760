"""Which solutions live on. Repeats of a fitness rank last but for non-finite ones.

Among equals the earlier solution wins, so callers put first what they prefer.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxdpcc.core.arrays import count
from jaxdpcc.core.population import Fitness
from jaxdpcc.operators.ordering import first, ranks
from jaxdpcc.operators.ranking import crowding_distance, fronts_until, repeats

# Given the objectives, a front, the room left and the better fronts, tells who of the front stays.
Thinning = Callable[[Array, Array, Array, Array], Array]


class Rule(NamedTuple):
    """What a solution on a front is worth."""

    worth: Callable[[Array, Array], Array]  # for cloning, from the objectives and a front's mask
    thin: Thinning  # for survival
    final_worth: Callable[[np.ndarray], np.ndarray]  # for the answer, from a front on the host


def _stigma(fitness: Fitness) -> Array:
    """0 for a sound solution, 1 for a repeat and 2 for a non-finite one."""
    return jnp.where(jnp.isfinite(fitness.violation), repeats(fitness).astype(jnp.int32), 2)


def best_by_score(fitness: Fitness, size: int, *scores: Array) -> Int[Array, " size"]:
    """The solutions of least violation and then least scores, best first."""
    return first(size, _stigma(fitness), fitness.violation, *scores)


def best_by_dominance(fitness: Fitness, size: int, thin: Thinning) -> Int[Array, " size"]:
    """Whole fronts while they fit, and what `thin` keeps of the next."""
    stigma = _stigma(fitness)
    safe, last = fronts_until(fitness, stigma == 0, size)
    kept = safe | thin(fitness.objectives, last, size - count(safe), safe)
    return first(size, jnp.where(kept, -1, stigma))


def thin_by_crowding(
    objectives: Array, front: Array, room: Array, _safe: Array, high_end: float = jnp.inf
) -> Array:
    distance = jnp.where(front, crowding_distance(objectives, front, high_end), -1)
    return front & (ranks(-distance) < room)
