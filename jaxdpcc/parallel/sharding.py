"""How a state is spread over the ranks, and how it is put together again.

All ranks call a method together. The paper's algorithm keeps an `IslandShard` on each rank, and
exchanges islands between ranks. The others keep a `Replica` of their whole state on every rank,
and share out rows of work.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.cluster.communicator import Communicator, gather_rows, my_rows
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.state import State
from jaxdpcc.parallel import cores, exchange
from jaxdpcc.parallel.allocation import Allocation, Island, allocate
from jaxdpcc.problems.space import Space

_EVEN_ENOUGH = 1.05


def pools(allocation: Allocation, space: Space) -> bool:
    """Whether the ranks pool their broods and evaluate equal shares. They do where whole islands
    make uneven loads of a user's function, which may be dear."""
    uneven = allocation.ranks < len(allocation.islands) and allocation.imbalance >= _EVEN_ENOUGH
    return uneven and not space.self_contained


@dataclass(frozen=True)
class Replica:
    comm: Communicator

    @property
    def team(self) -> Communicator:
        """The ranks that hold the same solutions as this one."""
        return self.comm

    def to_score(self, x: Array) -> Array:
        """Inside compiled code: return the rows of a batch that are scored here."""
        return cores.my_share(x, self.comm)

    def scored(self, x: Array, fitness: Fitness) -> Population:
        """Inside compiled code: return the whole batch, given the fitness of those rows."""
        return Population.of(x, cores.gathered(fitness, len(x), self.comm))

    def all_fitness(self, population: Population) -> tuple[Any, Any]:
        """The objectives and violations of all solutions, on every rank."""
        objectives, violation = map(np.asarray, population.fitness)
        return objectives.reshape(violation.size, -1), violation.ravel()

    def variables_of(self, population: Population, chosen: np.ndarray) -> Any:
        """The variables of some of those solutions, on every rank."""
        held = np.asarray(population.variables)
        return held.reshape(-1, held.shape[-1])[chosen]

    def whole(self, state: State) -> State | None:
        """On rank 0, the state as a single rank would hold it."""
        return jax.device_get(state) if self.comm.rank == 0 else None

    def part_of(self, whole: State, rank: int) -> State:
        """What `rank` holds of such a state."""
        return whole


@dataclass(frozen=True)
class IslandShard:
    """A rank's arrays have a leading axis over its own islands, subpopulations first. The ranks
    of an island's team each hold that island, and breed and evaluate a share of its offspring."""

    allocation: Allocation
    comm: Communicator
    team: Communicator  # the ranks that hold the same islands as this one
    pools: bool

    @classmethod
    def of(cls, islands: tuple[Island, ...], comm: Communicator, space: Space) -> "IslandShard":
        allocation = allocate(islands, comm.size)
        team = comm.team(tuple(allocation.islands_of(rank)[0] for rank in range(comm.size)))
        return cls(allocation, comm, team, pools(allocation, space))

    @property
    def mine(self) -> tuple[int, ...]:
        return self.allocation.islands_of(self.comm.rank)

    def own(self, field: str) -> Any:
        """A field of each of this rank's islands, as a NumPy array."""
        return np.array([getattr(self.allocation.islands[i], field) for i in self.mine], np.int32)

    def my_offspring(self) -> tuple[np.ndarray, np.ndarray]:
        """For each offspring that this rank breeds, its island's slot and its number there."""
        counts = self.own("offspring")
        slot = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        number = np.concatenate([np.arange(n, dtype=np.int32) for n in counts])
        rows = my_rows(len(slot), self.team)
        return slot[rows], number[rows]

    def to_score(self, x: Array) -> Array:
        """Inside compiled code: return the rows that are scored here, given those bred here."""
        if not self.pools:
            return x
        loads = self.allocation.loads
        pooled = self.comm.allgather(jnp.pad(x, ((0, max(loads) - len(x)), (0, 0))))
        real = np.nonzero(np.arange(max(loads)) < np.array(loads)[:, None])
        return cores.my_share(pooled[real], self.comm)

    def scored(self, x: Array, fitness: Fitness) -> Population:
        """Inside compiled code: return all offspring of this rank's islands, given the fitness
        of those rows."""
        loads, rank = self.allocation.loads, self.comm.rank
        if self.pools:
            pooled = gather_rows(fitness, sum(loads), self.comm)
            fitness = Fitness(*(array[sum(loads[:rank]) :][: len(x)] for array in pooled))
        mine = cores.gathered(Population.of(x, fitness), loads[rank])
        return gather_rows(mine, int(self.own("offspring").sum()), self.team)

    def all_islands(self, local: Array) -> Array:
        """Inside compiled code: from a row for each of this rank's islands, those of all."""
        return exchange.gather_islands(local, self.allocation, self.comm)

    def neighbours(self, population: Population, direction: Array) -> Population:
        """Inside compiled code: for each island, the population that its neighbour sends."""
        return exchange.exchange(population, direction, self.allocation, self.comm)

    def all_fitness(self, population: Population) -> tuple[Any, Any]:
        objectives, violation = self._assembled(self.comm.share(self._led(population.fitness)))
        return objectives.reshape(violation.size, -1), violation.ravel()

    def variables_of(self, population: Population, chosen: np.ndarray) -> Any:
        held = np.asarray(population.variables)
        rows = {
            k: held[self.mine.index(island), member]
            for k, (island, member) in enumerate(zip(*divmod(chosen, held.shape[1]), strict=True))
            if self.allocation.teams[island][0] == self.comm.rank
        }
        rows = {k: row for part in self.comm.share(rows) for k, row in part.items()}
        found = np.array([rows[k] for k in range(len(chosen))], held.dtype)
        return found.reshape(-1, held.shape[-1])

    def whole(self, state: State) -> State | None:
        shards = self.comm.collect(self._led(state[1:]))
        return jax.device_get(State(state.generation, *self._assembled(shards))) if shards else None

    def part_of(self, whole: State, rank: int) -> State:
        held = np.array(self.allocation.islands_of(rank))
        return State(whole.generation, *jax.tree.map(lambda array: array[held], whole[1:]))

    def _assembled(self, shards: list[Any]) -> Any:
        """Every rank's pytree with a leading axis over its islands, as one over all islands."""
        if self.comm.size == 1:
            return shards[0]
        homes = [
            (team[0], self.allocation.islands_of(team[0]).index(i))
            for i, team in enumerate(self.allocation.teams)
        ]
        return jax.tree.map(lambda *parts: np.stack([parts[r][slot] for r, slot in homes]), *shards)

    def _led(self, tree: Any) -> Any:
        """A host copy on the first rank of a team, and empty arrays on the others."""
        return jax.tree.map(lambda a: np.asarray(a)[: None if self.team.rank == 0 else 0], tree)


Shard = Replica | IslandShard
