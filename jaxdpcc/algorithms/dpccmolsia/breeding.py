"""Section 3.4: SBX on the island's group, integration of the rest, and mutation."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxdpcc.algorithms.dpccmolsia.islands import Brood
from jaxdpcc.algorithms.mutation import mutate
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import take
from jaxdpcc.core.population import Fitness
from jaxdpcc.core.state import Memory
from jaxdpcc.operators import variation
from jaxdpcc.operators.draws import Stream, to_uniform
from jaxdpcc.problems.interface import BaseProblem


class MatingPool(NamedTuple):
    """What all of a generation's offspring are bred from."""

    variables: Float[Array, "members variables"]  # the flat population
    groups: Bool[Array, "islands variables"]  # the variables that each island varies
    progress: Array
    memory: Memory


class Outcome(NamedTuple):
    """What became of a generation's offspring."""

    offspring: Fitness  # all that this rank's islands have
    parents: Fitness  # the flat elite
    parent_of: Array  # for each of this rank's brood, its row of `parents`
    survivors: Array  # for each member, the row of `offspring` that it is, or one beyond them
    bred: Array | None  # False if the offspring are the walkers' finds


class Variation(NamedTuple):
    """`breed` gets a part of the brood, and the rows of each offspring's five parents."""

    breed: Callable[[Brood, list[Array], MatingPool], Array]
    first_memory: Callable[[], Memory] = dict
    learn: Callable[[Memory, Brood, Outcome], Memory] = lambda memory, _brood, _outcome: memory


def crossover_and_mutation(problem: BaseProblem, settings: Settings) -> Variation:
    """The paper's variation: algorithm 4, lines 3 to 5, and algorithm 5, lines 5 to 7."""

    def breed(brood: Brood, rows: list[Array], pool: MatingPool) -> Array:
        parents, in_group = (
            [take(pool.variables, row) for row in rows],
            take(pool.groups, brood.slot),
        )
        crossed = cross_and_integrate(
            brood.streams, parents, in_group, pool.progress, problem, settings.crossover_index
        )
        return mutate(problem, settings, brood.streams, crossed)

    return Variation(breed)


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
