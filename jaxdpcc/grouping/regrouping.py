"""Each island's variables. Groups that are drawn during the run are labels in the state, so
nothing recompiles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool

from jaxdpcc.core.arrays import count
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import Memory, State
from jaxdpcc.grouping.settings import DRAWN_IN_RUN, REDRAWN, GroupingSettings
from jaxdpcc.grouping.strategies import Grouping, split_by_key
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel.sharding import IslandShard
from jaxdpcc.problems.space import Space


def fixed_groups(grouping: Grouping, shard: IslandShard) -> np.ndarray:
    """For each of the shard's islands, which variables it varies. Where a population has more
    islands than groups, they take the groups in turn."""
    labels = grouping.labels[shard.own("population")]
    return labels == (shard.own("group") % (labels.max(axis=1) + 1))[:, None]


class Groups(NamedTuple):
    space: Space
    settings: GroupingSettings
    shard: IslandShard
    fixed: Bool[Array, "islands variables"]  # each island's group, unless the run draws them

    def varied(self, memory: Memory) -> Bool[Array, "islands variables"]:
        if "labels" not in memory:
            return self.fixed
        return memory["labels"] == self.shard.own("group")[:, None]

    def first_memory(self, stream: Stream, population: Population) -> Memory:
        if self.settings.grouping not in DRAWN_IN_RUN:
            return {}
        memory = {"labels": self._shuffled(stream)}
        if self.settings.grouping == "delta":
            memory["centres"] = self._centres(population)
        return memory

    def redraw(self, stream: Stream, state: State) -> Memory:
        """The state's memory, with new groups if they are due."""
        if self.settings.grouping not in REDRAWN:
            return state.memory

        def drawn() -> Memory:
            if self.settings.grouping == "dynamic":
                return state.memory | {"labels": self._shuffled(stream)}
            centres = self._centres(state.population)
            labels = self._by_movement(jnp.abs(centres - state.memory["centres"]))
            return state.memory | {"labels": labels, "centres": centres}

        due = (state.generation > 0) & (state.generation % self.settings.regroup_every == 0)
        return lax.cond(due, drawn, lambda: state.memory)

    def _split(self, keys: Array) -> Array:
        n_groups = max(island.group for island in self.shard.allocation.islands) + 1
        return jax.vmap(lambda row: split_by_key(row, n_groups))(keys)

    def _shuffled(self, stream: Stream) -> Array:
        streams = stream.named("groups").child(self.shard.own("population"))
        return self._split(streams.bits(self.space.n_variables))

    def _centres(self, population: Population) -> Array:
        """Each island's mean position in its box, as an integer so that it sums exactly."""
        lower, upper, size = self.space.lower, self.space.upper, population.violation.shape[-1]
        parts = min(2.0**19, 2.0**30 / size)
        scale = jnp.where(upper > lower, parts / (upper - lower), 0)
        position = (population.variables - lower[None, None]) * scale[None, None]
        return count(position.astype(jnp.int32), axis=1) // size

    def _by_movement(self, movement: Array) -> Array:
        """The delta method: variables that moved equally far in a population share a group."""
        population_of = np.array([island.population for island in self.shard.allocation.islands])
        everyone = self.shard.all_islands(movement)
        totals = jax.ops.segment_sum(everyone, population_of, int(population_of.max()) + 1)
        return self._split(totals[self.shard.own("population")])
