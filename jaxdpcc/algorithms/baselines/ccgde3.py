"""CCGDE3: our reading of Antonio and Coello (2013)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Now, Steps, Turn
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.state import State
from jaxdpcc.grouping.strategies import split_by_key
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ordering import first
from jaxdpcc.operators.ranking import best_front, dominates
from jaxdpcc.operators.survival import best_by_dominance, thin_by_crowding
from jaxdpcc.operators.variation import clip
from jaxdpcc.problems.space import Space

_SPECIES = 2
_SCALE = 0.5  # F; with CR = 1 a trial is the mutant itself


class Ccgde3(Algorithm):
    """The population holds the species one after the other, each member as the complete solution
    with which it was evaluated. In a generation, each species has a turn."""

    @classmethod
    def completed(cls, settings: Settings, *_: Any) -> Settings:  # type: ignore[override]
        if settings.population % _SPECIES or settings.population < 4 * _SPECIES:
            raise InputError("ccgde3 has two equal species. Give an even population of 8 or more.")
        return settings

    @property
    def generation(self) -> Steps:
        return [Turn(Ccgde3.ask, Ccgde3.tell, times=_SPECIES)]

    def init(self, stream: Stream, first: Population) -> State:
        species = split_by_key(stream.bits(self.space.n_variables), _SPECIES)
        return State.first(first, {"species": species})

    def ask(self, now: Now, state: State) -> tuple[Array, State]:
        streams = now.stream.child(now.repeat).child(indices(self.size // _SPECIES))
        varied = state.memory["species"] == now.repeat
        return _breed(self.space, streams, *self._species(state), varied), state

    def tell(self, now: Now, state: State, trials: Population) -> State:
        own, other = self._species(state)
        return state._replace(population=other.join(_select(own, trials)))

    def _species(self, state: State) -> tuple[Population, Population]:
        """Return the species whose turn it is, and the other."""
        members = indices(self.size // _SPECIES)
        return state.population.pick(members), state.population.pick(len(members) + members)


def _breed(
    space: Space, streams: Stream, own: Population, other: Population, varied: Array
) -> Array:
    size = len(own.violation)
    picks = streams.distinct(size - 1, 3)
    a, b, c = (take(own.variables, pick + (pick >= indices(size))) for pick in picks)
    front = best_front(other.fitness)
    partner = take(first(size, ~front), streams.named("partner").below(count(front)))
    mutant = clip(a + _SCALE * (b - c), space.lower, space.upper)
    collaborator = take(other.variables, partner)
    x = jnp.where(varied[None], mutant, collaborator)
    return space.with_discrete_bred(streams, x, a, collaborator)


def _select(targets: Population, trials: Population) -> Population:
    """In GDE3, a trial and its target both go on unless one dominates; sorting then cuts back."""
    beaten = jnp.concatenate(
        [dominates(targets.fitness, trials.fitness), dominates(trials.fitness, targets.fitness)]
    )
    both = trials.join(targets)
    fitness = Fitness(both.objectives, jnp.where(beaten, jnp.inf, both.violation))
    return both.pick(best_by_dominance(fitness, len(targets.violation), thin_by_crowding))
