"""The walkers' usual schedule: weighted sums, in one long, hot round and then ever shorter and
cooler ones."""

from functools import partial, reduce

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdpcc.algorithms.plus.memory_cells import Compass
from jaxdpcc.algorithms.plus.schedule import Aims, Orders, Schedule
from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import Fitness
from jaxdpcc.operators.directions import scattered

# For each phase: its share of the run, its rounds, and their first and last temperatures in a
# walker's unit.
_PHASES = (
    (0.3, 1, 0.32, 0.05),
    (0.35, 24, 0.045, 0.009),
    (0.25, 32, 0.025, 0.005),
    (0.1, 60, 0.008, 0.0016),
)
_SHARES, _COUNTS, _FIRST, _LAST = map(np.array, zip(*_PHASES, strict=True))
_ENDS = np.cumsum(np.repeat(_SHARES / _COUNTS, _COUNTS))[:-1].astype(np.float32)
_LOG_HEATS = np.log(np.repeat([_FIRST, _LAST], _COUNTS, axis=1).T).astype(np.float32)


def schedule(reference: tuple[float, ...], n_blocks: int, steps: int) -> Schedule:
    def orders(done: Array, horizon: Array, cells: Population, aims: Aims) -> Orders:
        (number, begins, heat), walkers = at(done, horizon, steps), len(aims)
        return Orders(
            jnp.broadcast_to(begins, walkers),
            weights(number, walkers, cells.objectives, reference),
            jnp.broadcast_to(heat.astype(aims.dtype), (walkers, steps)),
        )

    return Schedule(Compass(reference), partial(weighted_sum, n_blocks), orders)


def weighted_sum(n_blocks: int, weights: Aims, fitness: Fitness) -> Array:
    terms = (weights[:, m, None] * fitness.objectives[..., m] for m in range(weights.shape[1]))
    return reduce(jnp.add, terms) + fitness.violation * (1 / n_blocks)


def at(done: Array, horizon: Array, steps: int) -> tuple[Array, Array, Float[Array, " steps"]]:
    """After so many generations: the round's number, whether it begins now, and the temperatures
    of the next generation. In a short run, rounds of under a generation are skipped."""
    ends = jnp.ceil(_ENDS * horizon.astype(jnp.float32)).astype(jnp.int32)
    number = count(ends <= done)
    start, end = jnp.where(ends <= done, ends, 0).max(), jnp.where(ends > done, ends, horizon).min()
    passed = ((done - start) * steps + indices(steps)).astype(jnp.float32)
    passed /= (jnp.maximum(end - start, 1) * steps).astype(jnp.float32)
    first, last = take(_LOG_HEATS, number)
    return number, done == start, jnp.exp(first + (last - first) * passed)


def weights(
    number: Array,
    walkers: int,
    front: Float[Array, "cells objectives"],
    reference: tuple[float, ...],
) -> Float[Array, "walkers objectives"]:
    """A round's weights, which sum to 1 for objectives in shares of the reference point. They
    lean to the simplex's edges, and away from objectives in which the front has little to trade."""
    cuts = np.sort(scattered(walkers * (len(_ENDS) + 1), len(reference) - 1), axis=1)
    table = (np.diff(cuts, axis=1, prepend=0, append=1) + 0.02) ** 1.3
    drawn = take(table.reshape(-1, walkers, len(reference)).astype(front.dtype), number)
    limit = np.array(reference, front.dtype)
    span = jnp.minimum(jnp.nan_to_num(front.max(axis=0) - front.min(axis=0)) / limit, 1) + 0.01
    # Before the first round, the front is one of random solutions and says nothing.
    leaning = list((drawn * jnp.where(number > 0, span**0.65, 1)[None]).T)
    return jnp.stack(leaning, axis=1) / sum(leaning[1:], leaning[0])[:, None] / limit[None]
