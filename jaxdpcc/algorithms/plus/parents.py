"""Who breeds in DPCCMOLSIA-plus: clones of an island's best, with mates from among its better."""

import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands, Side
from jaxdpcc.algorithms.dpccmolsia.parents import Elite, clone_of
from jaxdpcc.algorithms.plus.settings import PlusSettings
from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.population import Fitness
from jaxdpcc.operators.cloning import clone_counts, clone_sources
from jaxdpcc.operators.ordering import first, ranks
from jaxdpcc.operators.ranking import dominators, repeats
from jaxdpcc.operators.survival import Rule

# A subpopulation clones this many of its best.
_LEADERS = 4
# Mates come from at least so many, and half of them from so many broods' worth or the whole front.
_FEWEST_MATES, _BROODS = 6, 3
_TOLERATED_BROODS = 2


def select(settings: PlusSettings, rule: Rule, side: Side, fitness: Fitness) -> Elite:
    """Its `members` are the whole island, best first, and `size` counts its best front. Where
    clones do not go by worth, the first members have equal shares."""
    size, n_selected = settings.population, settings.n_selected
    if not side.archive:
        leaders = min(_LEADERS, n_selected, side.offspring)
        return Elite(indices(size), jnp.int32(leaders), indices(size) % leaders)
    fitness = _tolerant(fitness, _TOLERATED_BROODS * side.offspring)
    beaten = jnp.where(repeats(fitness), size, dominators(fitness))
    front = beaten == 0
    worth = jnp.where(front, rule.worth(fitness.objectives, front), -1)
    members = first(size, beaten, -worth)
    if not settings.cloning:
        return Elite(members, count(front), indices(size) % n_selected)
    best = members[:n_selected]
    counts = clone_counts(take(worth, best), take(front, best), size)
    return Elite(members, count(front), clone_sources(counts, size))


def _tolerant(fitness: Fitness, number: int) -> Fitness:
    """Until a member is feasible, so many of the least infeasible count as feasible. Breeding from
    the very least alone would end in the nearest local minimum of the violation."""
    violation = fitness.violation
    among_least = (ranks(repeats(fitness), violation) < number) & jnp.isfinite(violation)
    return fitness._replace(violation=jnp.where(among_least & (violation > 0).all(), 0, violation))


def clone_places(islands: Islands, brood: Brood, elite: Elite) -> Array:
    """Return each offspring's target, by its place among `elite.members`. A brood that is smaller
    than the population takes its targets from the clones at random."""
    if max(side.offspring for side in islands.sides) < islands.size:
        brood = brood._replace(number=brood.streams.named("clone").below(islands.size))
    return clone_of(brood, elite) % islands.size


def parent_rows(
    settings: PlusSettings, islands: Islands, brood: Brood, elite: Elite, mates: int
) -> list[Array]:
    """Return the rows of the target and of its distinct mates in the flat population."""
    front, start = take(elite.size, brood.slot), brood.slot * islands.size
    broods = _BROODS * take(islands.shard.own("offspring"), brood.slot)
    is_wide = brood.streams.named("wide").uniform() < 0.5
    pool = jnp.where(is_wide, jnp.maximum(front, broods), jnp.minimum(front, settings.n_selected))
    pool = jnp.minimum(jnp.maximum(pool, _FEWEST_MATES), islands.size)
    places = clone_places(islands, brood, elite), *brood.streams.distinct(pool, mates)
    return [start + take(elite.members.ravel(), start + place) for place in places]
