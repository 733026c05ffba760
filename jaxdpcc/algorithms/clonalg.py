"""CLONALG, the paper's algorithm 1, on a weighted sum of the objectives."""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.base import Optimizer, State
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.operators.cloning import clone_counts, clone_sources
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.survival import best_by_score
from jaxdpcc.operators.variation import binomial_crossover, polynomial_step


class Clonalg(Optimizer):
    """Antibodies are kept best first. Better ones get more clones and fewer mutations."""

    def _prepare(self, grouping: Grouping | None) -> None:
        self.weights = self.settings.weights or (1.0,) * self.problem.n_objectives
        if len(self.weights) != self.problem.n_objectives:
            raise InputError(
                f"weights has {len(self.weights)} numbers. Give one for each of the "
                f"{self.problem.n_objectives} objectives."
            )

    def _best(self, antibodies: Population) -> Population:
        terms = (w * f for w, f in zip(self.weights, antibodies.objectives.T, strict=True) if w)
        return antibodies.pick(
            best_by_score(antibodies.fitness, self.settings.population, reduce(jnp.add, terms))
        )

    def _start(self, stream: Stream, population: Population) -> tuple[Population, dict[str, Array]]:
        return self._best(population), {}

    def _generation(self, stream: Stream, state: State) -> tuple[Population, dict[str, Array]]:
        problem, size, n_selected = self.problem, self.settings.population, self._n_selected
        shares = 1 / jnp.arange(1.0, n_selected + 1)
        place = clone_sources(clone_counts(shares, shares > 0, size), size)
        x, streams = take(state.population.variables, place), stream.child(indices(size))
        lower, upper = (
            jnp.broadcast_to(bound, x.shape) for bound in (problem.lower, problem.upper)
        )
        u = streams.named("steps").uniform(problem.n_variables)
        mutated = polynomial_step(u, x, lower, upper, self.settings.mutation_index)
        # Hypermutation: from one expected change in the best antibody to four in the last.
        rate = (1 + 3 * place.astype(x.dtype) / max(n_selected - 1, 1)) * self._mutation_rate
        clones = self._evaluated(binomial_crossover(streams, x, mutated, rate))
        return self._best(clones.join(state.population)), {}
