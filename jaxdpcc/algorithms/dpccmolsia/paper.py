"""DPCCMOLSIA as Cao et al. (2017) describe it."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.base import State
from jaxdpcc.algorithms.dpccmolsia import breeding
from jaxdpcc.algorithms.dpccmolsia.breeding import Elite
from jaxdpcc.algorithms.dpccmolsia.islands import Brood, IslandOptimizer, Side
from jaxdpcc.core.arrays import indices, map_chunks, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import Fitness
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ranking import crowding_distance


class Dpccmolsia(IslandOptimizer):
    default_allocation: ClassVar[str] = "ranks"

    def _evolve(self, stream: Stream, state: State) -> tuple[Population, dict[str, Array]]:
        brood, elite = self._brood(stream), self._elites(state.population)
        x = self._in_chunks(lambda part: self._breed(part, elite, state), brood)
        offspring = self._gathered(x, self.problem.evaluate(x))
        return self._survive(state.population, offspring)[0], state.memory

    def _worth(self, objectives: Array, front: Array) -> Array:
        return crowding_distance(objectives, front)

    def _clones(self, side: Side) -> bool:
        return side.archive and self.settings.cloning

    @jax.named_scope("cloning")
    def _elites(self, population: Population) -> Elite:
        elites = [
            jax.vmap(lambda fitness, side=side: self._elite(side, fitness))(
                Fitness(*(array[side.slots] for array in population.fitness))
            )
            for side in self._sides
        ]
        return Elite(*map(jnp.concatenate, zip(*elites, strict=True)))

    def _elite(self, side: Side, fitness: Fitness) -> Elite:
        if self._clones(side):
            return breeding.select_and_clone(fitness, self._n_selected, side.offspring, self._worth)
        return Elite(
            indices(self._n_selected), jnp.int32(0), jnp.zeros(self.settings.population, jnp.int32)
        )

    def _clone_of(self, brood: Brood, elite: Elite) -> Array:
        """Each offspring's target parent, as an index into the flat `elite.members`."""
        place = take(elite.clones.ravel(), brood.slot * self.settings.population + brood.number)
        return brood.slot * self._n_selected + place

    def _parents(self, brood: Brood, elite: Elite) -> list[Array]:
        """Rows of X_i, X_r1, X_r2, X_r4 and X_r5 in the flat population."""
        size, n_elite = self.settings.population, take(elite.size, brood.slot)
        cloned = take(elite.members.ravel(), self._clone_of(brood, elite))
        mates = breeding.elite_mates(brood.streams, take(elite.members, brood.slot), n_elite, size)
        in_archive = take(self._own("population"), brood.slot) == self.problem.n_objectives
        winners = breeding.tournaments(brood.streams, size)
        members = [jnp.where(in_archive, a, b) for a, b in zip(mates, winners, strict=True)]
        target = jnp.where(n_elite > 0, cloned, brood.number)
        return [brood.slot * size + member for member in (target, *members)]

    def _breed(self, brood: Brood, elite: Elite, state: State) -> Array:
        variables = state.population.flat().variables
        crossed = breeding.cross_and_integrate(
            brood.streams,
            [take(variables, row) for row in self._parents(brood, elite)],
            take(self._in_group(state), brood.slot),
            self._progress(state),
            self.problem,
            self.settings.crossover_index,
        )
        return self._mutate(brood.streams, crossed)

    def _progress(self, state: State) -> Array:
        dtype = self.problem.lower.dtype
        return (state.generation + 1).astype(dtype) / self.horizon.astype(dtype)

    @jax.named_scope("variation")
    def _in_chunks(self, function: Callable[[Brood], Array], brood: Brood) -> Array:
        # Breeding holds up to a dozen temporaries of a solution's size for each offspring.
        row_bytes = 12 * self.problem.n_variables * self.problem.lower.dtype.itemsize
        return map_chunks(function, brood, (self.settings.memory_mb << 20) // row_bytes)
