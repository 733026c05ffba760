"""Section 3.4: SBX on the island's group, integration of the rest, and mutation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxdpcc.algorithms.algorithm import Now
from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands
from jaxdpcc.algorithms.dpccmolsia.parents import Elite, parent_rows
from jaxdpcc.algorithms.dpccmolsia.settings import PaperSettings
from jaxdpcc.algorithms.own.context import context_of
from jaxdpcc.algorithms.own.variation import own_offspring
from jaxdpcc.core.arrays import map_chunks, take
from jaxdpcc.core.state import State
from jaxdpcc.operators import variation
from jaxdpcc.operators.draws import Stream, to_uniform
from jaxdpcc.problems.space import Space


class MatingPool(NamedTuple):
    """What all of a generation's offspring are bred from."""

    variables: Float[Array, "members variables"]  # the flat population
    elite: Elite
    groups: Bool[Array, "islands variables"]  # the variables that each island varies
    progress: Float[Array, ""]  # G / N_gen

    @classmethod
    def of(cls, now: Now, state: State, elite: Elite, groups: Array) -> "MatingPool":
        x = state.population.flat().variables
        return cls(x, elite, groups, now.progress(x.dtype))

    def parents(self, brood: Brood, rows: list[Array]) -> tuple[list[Array], Array]:
        """Return the variables of these rows, and the mask of each offspring's group."""
        return [take(self.variables, row) for row in rows], take(self.groups, brood.slot)


# The variables of a part of the brood.
Variation = Callable[[Brood, MatingPool], Array]


@jax.named_scope("variation")
def breed(
    variation: Variation, brood: Brood, pool: MatingPool, memory_mb: int
) -> Float[Array, "offspring variables"]:
    # Breeding holds up to a dozen temporaries of a solution's size for each offspring.
    row_bytes = 12 * pool.variables.shape[1] * pool.variables.dtype.itemsize
    return map_chunks(lambda part: variation(part, pool), brood, (memory_mb << 20) // row_bytes)


def crossover_and_mutation(
    space: Space, settings: PaperSettings, islands: Islands, brood: Brood, pool: MatingPool
) -> Array:
    """Algorithm 4, lines 3 to 5, and algorithm 5, lines 5 to 7."""
    parents, in_group = pool.parents(brood, parent_rows(islands, brood, pool.elite))
    if settings.variation:
        context = context_of(space, settings.population, pool.progress)
        return own_offspring(settings.variation, brood.streams, parents, in_group, context)
    crossed = cross_and_integrate(
        brood.streams, parents, in_group, pool.progress, space, settings.crossover_index
    )
    x = settings.mutated(space, brood.streams, crossed)
    return space.with_discrete_bred(brood.streams, x, parents[0], parents[1])


def cross_and_integrate(
    streams: Stream,
    parents: list[Array],
    in_group: Array,
    progress: Array,
    space: Space,
    index: float,
) -> Array:
    """Equations 7 and 8 for rows of X_i, X_r1, X_r2, X_r4 and X_r5; `progress` is G / N_gen.

    A variable is either crossed or integrated, so one random word serves for both.
    """
    target, a, b, c, d = parents
    bits = streams.named("variables").bits(space.n_variables)
    crossed = variation.sbx(bits, a, b, space.lower, space.upper, index)
    crossed = jnp.where(a == b, target, crossed)
    integrated = jnp.where(to_uniform(bits) < progress, target, jnp.where((bits & 1) == 0, c, d))
    return jnp.where(in_group, crossed, integrated)
