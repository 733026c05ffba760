"""The walkers' schedule on a problem with a goal: each misses the least that a price allows.

Half of them are seekers. Their price is just below that of the cheapest solution that meets the
goal, and they anneal in long rounds. The others start anew in every generation, at prices that
slide down the front, so that each takes over what was found at a dearer one.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.plus.memory_cells import Ladder
from jaxdpcc.algorithms.plus.schedule import Aims, Orders, Schedule
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import Fitness

# A sweep is as many steps as there are blocks.
_SWEEPS_A_ROUND, _FEWEST_ROUNDS = 1500, 4
# Temperatures in a walker's unit. A round of fewer sweeps starts cooler.
_HOT, _COLD = 0.22, 0.01
_SLIDES = 3
# Within its price, a walker still saves at this share of the front's slope.
_SEEKERS_THRIFT, _THRIFT = 0.2, 0.6


def schedule(reference: tuple[float, ...], goal: float, n_blocks: int, steps: int) -> Schedule:
    ladder = Ladder(reference, goal)

    def energy(aims: Aims, fitness: Fitness) -> Array:
        missed, price = fitness.objectives[..., 0], fitness.objectives[..., 1]
        excess = jnp.where(price > aims[:, 1:], 1 + price * (1 / reference[1]), 0)
        return missed + aims[:, :1] * price + excess + 8 * fitness.violation

    def orders(done: Array, horizon: Array, cells: Population, aims: Aims) -> Orders:
        seekers, dtype = -(-len(aims) // 2), aims.dtype
        seeks, (missed, price) = indices(len(aims)) < seekers, cells.objectives[0]
        below = jnp.where(missed <= goal, price * (1 - 1e-5), jnp.inf)
        lead = np.arange(len(aims), dtype=dtype) / max(len(aims) - seekers, 1)
        along = (_SLIDES * done.astype(dtype) / horizon.astype(dtype) + lead) % 1
        limit = jnp.where(seeks, below, reference[1] * (1 - along * along))

        wanted = max(round(_SWEEPS_A_ROUND * n_blocks / steps), 1)
        rounds = jnp.clip(horizon // wanted, _FEWEST_ROUNDS, horizon)
        number = done * rounds // horizon
        start, end = (-(-k * horizon // rounds) for k in (number, number + 1))
        since, length = jnp.where(seeks, done - start, 0), jnp.where(seeks, end - start, 1)
        begins = (since == 0) | (limit != aims[:, 1])
        thrift = _slope(ladder, cells.objectives, limit) * jnp.where(
            seeks, _SEEKERS_THRIFT, _THRIFT
        )
        heat = _cooling(since.astype(dtype), length.astype(dtype), steps, n_blocks)
        return Orders(begins, jnp.stack([thrift, limit], axis=1), heat)

    return Schedule(ladder, energy, orders)


def _slope(ladder: Ladder, front: Array, price: Array) -> Array:
    """What a unit of price buys, a little below each of these."""
    here = take(front, ladder.rung(price))
    gain, saving = (take(front, ladder.rung(0.8 * here[:, 1])) - here).T
    return jnp.where(jnp.isfinite(price) & (saving < 0) & (gain > 0), -gain / saving, 0)


def _cooling(since: Array, length: Array, steps: int, n_blocks: int) -> Array:
    sweeps = length * (steps / n_blocks)
    first = jnp.clip(_HOT * (sweeps / _SWEEPS_A_ROUND) ** 0.25, _COLD, _HOT)[:, None]
    passed = (since[:, None] + np.arange(steps, dtype=since.dtype)[None] / steps) / length[:, None]
    return first * jnp.exp(passed * jnp.log(_COLD / first))
