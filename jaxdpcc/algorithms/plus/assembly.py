"""DPCCMOLSIA-plus: hypervolume selection, an adaptive mix of operators, and walkers."""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm
from jaxdpcc.algorithms.dpccmolsia.generation import Parts, assembled
from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.dpccmolsia.parents import clonal_selection
from jaxdpcc.algorithms.dpccmolsia.regrouping import Groups
from jaxdpcc.algorithms.dpccmolsia.survival import Survival
from jaxdpcc.algorithms.plus.annealing import with_annealing
from jaxdpcc.algorithms.plus.refining import refining
from jaxdpcc.algorithms.plus.turns import turns
from jaxdpcc.algorithms.plus.variation import portfolio
from jaxdpcc.algorithms.selection import crowding, rule_named
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.population import Fitness
from jaxdpcc.kernels.walking import KernelModel
from jaxdpcc.parallel.sharding import IslandShard
from jaxdpcc.problems.interface import BaseProblem

# A subpopulation clones this many of its best.
_LEADERS = 4


def dpccmolsia_plus(
    problem: BaseProblem,
    settings: Settings,
    shard: IslandShard,
    labels: Array,
    positions: Array | None = None,
    model: KernelModel | None = None,
) -> Algorithm:
    """`positions` marks the variables that move a solution along the front. It is given where
    walkers take turns with the islands, and `model` where they anneal."""
    islands = Islands(shard, settings.population, problem.n_objectives)
    answer = rule_named(settings.selection, problem.reference_point)
    # Annealing walkers make the problem's moves, and their archive guards the hypervolume. The
    # islands then cross whole solutions, with parts that compile in half the time.
    walking = model is not None
    rule = crowding.rule() if walking else answer
    select = clonal_selection(
        islands, settings, rule, lambda side: settings.n_selected if side.archive else _LEADERS
    )
    stages = [refining(problem, settings, islands, select)] if settings.refine_every else []

    def evaluate(x: Array, parents: Array, parent_of: Array) -> Fitness:
        if problem.self_contained and settings.incremental and not walking:
            return problem.evaluate_near(x, parents, parent_of)
        return shard.evaluated_evenly(problem, x)

    parts = Parts(
        groups=Groups(problem, settings, shard, labels),
        select=select,
        variation=portfolio(problem, settings, islands, settings.moves and not walking),
        evaluate=evaluate,
        survival=Survival(islands, rule.thin, lambda objectives: (reduce(jnp.add, objectives.T),)),
        answer=answer,
        stages=tuple(stages),
        turns=None if positions is None else turns(problem, settings, islands, positions),
    )
    breeding = assembled(islands, settings, parts)
    return with_annealing(breeding, islands, problem, settings, model) if model else breeding
