"""Algorithm 3: the generation step of all islands, for one device and many ranks alike.

A rank's state has a leading axis over its own islands, subpopulations first. The ranks of an
island's team each hold that island, and breed and evaluate a share of its offspring.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.base import Optimizer, State
from jaxdpcc.algorithms.dpccmolsia import regrouping
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import Fitness
from jaxdpcc.core.settings import Settings
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.operators import survival
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel.allocation import Island, allocate, list_islands
from jaxdpcc.parallel.communicator import Communicator, gather_rows, my_rows
from jaxdpcc.parallel.exchange import DIRECTIONS, exchange, gather_islands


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


class IslandOptimizer(Optimizer):
    arrays = ("problem", "horizon", "labels")
    default_allocation: ClassVar[str]

    @classmethod
    def islands_for(cls, grouping: Grouping, settings: Settings) -> tuple[Island, ...]:
        allocation = settings.allocation or cls.default_allocation
        return list_islands(grouping.counts, settings.population, settings.omega, allocation)

    def _prepare(self, grouping: Grouping | None) -> None:
        assert grouping is not None
        self.analysis_evaluations = grouping.evaluations
        self.n_groups = max(grouping.counts)
        self.plan = allocate(self.islands_for(grouping, self.settings), self.comm.size)
        self.mine = self.plan.islands_of(self.comm.rank)
        self.team = self.comm
        if self.comm.size > 1:
            self.team = self.comm.team(
                tuple(self.plan.islands_of(r)[0] for r in range(self.comm.size))
            )
        self.labels = jax.device_put(grouping.labels[self._own("population")].astype(np.int32))

    def evaluations_after(self, generations: int) -> int:
        start = self.analysis_evaluations + self.settings.population * len(self.plan.islands)
        return start + generations * sum(island.offspring for island in self.plan.islands)

    def _own(self, field: str) -> Any:
        """A field of each of this rank's islands, as a NumPy array."""
        return np.array([getattr(self.plan.islands[i], field) for i in self.mine], np.int32)

    @property
    def _sides(self) -> list[Side]:
        split = int((self._own("population") < self.problem.n_objectives).sum())
        spans = ((False, 0, split), (True, split, len(self.mine)))
        return [
            Side(a, slice(lo, hi), int(self._own("offspring")[lo]))
            for a, lo, hi in spans
            if lo < hi
        ]

    @property
    def _sharing(self) -> Communicator:
        return self.team

    def _first_streams(self, stream: Stream) -> Stream:
        size = self.settings.population
        return stream.child(np.repeat(self.mine, size)).child(
            np.tile(np.arange(size), len(self.mine))
        )

    def _start(self, stream: Stream, population: Population) -> tuple[Population, dict[str, Array]]:
        # Subpopulations are always kept best first, so that a tournament compares indices.
        islands = _in_islands(population, self.settings.population)
        order = jax.vmap(self._best_for_objective)(islands.fitness, self._own("population"))
        population = jax.vmap(Population.pick)(islands, order)
        return population, regrouping.start(self, stream, population)

    def _generation(self, stream: Stream, state: State) -> tuple[Population, dict[str, Array]]:
        state = state._replace(memory=regrouping.update(self, stream, state))
        population, memory = self._evolve(stream, state)
        if self.settings.exchange and len(self.plan.islands) > 1:
            direction = stream.named("direction").below(DIRECTIONS)
            population = self._admit(
                population, exchange(population, direction, self.plan, self.comm)
            )
        if self.settings.merge_every:
            due = (state.generation + 1) % self.settings.merge_every == 0
            population = lax.cond(due, self._merge_all, lambda same: same, population)
        return population, memory

    def _evolve(self, stream: Stream, state: State) -> tuple[Population, dict[str, Array]]:
        """Algorithms 4 and 5 on every island of this rank."""
        raise NotImplementedError

    def _thin(self, objectives: Array, front: Array, room: Array, safe: Array) -> Array:
        return survival.thin_by_crowding(objectives, front, room, safe)

    def _brood(self, stream: Stream) -> Brood:
        counts = self._own("offspring")
        slot = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        number = np.concatenate([np.arange(n, dtype=np.int32) for n in counts])
        rows = my_rows(len(slot), self.team)
        slots, numbers = jnp.asarray(slot[rows]), jnp.asarray(number[rows])
        return Brood(slots, numbers, stream.child(np.array(self.mine)[slot[rows]]).child(numbers))

    def _from_team(self, mine: Array) -> Array:
        """An array with a row for each of this rank's offspring, for all of its islands'."""
        return gather_rows(mine, int(self._own("offspring").sum()), self.team)

    def _gathered(self, x: Array, fitness: Fitness) -> Population:
        offspring = Population.of(x, fitness)
        if self.team.size == 1:
            return offspring
        return Population.unpacked(self._from_team(offspring.packed()), x.shape[1])

    def _in_group(self, state: State) -> Array:
        """[islands, variables]: the variables that each island varies."""
        return state.memory.get("labels", self.labels) == self._own("group")[:, None]

    def _scores(self, objectives: Array, objective: Array) -> tuple[Array, ...]:
        """What a subpopulation minimises, and then whatever breaks its ties."""
        return (take(objectives.T, objective),)

    def _best_for_objective(self, fitness: Fitness, objective: Array) -> Array:
        scores = self._scores(fitness.objectives, objective)
        return survival.best_by_score(fitness, self.settings.population, *scores)

    def _survivors(self, side: Side, first: Fitness, second: Fitness) -> Array:
        """[islands, NP] indices into `first` and `second` joined, by each island's criterion."""
        both = Fitness(*(jnp.concatenate(pair, axis=1) for pair in zip(first, second, strict=True)))
        if side.archive:
            size = self.settings.population
            return jax.vmap(lambda f: survival.best_by_dominance(f, size, self._thin))(both)
        return jax.vmap(self._best_for_objective)(both, self._own("population")[side.slots])

    @jax.named_scope("survival")
    def _survive(self, population: Population, offspring: Population) -> tuple[Population, Array]:
        """The next population, and the row of `offspring` that each member is, if it is one.
        Offspring win ties, which lets a population drift across a plateau."""
        size, total = self.settings.population, len(offspring.violation)
        rows, done = [], 0
        for side in self._sides:
            n, slots = side.offspring, indices(len(self.mine))[side.slots, None]
            born = _in_islands(_part(offspring, slice(done, done + n * len(slots))), n)
            chosen = self._survivors(side, born.fitness, _part(population, side.slots).fitness)
            child = done + (slots - side.slots.start) * n + chosen
            rows.append(jnp.where(chosen < n, child, total + slots * size + chosen - n))
            done += n * len(slots)
        row = jnp.concatenate(rows)
        return _pick_from_two(offspring, population.flat(), row), row

    @jax.named_scope("exchange")
    def _admit(self, population: Population, received: Population) -> Population:
        """Each island keeps the best of its own and the received."""
        size, total = self.settings.population, population.violation.size
        chosen = jnp.concatenate(
            [
                self._survivors(
                    side, _part(population, side.slots).fitness, _part(received, side.slots).fitness
                )
                for side in self._sides
            ]
        )
        row = indices(len(self.mine))[:, None] * size + jnp.where(
            chosen < size, chosen, chosen - size + total
        )
        return _pick_from_two(population.flat(), received.flat(), row)

    def _merge_all(self, population: Population) -> Population:
        """Each island admits every island's population in turn."""

        def admit(own: Population, packed: Array) -> tuple[Population, None]:
            packed = jnp.broadcast_to(packed, (len(self.mine), *packed.shape))
            return self._admit(own, Population.unpacked(packed, self.problem.n_variables)), None

        everyone = gather_islands(population.packed(), self.plan, self.comm)
        return lax.scan(admit, population, everyone)[0]

    def _assembled(self, shards: list[Any]) -> Any:
        """Every rank's pytree with a leading axis over its islands, as one over all islands."""
        if self.comm.size == 1:
            return shards[0]
        homes = [
            (team[0], self.plan.islands_of(team[0]).index(i))
            for i, team in enumerate(self.plan.teams)
        ]
        return jax.tree.map(lambda *parts: np.stack([parts[r][slot] for r, slot in homes]), *shards)

    def _led(self, tree: Any) -> Any:
        """A host copy on the first rank of a team, and empty arrays on the others."""
        return jax.tree.map(lambda a: np.asarray(a)[: None if self.team.rank == 0 else 0], tree)

    def _everyone(self, fitness: Any) -> tuple[Any, Any]:
        objectives, violation = self._assembled(self.comm.share(self._led(fitness)))
        return objectives.reshape(violation.size, -1), violation.ravel()

    def _rows(self, variables: Array, chosen: np.ndarray) -> Any:
        held = np.asarray(variables)
        rows = {}
        for k, (island, member) in enumerate(
            zip(*divmod(chosen, self.settings.population), strict=True)
        ):
            if self.plan.teams[island][0] == self.comm.rank:
                rows[k] = held[self.mine.index(island), member]
        rows = {k: row for part in self.comm.share(rows) for k, row in part.items()}
        return np.array([rows[k] for k in range(len(chosen))], held.dtype).reshape(
            -1, held.shape[-1]
        )

    def _whole(self, state: State) -> State | None:
        shards = self.comm.collect(self._led((state.population, state.memory)))
        return State(jax.device_get(state.generation), *self._assembled(shards)) if shards else None

    def _shard(self, whole: State, rank: int) -> State:
        held = np.array(self.plan.islands_of(rank))
        return State(whole.generation, *jax.tree.map(lambda a: a[held], whole[1:]))


def _part(population: Population, rows: slice) -> Population:
    return Population(*(array[rows] for array in population))


def _in_islands(flat: Population, size: int) -> Population:
    return Population(*(array.reshape(-1, size, *array.shape[1:]) for array in flat))


def _pick_from_two(first: Population, second: Population, row: Array) -> Population:
    """`first.join(second).pick(row)`, without the joined copy."""
    total = len(first.violation)
    return first.pick(row).where(row < total, second.pick(row - total))
