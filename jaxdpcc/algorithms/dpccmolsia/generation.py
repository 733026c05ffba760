"""Algorithm 3: one generation of DPCCMOLSIA, for one device and many ranks alike."""

from functools import partial

from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Evolved
from jaxdpcc.algorithms.dpccmolsia.breeding import MatingPool, breed, crossover_and_mutation
from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands
from jaxdpcc.algorithms.dpccmolsia.parents import clonal_selection, elites
from jaxdpcc.algorithms.dpccmolsia.survival import Survival
from jaxdpcc.algorithms.selection import crowding
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.grouping.regrouping import Groups
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel import cores
from jaxdpcc.parallel.sharding import IslandShard
from jaxdpcc.problems.interface import BaseProblem


def dpccmolsia(
    problem: BaseProblem, settings: Settings, shard: IslandShard, varied: Array
) -> Algorithm:
    """`varied` marks the group of variables that the analysis gave each of this rank's islands."""
    islands, rule = Islands(shard, settings.population, problem.n_objectives), crowding.paper_rule()
    groups, survival = Groups(problem, settings, shard, varied), Survival(islands, rule.thin)
    variation = partial(crossover_and_mutation, problem, settings, islands)

    def start(stream: Stream, solutions: Population) -> Evolved:
        population = survival.sorted(islands.filled(solutions))
        return population, groups.first_memory(stream, population)

    def generation(stream: Stream, state: State, horizon: Array) -> Evolved:
        """Algorithms 4 and 5 run side by side, on all of a rank's islands."""
        memory = groups.redraw(stream, state)

        # Selection and cloning: algorithm 5, lines 1 and 2.
        elite = elites(islands, state.population, partial(clonal_selection, settings, rule))
        pool = MatingPool.of(state, elite, groups.varied(memory), horizon)

        def offspring_of(brood: Brood) -> Population:
            # Evolution: algorithm 4, lines 1 to 5, and algorithm 5, lines 3 to 7.
            x = breed(variation, brood, pool, settings.memory_mb)
            # Evaluation: lines 6 and 7, and 8 and 9.
            return Population.of(x, shard.evaluated_evenly(problem, x))

        offspring = shard.all_offspring(cores.map_rows(offspring_of, islands.brood(stream)))

        # Survival: lines 8 and 9, and 10 and 11.
        population, _ = survival.renew(state.population, offspring)

        # Exchange: algorithm 3, line 3.
        return survival.exchange(settings, stream, population, state.generation + 1), memory

    return Algorithm(islands.first_draws, start, generation, islands.evaluations_after, rule)
