"""DPCCMOLSIA with the parts that Cao et al. (2017) describe."""

from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm
from jaxdpcc.algorithms.dpccmolsia.breeding import crossover_and_mutation
from jaxdpcc.algorithms.dpccmolsia.generation import Parts, assembled
from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.dpccmolsia.parents import clonal_selection
from jaxdpcc.algorithms.dpccmolsia.regrouping import Groups
from jaxdpcc.algorithms.dpccmolsia.survival import Survival
from jaxdpcc.algorithms.selection import crowding
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.parallel.sharding import IslandShard
from jaxdpcc.problems.interface import BaseProblem


def dpccmolsia(
    problem: BaseProblem, settings: Settings, shard: IslandShard, labels: Array
) -> Algorithm:
    islands, rule = Islands(shard, settings.population, problem.n_objectives), crowding.rule()
    parts = Parts(
        groups=Groups(problem, settings, shard, labels),
        select=clonal_selection(islands, settings, rule, leaders=lambda _side: 0),
        variation=crossover_and_mutation(problem, settings),
        evaluate=lambda x, _parents, _parent_of: shard.evaluated_evenly(problem, x),
        survival=Survival(islands, rule.thin),
        answer=rule,
    )
    return assembled(islands, settings, parts)
