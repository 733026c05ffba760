"""CCGDE3: our reading of Antonio and Coello (2013)."""

import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Evolved, single_population
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import count, indices, repeat, take
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.state import State
from jaxdpcc.grouping.strategies import split_by_key
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ordering import first
from jaxdpcc.operators.ranking import best_front, dominates
from jaxdpcc.operators.survival import best_by_dominance, thin_by_crowding
from jaxdpcc.operators.variation import clip
from jaxdpcc.parallel.sharding import Replica
from jaxdpcc.problems.interface import BaseProblem

_SPECIES = 2
_SCALE = 0.5  # F; with CR = 1 a trial is the mutant itself


def ccgde3(problem: BaseProblem, settings: Settings, shard: Replica) -> Algorithm:
    """The population holds the species one after the other, each member as the complete solution
    with which it was evaluated."""
    size, odd = divmod(settings.population, _SPECIES)
    if odd or size < 4:
        raise InputError("ccgde3 has two equal species. Give an even population of 8 or more.")

    def start(stream: Stream, population: Population) -> Evolved:
        return population, {"species": split_by_key(stream.bits(problem.n_variables), _SPECIES)}

    def generation(stream: Stream, state: State) -> Evolved:
        def take_turn(species: Array, both: Population) -> Population:
            own, other = both.pick(indices(size)), both.pick(size + indices(size))
            streams = stream.child(species).child(indices(size))
            x = _breed(problem, streams, own, other, state.memory["species"] == species)
            return other.join(_select(own, shard.evaluated(problem, x)))

        return repeat(_SPECIES, take_turn, state.population), state.memory

    return single_population(settings.population, start, generation)


def _breed(
    problem: BaseProblem, streams: Stream, own: Population, other: Population, varied: Array
) -> Array:
    size = len(own.violation)
    picks = streams.distinct(size - 1, 3)
    a, b, c = (take(own.variables, pick + (pick >= indices(size))) for pick in picks)
    front = best_front(other.fitness)
    partner = take(first(size, ~front), streams.named("partner").below(count(front)))
    mutant = clip(a + _SCALE * (b - c), problem.lower, problem.upper)
    return jnp.where(varied[None], mutant, take(other.variables, partner))


def _select(targets: Population, trials: Population) -> Population:
    """GDE3: a trial and its target both go on unless one dominates; sorting then cuts back."""
    beaten = jnp.concatenate(
        [dominates(targets.fitness, trials.fitness), dominates(trials.fitness, targets.fitness)]
    )
    both = trials.join(targets)
    fitness = Fitness(both.objectives, jnp.where(beaten, jnp.inf, both.violation))
    return both.pick(best_by_dominance(fitness, len(targets.violation), thin_by_crowding))
