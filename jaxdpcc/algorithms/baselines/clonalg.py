"""CLONALG, the paper's algorithm 1, on a weighted sum of the objectives."""

from functools import reduce
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import AfterValidator

from jaxdpcc.algorithms.algorithm import Algorithm, Now
from jaxdpcc.algorithms.settings import CloningSettings, MutationSettings, not_all_zero
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.core.validation import NonNegative
from jaxdpcc.operators.cloning import clone_counts, clone_sources
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.survival import best_by_score
from jaxdpcc.operators.variation import binomial_crossover, polynomial_step, whole_steps
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.problems.space import Space


class ClonalgSettings(CloningSettings, MutationSettings):
    weights: Annotated[tuple[NonNegative, ...], AfterValidator(not_all_zero)] | None = None
    """A weight for each objective. By default they are equal."""


class Clonalg(Algorithm):
    """Antibodies are kept best first. Better ones get more clones and fewer mutations."""

    settings_type = ClonalgSettings

    @classmethod
    def completed(cls, settings: Any, problem: BaseProblem, *_: Any) -> Any:  # type: ignore[override]
        if settings.weights and len(settings.weights) != problem.n_objectives:
            raise InputError(
                f"weights has {len(settings.weights)} numbers. Give one for each of the "
                f"{problem.n_objectives} objectives."
            )
        return settings

    def init(self, stream: Stream, first: Population) -> State:
        return State.first(self._best(first), {})

    def ask(self, now: Now, state: State) -> tuple[Array, State]:
        shares = 1 / jnp.arange(1.0, self.settings.n_selected + 1)
        place = clone_sources(clone_counts(shares, shares > 0, self.size), self.size)
        clones, streams = (
            take(state.population.variables, place),
            now.stream.child(indices(self.size)),
        )
        x = _hypermutate(self.space, self.settings, streams, clones, place)
        return self.space.with_discrete_bred(streams, x, clones, clones), state

    def tell(self, now: Now, state: State, clones: Population) -> State:
        return state._replace(population=self._best(clones.join(state.population)))

    def _best(self, antibodies: Population) -> Population:
        weights = self.settings.weights or np.ones(self.space.n_objectives).tolist()
        terms = (w * f for w, f in zip(weights, antibodies.objectives.T, strict=True) if w)
        return antibodies.pick(best_by_score(antibodies.fitness, self.size, reduce(jnp.add, terms)))


def _hypermutate(
    space: Space, settings: ClonalgSettings, streams: Stream, x: Array, place: Array
) -> Array:
    """Make from one expected change in the best antibody to four in the last that is selected."""
    lower, upper = (jnp.broadcast_to(bound, x.shape) for bound in (space.lower, space.upper))
    u = streams.named("steps").uniform(space.n_variables)
    mutated = polynomial_step(u, x, lower, upper, settings.mutation_index)
    mutated = whole_steps(x, mutated, space.integer, space.lower, space.upper)
    changes = 1 + 3 * place.astype(x.dtype) / max(settings.n_selected - 1, 1)
    return binomial_crossover(streams, x, mutated, changes * settings.rate_for(space.n_variables))
