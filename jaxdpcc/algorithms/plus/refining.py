"""The stage in which archive islands replace their best few by their refined forms."""

import jax
from jax import Array

from jaxdpcc.algorithms.algorithm import Evolved
from jaxdpcc.algorithms.dpccmolsia.generation import Stage
from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.dpccmolsia.parents import Selection
from jaxdpcc.algorithms.refinement import evaluations_per_refinement, refine_solutions
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import every, indices
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.problems.interface import BaseProblem

_REFINED = 4


def refining(
    problem: BaseProblem, settings: Settings, islands: Islands, select: Selection
) -> Stage:
    if not problem.can_refine:
        raise InputError("This problem offers no gradient refinement. Leave refine_every at 0.")
    side, interval = islands.sides[-1], settings.refine_every

    def refine(population: Population) -> Population:
        members = select(population).members[side.slots, :_REFINED]
        rows = (indices(len(islands))[side.slots, None] * islands.size + members).ravel()
        flat = population.flat()
        refined = refine_solutions(problem, flat.pick(rows), settings.refine_steps)
        return jax.tree.map(lambda old, new: old.at[rows].set(new), flat, refined).in_islands(
            islands.size
        )

    def apply(_stream: Stream, state: State, _horizon: Array) -> Evolved:
        if not side.archive:
            return state.population, state.memory
        return every(interval, state.generation, refine, state.population), state.memory

    archives = sum(i.population == problem.n_objectives for i in islands.shard.allocation.islands)
    solutions = archives * min(_REFINED, settings.n_selected)
    cost = solutions * evaluations_per_refinement(settings.refine_steps)
    return Stage(
        apply,
        lambda generations: generations // interval * cost,
        gradient_evaluations=lambda generations: generations // interval * (cost - solutions),
    )
