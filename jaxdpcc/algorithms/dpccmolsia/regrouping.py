"""Groups that are drawn during the run. They are labels in the state, so nothing recompiles."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.base import State
from jaxdpcc.core.arrays import count
from jaxdpcc.core.population import Population
from jaxdpcc.grouping.strategies import DRAWN_IN_RUN, split_by_key
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel.exchange import gather_islands

if TYPE_CHECKING:
    from jaxdpcc.algorithms.dpccmolsia.islands import IslandOptimizer


def start(optimizer: "IslandOptimizer", stream: Stream, population: Population) -> dict[str, Array]:
    strategy = optimizer.settings.grouping
    if strategy not in DRAWN_IN_RUN:
        return {}
    memory = {"labels": _shuffled(optimizer, stream)}
    if strategy == "delta":
        memory["centres"] = _centres(optimizer, population)
    return memory


def update(optimizer: "IslandOptimizer", stream: Stream, state: State) -> dict[str, Array]:
    settings = optimizer.settings
    if settings.grouping not in ("dynamic", "delta"):
        return state.memory

    def redraw() -> dict[str, Array]:
        if settings.grouping == "dynamic":
            return state.memory | {"labels": _shuffled(optimizer, stream)}
        centres = _centres(optimizer, state.population)
        labels = _by_movement(optimizer, jnp.abs(centres - state.memory["centres"]))
        return state.memory | {"labels": labels, "centres": centres}

    due = (state.generation > 0) & (state.generation % settings.regroup_every == 0)
    return lax.cond(due, redraw, lambda: state.memory)


def _labels(optimizer: "IslandOptimizer", keys: Array) -> Array:
    return jax.vmap(lambda row: split_by_key(row, optimizer.n_groups))(keys)


def _shuffled(optimizer: "IslandOptimizer", stream: Stream) -> Array:
    streams = stream.named("groups").child(optimizer._own("population"))
    return _labels(optimizer, streams.bits(optimizer.problem.n_variables))


def _centres(optimizer: "IslandOptimizer", population: Population) -> Array:
    """Each island's mean position in its box, as an integer so that it sums exactly."""
    lower, upper = optimizer.problem.lower, optimizer.problem.upper
    scale = jnp.where(upper > lower, 2.0**19 / (upper - lower), 0)
    position = (population.variables - lower[None, None]) * scale[None, None]
    return count(position.astype(jnp.int32), axis=1) // optimizer.settings.population


def _by_movement(optimizer: "IslandOptimizer", movement: Array) -> Array:
    """The delta method: variables that moved equally far in a population share a group."""
    plan = optimizer.plan
    everyone = gather_islands(movement, plan, optimizer.comm)
    population_of = np.array([island.population for island in plan.islands])
    totals = jax.ops.segment_sum(everyone, population_of, int(population_of.max()) + 1)
    return _labels(optimizer, totals[optimizer._own("population")])
