"""One generation of DPCCMOLSIA-plus. Compare it with the paper's, whose steps it uses.

Every rank holds all islands, and does a share of the rows of each dear step: the offspring or
the walkers' probes. So a generation has few messages, whose size the ranks do not change.
"""

from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Evolved
from jaxdpcc.algorithms.dpccmolsia.breeding import MatingPool
from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands
from jaxdpcc.algorithms.dpccmolsia.parents import elites
from jaxdpcc.algorithms.dpccmolsia.survival import Survival
from jaxdpcc.algorithms.plus import parents, refining
from jaxdpcc.algorithms.plus.turns import Turns
from jaxdpcc.algorithms.plus.variation import OperatorMix, moves_in_mix
from jaxdpcc.algorithms.refinement import evaluations_per_refinement
from jaxdpcc.algorithms.selection import rule_named
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import take
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.state import State
from jaxdpcc.grouping.regrouping import Groups
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.survival import best_by_score
from jaxdpcc.parallel import cores
from jaxdpcc.parallel.sharding import Replica
from jaxdpcc.problems.interface import BaseProblem


def dpccmolsia_plus(
    problem: BaseProblem,
    settings: Settings,
    shard: Replica,
    varied: Array,
    positions: Array | None = None,
) -> Algorithm:
    """`positions` marks the variables that move a solution along the front. It is given where
    walkers take turns with the islands."""
    if settings.refine_every and not problem.can_refine:
        raise InputError("This problem offers no gradient refinement. Leave refine_every at 0.")
    assert shard.islands
    islands = Islands(shard.islands, settings.population, problem.n_objectives)
    rule = rule_named(settings.selection, problem.reference_point)
    n_moves = moves_in_mix(problem, settings)
    groups, survival = (
        Groups(problem, settings, shard.islands, varied),
        _Scouting(islands, rule.thin),
    )
    select = partial(elites, islands, select=partial(parents.select, settings, rule))
    mix = OperatorMix(problem, settings, islands, n_moves)
    turns = None if positions is None else Turns(problem, settings, islands, shard, positions)

    def start(stream: Stream, solutions: Population) -> Evolved:
        population = survival.sorted(islands.filled(solutions))
        memory = groups.first_memory(stream, population) | mix.first_memory()
        return population, memory | (turns.first_memory() if turns else {})

    def generation(stream: Stream, state: State, horizon: Array) -> Evolved:
        memory, number = groups.redraw(stream, state), state.generation + 1
        elite, brood = select(state.population), islands.brood(stream)
        cloned = elite.members[:, : settings.n_selected]
        targets = jax.vmap(Population.pick)(state.population, cloned).flat()

        def target_of(brood: Brood) -> Array:
            return brood.slot * settings.n_selected + parents.clone_places(islands, brood, elite)

        pool = MatingPool.of(state, elite, groups.varied(memory), horizon)

        def offspring_of(brood: Brood) -> Population:
            x = mix.breed(memory, brood, pool)
            if problem.self_contained and settings.incremental:
                near = problem.evaluate_near(x, targets.variables, target_of(brood))
                return Population.of(x, near)
            return Population.of(x, problem.evaluate(x))

        bred = partial(cores.map_rows, offspring_of, brood, shard.sharing(problem))
        offspring, walkers, has_bred = (
            turns.take(stream, state, horizon, brood, bred) if turns else (bred(), {}, True)
        )
        population, survivors = survival.renew(state.population, offspring)
        if settings.adaptive:
            tallies = mix.learn(
                memory, brood, targets.fitness, offspring.fitness, target_of(brood), survivors
            )
            memory = memory | {k: jnp.where(has_bred, v, memory[k]) for k, v in tallies.items()}
        population = refining.if_due(problem, settings, islands, select, population, number)
        return survival.exchange(settings, stream, population, number), memory | walkers

    def evaluations_after(generations: int) -> int:
        refined = refining.refined_after(settings, islands, generations)
        each = evaluations_per_refinement(settings.refine_steps)
        return islands.evaluations_after(generations) + refined * each

    def gradient_evaluations(state: State) -> int:
        refined = refining.refined_after(settings, islands, int(state.generation))
        descended = turns.gradient_evaluations(state.memory) if turns else 0
        return refined * (evaluations_per_refinement(settings.refine_steps) - 1) + descended

    algorithm = Algorithm(
        islands.first_draws, start, generation, evaluations_after, rule, gradient_evaluations
    )
    return algorithm._replace(turns_due=turns.due) if turns else algorithm


class _Scouting(Survival):
    """A subpopulation ranks infeasible members by its objective too, behind the feasible ones. So
    it can cross an infeasible region, where the archive stops. The objectives' sum breaks ties."""

    def best_for_objective(self, fitness: Fitness, objective: Array) -> Array:
        objectives, violation = fitness
        either = jnp.where(jnp.isfinite(violation), jnp.sign(violation), violation)
        scores = take(objectives.T, objective), reduce(jnp.add, objectives.T)
        return best_by_score(Fitness(objectives, either), self.islands.size, *scores)
