"""This rank's islands, as the steps of a generation see them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.population import Population
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel.sharding import IslandShard


class Brood(NamedTuple):
    """The offspring that a rank breeds in a generation, one row each."""

    slot: Array  # which of the rank's islands it belongs to
    number: Array  # which of that island's offspring it is
    streams: Stream


class Side(NamedTuple):
    """This rank's subpopulation islands, or its archive islands."""

    archive: bool
    slots: slice
    offspring: int


@dataclass(frozen=True)
class Islands:
    shard: IslandShard
    size: int  # NP
    n_objectives: int

    def __len__(self) -> int:
        return len(self.shard.mine)

    @property
    def objective(self) -> Any:
        """What each island minimises. The archive's number is one past the objectives."""
        return self.shard.own("population")

    @property
    def sides(self) -> list[Side]:
        split = int((self.objective < self.n_objectives).sum())
        offspring = self.shard.own("offspring")
        spans = ((False, 0, split), (True, split, len(self)))
        return [Side(a, slice(lo, hi), int(offspring[lo])) for a, lo, hi in spans if lo < hi]

    def first_draws(self, stream: Stream) -> tuple[Stream, np.ndarray]:
        drawn = self.shard.own("drawn")
        member = np.concatenate(list(map(np.arange, drawn)))
        return stream.child(np.repeat(self.shard.mine, drawn)).child(member), member

    def filled(self, solutions: Population) -> Population:
        """Return the first populations. An island that has drawn fewer than NP repeats them, and
        repeats are the first to make way."""
        drawn = self.shard.own("drawn")[:, None]
        if (drawn == self.size).all():
            return solutions.in_islands(self.size)
        return solutions.pick(drawn.cumsum(axis=0) - drawn + np.arange(self.size) % drawn)

    def brood(self, stream: Stream) -> Brood:
        slot, number = self.shard.my_offspring()
        streams = stream.child(np.array(self.shard.mine)[slot]).child_behind_barrier(number)
        return Brood(jnp.asarray(slot), jnp.asarray(number), streams)
