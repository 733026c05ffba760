"""Section 3.4: parents, SBX on the island's group, integration of the rest, and mutation."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.problem import BaseProblem, Fitness
from jaxdpcc.operators import variation
from jaxdpcc.operators.cloning import clone_counts, clone_sources
from jaxdpcc.operators.draws import Stream, to_uniform
from jaxdpcc.operators.ranking import best_front, first


class Elite(NamedTuple):
    """An island's parents."""

    members: Array  # [N_sel] indices into the population; only the first `size` count
    size: Array
    clones: Array  # [NP] for each offspring, its target parent's place in `members`


def select_and_clone(
    fitness: Fitness, n_selected: int, n_clones: int, worth: Callable[[Array, Array], Array]
) -> Elite:
    """Lines 1 and 2 of algorithm 5. `worth` scores the members of the best front."""
    front = best_front(fitness)
    score = jnp.where(front, worth(fitness.objectives, front), -1)
    members = first(n_selected, -score)
    counts = clone_counts(take(score, members), take(front, members), n_clones)
    sources = jnp.pad(clone_sources(counts, n_clones), (0, len(front) - n_clones))
    return Elite(members, jnp.minimum(count(front), n_selected), sources)


def tournaments(streams: Stream, size: int) -> list[Array]:
    """Four binary tournaments in a population that is sorted best first."""
    contestants = streams.named("tournament").below(size, 8)
    return [jnp.minimum(contestants[:, 2 * k], contestants[:, 2 * k + 1]) for k in range(4)]


def elite_mates(streams: Stream, members: Array, n_elite: Array, size: int) -> list[Array]:
    """Two distinct pairs from the elite or, if it has no more than two, from the population."""
    enough = n_elite > 2
    limit = jnp.where(enough, n_elite, size)
    picks = [*streams.distinct(limit, 2), *streams.child(1).distinct(limit, 2)]
    row = indices(len(members)) * members.shape[1]
    return [jnp.where(enough, take(members.ravel(), row + pick), pick) for pick in picks]


def cross_and_integrate(
    streams: Stream,
    parents: list[Array],
    in_group: Array,
    progress: Array,
    problem: BaseProblem,
    index: float,
) -> Array:
    """Equations 7 and 8 for rows of X_i, X_r1, X_r2, X_r4 and X_r5; `progress` is G / N_gen.

    A variable is either crossed or integrated, so one random word serves for both.
    """
    target, a, b, c, d = parents
    bits = streams.named("variables").bits(problem.n_variables)
    crossed = variation.sbx(bits, a, b, problem.lower, problem.upper, index)
    crossed = jnp.where(a == b, target, crossed)
    integrated = jnp.where(to_uniform(bits) < progress, target, jnp.where((bits & 1) == 0, c, d))
    return jnp.where(in_group, crossed, integrated)
