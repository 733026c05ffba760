"""Who breeds: clonal selection (algorithm 5, lines 1 and 2) and the choice of mates."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands, Side
from jaxdpcc.algorithms.dpccmolsia.settings import PaperSettings
from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.operators.cloning import clone_counts, clone_sources
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ordering import first
from jaxdpcc.operators.ranking import best_front
from jaxdpcc.operators.survival import Rule


class Elite(NamedTuple):
    """An island's parents, or with a leading axis those of all islands."""

    members: Array  # [N_sel] indices into the population; only the first `size` count
    size: Array  # if it is 0, each member is the target of one offspring
    clones: Array  # [NP] for each offspring, its target parent's place in `members`


@jax.named_scope("cloning")
def elites(
    islands: Islands, population: Population, select: Callable[[Side, Fitness], Elite]
) -> Elite:
    """Return the elites of all islands, where `select` gives that of one."""
    found = [
        jax.vmap(partial(select, side))(population.part(side.slots).fitness)
        for side in islands.sides
    ]
    return Elite(*map(jnp.concatenate, zip(*found, strict=True)))


def clonal_selection(settings: PaperSettings, rule: Rule, side: Side, fitness: Fitness) -> Elite:
    """The archive clones the worthiest of its best front, by equations 9 to 12."""
    size, n_selected = len(fitness.violation), settings.n_selected
    if not (side.archive and settings.cloning):
        return Elite(indices(n_selected), jnp.int32(0), jnp.zeros(size, jnp.int32))
    front = best_front(fitness)
    score = jnp.where(front, rule.worth(fitness.objectives, front), -1)
    members = first(n_selected, -score)
    worth = take(score, members)
    counts = clone_counts(worth, worth >= 0, side.offspring)
    sources = jnp.pad(clone_sources(counts, side.offspring), (0, size - side.offspring))
    return Elite(members, jnp.minimum(count(front), n_selected), sources)


def clone_of(brood: Brood, elite: Elite) -> Array:
    """Return each offspring's target parent, as an index into the flat `elite.members`."""
    place = take(elite.clones.ravel(), brood.slot * elite.clones.shape[1] + brood.number)
    return brood.slot * elite.members.shape[1] + place


def parent_rows(islands: Islands, brood: Brood, elite: Elite) -> list[Array]:
    """Find X_i, X_r1, X_r2, X_r4 and X_r5 (equations 7 and 8) in the flat population."""
    size, n_elite = islands.size, take(elite.size, brood.slot)
    cloned = take(elite.members.ravel(), clone_of(brood, elite))
    mates = _elite_mates(brood, elite.members, n_elite, size)
    in_archive = take(islands.objective, brood.slot) == islands.n_objectives
    winners = _tournaments(brood.streams, size)
    members = [jnp.where(in_archive, a, b) for a, b in zip(mates, winners, strict=True)]
    target = jnp.where(n_elite > 0, cloned, brood.number)
    return [brood.slot * size + member for member in (target, *members)]


def _tournaments(streams: Stream, size: int) -> list[Array]:
    """Hold four binary tournaments in a population that is sorted best first."""
    contestants = streams.named("tournament").below(size, 8)
    return [jnp.minimum(contestants[:, 2 * k], contestants[:, 2 * k + 1]) for k in range(4)]


def _elite_mates(brood: Brood, members: Array, n_elite: Array, size: int) -> list[Array]:
    """Draw two distinct pairs from the elite or, if it has two or fewer, from the population."""
    streams, enough = brood.streams, n_elite > 2
    limit = jnp.where(enough, n_elite, size)
    picks = [*streams.distinct(limit, 2), *streams.child(1).distinct(limit, 2)]
    row = brood.slot * members.shape[1]
    return [jnp.where(enough, take(members.ravel(), row + pick), pick) for pick in picks]
