"""Each island keeps its best NP: by a subpopulation's objective, or by dominance."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdpcc.algorithms.dpccmolsia.islands import Islands, Side
from jaxdpcc.algorithms.dpccmolsia.settings import PaperSettings
from jaxdpcc.core.arrays import every, indices, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.survival import Thinning, best_by_dominance, best_by_score
from jaxdpcc.parallel.exchange import DIRECTIONS


@dataclass(frozen=True)
class Survival:
    islands: Islands
    thin: Thinning

    def sorted(self, population: Population) -> Population:
        """Subpopulations are always kept best first, so that a tournament compares indices."""
        order = jax.vmap(self.best_for_objective)(population.fitness, self.islands.objective)
        return jax.vmap(Population.pick)(population, order)

    @jax.named_scope("survival")
    def renew(self, population: Population, offspring: Population) -> tuple[Population, Array]:
        """Return the next population, and the row of `offspring` that each member is, if it is one.
        Offspring win ties, which lets a population drift across a plateau."""
        size, total = self.islands.size, len(offspring.violation)
        rows, done = [], 0
        for side in self.islands.sides:
            n, slots = side.offspring, indices(len(self.islands))[side.slots, None]
            born = offspring.part(slice(done, done + n * len(slots))).in_islands(n)
            chosen = self._survivors(side, born, population.part(side.slots))
            child = done + (slots - side.slots.start) * n + chosen
            rows.append(jnp.where(chosen < n, child, total + slots * size + chosen - n))
            done += n * len(slots)
        row = jnp.concatenate(rows)
        return _pick_from_two(offspring, population.flat(), row), row

    def exchange(
        self, settings: PaperSettings, stream: Stream, population: Population, generation: Array
    ) -> Population:
        """All islands send their population to the neighbour in one random direction."""
        shard = self.islands.shard
        if settings.exchange and len(shard.allocation.islands) > 1:
            direction = stream.named("direction").below(DIRECTIONS)
            population = self.admit(population, shard.neighbours(population, direction))
        if settings.merge_every:
            population = every(settings.merge_every, generation, self.merge, population)
        return population

    @jax.named_scope("exchange")
    def admit(self, population: Population, received: Population) -> Population:
        """Each island keeps the best of its own and the received."""
        size, total = self.islands.size, population.violation.size
        chosen = jnp.concatenate(
            [
                self._survivors(side, population.part(side.slots), received.part(side.slots))
                for side in self.islands.sides
            ]
        )
        row = jnp.where(chosen < size, chosen, chosen - size + total)
        row += indices(len(self.islands))[:, None] * size
        return _pick_from_two(population.flat(), received.flat(), row)

    @jax.named_scope("exchange")
    def merge(self, population: Population) -> Population:
        """The best NP of all islands, by dominance, replace every island."""
        packed = self.islands.shard.all_islands(population.packed())
        everyone = Population.unpacked(packed, population.variables.shape[-1]).flat()
        best = best_by_dominance(everyone.fitness, self.islands.size, self.thin)
        return self.sorted(everyone.pick(jnp.tile(best, (len(self.islands), 1))))

    def _survivors(self, side: Side, first: Population, second: Population) -> Array:
        """Return [islands, NP] indices into `first` and `second` joined."""
        both = _joined(first.fitness, second.fitness)
        if side.archive:
            return jax.vmap(lambda own: best_by_dominance(own, self.islands.size, self.thin))(both)
        return jax.vmap(self.best_for_objective)(both, self.islands.objective[side.slots])

    def best_for_objective(self, fitness: Fitness, objective: Array) -> Array:
        return best_by_score(fitness, self.islands.size, take(fitness.objectives.T, objective))


def _joined(first: Fitness, second: Fitness) -> Fitness:
    """Join each island's two sets. They are written to memory as a single table, with a row for
    each objective, because a comparison of all pairs reads it many times."""
    tables = (jnp.hstack([part.objectives.mT, part.violation[:, None]]) for part in (first, second))
    table = lax.optimization_barrier(jnp.concatenate(list(tables), axis=2))
    return Fitness(table[:, :-1].mT, table[:, -1])


def _pick_from_two(first: Population, second: Population, row: Array) -> Population:
    """Return `first.join(second).pick(row)`, without the joined copy."""
    total = len(first.violation)
    return first.pick(row).where(row < total, second.pick(row - total))
