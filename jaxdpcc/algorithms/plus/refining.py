"""Now and then, archive islands replace their best few by their refined forms."""

from collections.abc import Callable

import jax
from jax import Array

from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.dpccmolsia.parents import Elite
from jaxdpcc.algorithms.refinement import refine_solutions
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import every, indices, set_at
from jaxdpcc.core.population import Population
from jaxdpcc.problems.interface import BaseProblem

_REFINED = 4


def if_due(
    problem: BaseProblem,
    settings: Settings,
    islands: Islands,
    select: Callable[[Population], Elite],
    population: Population,
    generation: Array,
) -> Population:
    side = islands.sides[-1]
    if not (settings.refine_every and side.archive):
        return population

    def refine(population: Population) -> Population:
        members = select(population).members[side.slots, : min(_REFINED, settings.n_selected)]
        rows = (indices(len(islands))[side.slots, None] * islands.size + members).ravel()
        flat = population.flat()
        refined = refine_solutions(problem, flat.pick(rows), settings.refine_steps)
        flat = jax.tree.map(lambda old, new: set_at(old, rows, new), flat, refined)
        return flat.in_islands(islands.size)

    return every(settings.refine_every, generation, refine, population)


def refined_after(settings: Settings, islands: Islands, generations: int) -> int:
    """How many solutions all ranks have refined by then."""
    archives = sum(i.population == islands.n_objectives for i in islands.shard.allocation.islands)
    times = settings.refine_every and generations // settings.refine_every
    return times * archives * min(_REFINED, settings.n_selected)
