"""CLONALG, the paper's algorithm 1, on a weighted sum of the objectives."""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Evolved, single_population
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.operators.cloning import clone_counts, clone_sources
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.survival import best_by_score
from jaxdpcc.operators.variation import binomial_crossover, polynomial_step, whole_steps
from jaxdpcc.parallel.sharding import Replica
from jaxdpcc.problems.interface import BaseProblem


def clonalg(problem: BaseProblem, settings: Settings, shard: Replica) -> Algorithm:
    """Antibodies are kept best first. Better ones get more clones and fewer mutations."""
    size, weights = settings.population, settings.weights or (1.0,) * problem.n_objectives
    if len(weights) != problem.n_objectives:
        raise InputError(
            f"weights has {len(weights)} numbers. Give one for each of the "
            f"{problem.n_objectives} objectives."
        )

    def best(antibodies: Population) -> Population:
        terms = (w * f for w, f in zip(weights, antibodies.objectives.T, strict=True) if w)
        return antibodies.pick(best_by_score(antibodies.fitness, size, reduce(jnp.add, terms)))

    def generation(stream: Stream, state: State) -> Evolved:
        shares = 1 / jnp.arange(1.0, settings.n_selected + 1)
        place = clone_sources(clone_counts(shares, shares > 0, size), size)
        clones = take(state.population.variables, place)
        x = _hypermutate(problem, settings, stream.child(indices(size)), clones, place)
        return best(shard.evaluated(problem, x).join(state.population)), {}

    return single_population(size, lambda _, population: (best(population), {}), generation)


def _hypermutate(
    problem: BaseProblem, settings: Settings, streams: Stream, x: Array, place: Array
) -> Array:
    """From one expected change in the best antibody to four in the last that is selected."""
    lower, upper = (jnp.broadcast_to(bound, x.shape) for bound in (problem.lower, problem.upper))
    u = streams.named("steps").uniform(problem.n_variables)
    mutated = polynomial_step(u, x, lower, upper, settings.mutation_index)
    mutated = whole_steps(x, mutated, problem.integer, problem.lower, problem.upper)
    changes = 1 + 3 * place.astype(x.dtype) / max(settings.n_selected - 1, 1)
    return binomial_crossover(streams, x, mutated, changes * settings.rate_for(problem.n_variables))
