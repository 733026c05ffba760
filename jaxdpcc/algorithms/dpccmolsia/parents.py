"""Who breeds: clonal selection (algorithm 5, lines 1 and 2) and the choice of mates."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands, Side
from jaxdpcc.algorithms.selection import Rule
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.operators.cloning import clone_counts, clone_sources
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ranking import best_front, first


class Elite(NamedTuple):
    """An island's parents, or with a leading axis those of all islands."""

    members: Array  # [N_sel] indices into the population; only the first `size` count
    size: Array  # if it is 0, each member is the target of one offspring
    clones: Array  # [NP] for each offspring, its target parent's place in `members`


Selection = Callable[[Population], Elite]


def clonal_selection(
    islands: Islands, settings: Settings, rule: Rule, leaders: Callable[[Side], int]
) -> Selection:
    """The archive clones the worthiest of its best front. An island that does not, clones its
    first `leaders(side)` members in equal shares."""

    def of_side(side: Side, fitness: Fitness) -> Elite:
        if side.archive and settings.cloning:
            return _select_and_clone(fitness, settings.n_selected, side.offspring, rule)
        number = min(leaders(side), settings.n_selected)
        clones = indices(islands.size) % max(number, 1)
        return Elite(indices(settings.n_selected), jnp.int32(number), clones)

    @jax.named_scope("cloning")
    def select(population: Population) -> Elite:
        elites = [
            jax.vmap(lambda own, side=side: of_side(side, own))(population.part(side.slots).fitness)
            for side in islands.sides
        ]
        return Elite(*map(jnp.concatenate, zip(*elites, strict=True)))

    return select


def _select_and_clone(fitness: Fitness, n_selected: int, n_clones: int, rule: Rule) -> Elite:
    front = best_front(fitness)
    score = jnp.where(front, rule.worth(fitness.objectives, front), -1)
    members = first(n_selected, -score)
    counts = clone_counts(take(score, members), take(front, members), n_clones)
    sources = jnp.pad(clone_sources(counts, n_clones), (0, len(front) - n_clones))
    return Elite(members, jnp.minimum(count(front), n_selected), sources)


def clone_of(brood: Brood, elite: Elite) -> Array:
    """Each offspring's target parent, as an index into the flat `elite.members`."""
    place = take(elite.clones.ravel(), brood.slot * elite.clones.shape[1] + brood.number)
    return brood.slot * elite.members.shape[1] + place


def parent_rows(islands: Islands, brood: Brood, elite: Elite) -> list[Array]:
    """Rows of X_i, X_r1, X_r2, X_r4 and X_r5 (equations 7 and 8) in the flat population."""
    size, n_elite = islands.size, take(elite.size, brood.slot)
    cloned = take(elite.members.ravel(), clone_of(brood, elite))
    mates = _elite_mates(brood.streams, take(elite.members, brood.slot), n_elite, size)
    in_archive = take(islands.objective, brood.slot) == islands.n_objectives
    winners = _tournaments(brood.streams, size)
    members = [jnp.where(in_archive, a, b) for a, b in zip(mates, winners, strict=True)]
    target = jnp.where(n_elite > 0, cloned, brood.number)
    return [brood.slot * size + member for member in (target, *members)]


def _tournaments(streams: Stream, size: int) -> list[Array]:
    """Four binary tournaments in a population that is sorted best first."""
    contestants = streams.named("tournament").below(size, 8)
    return [jnp.minimum(contestants[:, 2 * k], contestants[:, 2 * k + 1]) for k in range(4)]


def _elite_mates(streams: Stream, members: Array, n_elite: Array, size: int) -> list[Array]:
    """Two distinct pairs from the elite or, if it has no more than two, from the population."""
    enough = n_elite > 2
    limit = jnp.where(enough, n_elite, size)
    picks = [*streams.distinct(limit, 2), *streams.child(1).distinct(limit, 2)]
    row = indices(len(members)) * members.shape[1]
    return [jnp.where(enough, take(members.ravel(), row + pick), pick) for pick in picks]
