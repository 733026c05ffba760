"""DPCCMOLSIA-plus: hypervolume selection, an adaptive mix of operators, and refinement."""

from functools import reduce
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms import answer
from jaxdpcc.algorithms.base import State
from jaxdpcc.algorithms.dpccmolsia import adaptation, portfolio
from jaxdpcc.algorithms.dpccmolsia.breeding import Elite
from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Side
from jaxdpcc.algorithms.dpccmolsia.paper import Dpccmolsia
from jaxdpcc.algorithms.refinement import evaluations_per_refinement, refine_solutions
from jaxdpcc.core.arrays import add_at, indices, take
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import MOVE_DRAWS, Fitness
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.operators import hypervolume, survival
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ranking import dominates
from jaxdpcc.operators.variation import clip

# A subpopulation clones this many of its best, and an archive island refines this many.
_LEADERS = 4
_REFINED = 4


class DpccmolsiaPlus(Dpccmolsia):
    default_allocation: ClassVar[str] = "evaluations"

    def _prepare(self, grouping: Grouping | None) -> None:
        super()._prepare(grouping)
        if self.settings.refine_every and not self.problem.can_refine:
            raise InputError("This problem offers no gradient refinement. Leave refine_every at 0.")
        self.operators = portfolio.NAMES + (self.problem.move_names if self.settings.moves else ())

    def evaluations_after(self, generations: int) -> int:
        spent = super().evaluations_after(generations)
        if self.settings.refine_every:
            archives = sum(i.population == self.problem.n_objectives for i in self.plan.islands)
            refinements = (
                generations
                // self.settings.refine_every
                * archives
                * min(_REFINED, self._n_selected)
            )
            spent += refinements * evaluations_per_refinement(self.settings.refine_steps)
        return spent

    def _start(self, stream: Stream, population: Population) -> tuple[Population, dict[str, Array]]:
        population, memory = super()._start(stream, population)
        return population, memory | adaptation.start(len(self.mine), len(self.operators))

    def _evolve(self, stream: Stream, state: State) -> tuple[Population, dict[str, Array]]:
        brood, elite = self._brood(stream), self._elites(state.population)
        x = self._in_chunks(lambda part: self._vary(part, elite, state), brood)
        parents = jax.vmap(Population.pick)(state.population, elite.members).flat()
        parent_of = self._clone_of(brood, elite)
        if self.settings.incremental:
            fitness = self.problem.evaluate_near(x, parents.variables, parent_of)
        else:
            fitness = self.problem.evaluate(x)
        offspring = self._gathered(x, fitness)
        population, rows = self._survive(state.population, offspring)
        memory = state.memory
        if self.settings.adaptive:
            operator = adaptation.choose(brood.streams, brood.slot, memory)
            slot, operator, parent_of = self._from_team(
                jnp.stack([brood.slot, operator, parent_of], 1)
            ).T
            survived = add_at(jnp.zeros_like(slot), rows, 1) > 0
            improved = self._improved(offspring.fitness, parents.pick(parent_of).fitness, slot)
            memory = adaptation.learn(memory, slot, operator, survived & improved)
        if self.settings.refine_every and self._sides[-1].archive:
            due = (state.generation + 1) % self.settings.refine_every == 0
            population = lax.cond(due, self._refine, lambda same: same, population)
        return population, memory

    def _vary(self, brood: Brood, elite: Elite, state: State) -> Array:
        variables = state.population.flat().variables
        operator = adaptation.choose(brood.streams, brood.slot, state.memory)
        rows = self._parents(brood, elite)
        x = portfolio.vary(self, operator, brood, rows, state)
        if len(self.operators) == len(portfolio.NAMES):
            return x
        kind = operator - len(portfolio.NAMES)
        draws = brood.streams.named("move").uniform(MOVE_DRAWS)
        moved = self.problem.move(take(variables, rows[0]), jnp.maximum(kind, 0), draws)
        return clip(
            jnp.where((kind >= 0)[:, None], moved, x), self.problem.lower, self.problem.upper
        )

    def _improved(self, child: Fitness, parent: Fitness, slot: Array) -> Array:
        """In a subpopulation, better in its objective; in the archive, not worse overall."""
        objective = take(self._own("population"), slot)
        own = indices(self.problem.n_objectives)[None] == objective[:, None]
        lower = (own & (child.objectives < parent.objectives)).any(axis=1)
        better = dominates(child, parent) | (lower & (child.violation <= parent.violation))
        differs = (child.objectives != parent.objectives).any(axis=1) & ~dominates(parent, child)
        return better | (differs & ~own.any(axis=1))

    def _elite(self, side: Side, fitness: Fitness) -> Elite:
        if self._clones(side):
            return super()._elite(side, fitness)
        leaders = self._n_selected if side.archive else min(_LEADERS, self._n_selected)
        return Elite(
            indices(self._n_selected),
            jnp.int32(leaders),
            indices(self.settings.population) % leaders,
        )

    def _scores(self, objectives: Array, objective: Array) -> tuple[Array, ...]:
        return take(objectives.T, objective), reduce(jnp.add, objectives.T)

    def _worth(self, objectives: Array, front: Array) -> Array:
        if self.settings.selection == "crowding":
            return super()._worth(objectives, front)
        axes = hypervolume.scaled_axes(objectives, front, self.problem.reference_point)
        return hypervolume.contributions(axes, front)[0]

    def _thin(self, objectives: Array, front: Array, room: Array, safe: Array) -> Array:
        if self.settings.selection == "crowding":
            return super()._thin(objectives, front, room, safe)
        return survival.thin_by_hypervolume(
            objectives, front, room, safe, self.problem.reference_point
        )

    def _choose(self, objectives: Any, violation: Any) -> np.ndarray:
        if self.settings.selection == "crowding":
            return super()._choose(objectives, violation)
        worth = answer.hypervolume_worth(self.problem.reference_point)
        return answer.choose(objectives, violation, self.settings.population, worth)

    def _refine(self, population: Population) -> Population:
        """Each archive island replaces its best few by their refined forms, where no worse."""
        side = self._sides[-1]
        slots = indices(len(self.mine))[side.slots, None]
        members = self._elites(population).members[side.slots, :_REFINED]
        rows = (slots * self.settings.population + members).ravel()
        refined = refine_solutions(
            self.problem, population.flat().pick(rows), self.settings.refine_steps
        )
        return jax.tree.map(
            lambda old, flat, new: flat.at[rows].set(new).reshape(old.shape),
            population,
            population.flat(),
            refined,
        )
