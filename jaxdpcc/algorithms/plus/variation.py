"""The mix of operators that each island learns: those of operators.py, and the problem's moves."""

from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.dpccmolsia.breeding import MatingPool, breed
from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands
from jaxdpcc.algorithms.plus import adaptation
from jaxdpcc.algorithms.plus.operators import NAMES, priors, varied
from jaxdpcc.algorithms.plus.parents import parent_rows
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import add_at, barrier, count, indices, running_total, take
from jaxdpcc.core.population import Fitness
from jaxdpcc.core.state import Memory
from jaxdpcc.operators.ranking import dominates
from jaxdpcc.operators.variation import clip
from jaxdpcc.problems.interface import MOVE_DRAWS, BaseProblem


def moves_in_mix(problem: BaseProblem, settings: Settings) -> int:
    return len(problem.move_names) if settings.moves else 0


@dataclass(frozen=True)
class OperatorMix:
    problem: BaseProblem
    settings: Settings
    islands: Islands
    n_moves: int  # of the problem's own

    def first_memory(self) -> Memory:
        return adaptation.start(len(self.islands), len(NAMES) + self.n_moves)

    def breed(self, memory: Memory, brood: Brood, pool: MatingPool) -> Array:
        x = breed(partial(self._vary, memory), brood, pool, self.settings.memory_mb)
        if not self.n_moves:
            return x
        kind = self._operators(memory, brood) - len(NAMES)
        return _moved(self.problem, brood, kind, x)

    def _operators(self, memory: Memory, brood: Brood) -> Array:
        weights = jnp.pad(priors(self.problem), (0, self.n_moves), constant_values=1)
        return adaptation.choose(brood.streams, brood.slot, memory, weights)

    def _vary(self, memory: Memory, brood: Brood, pool: MatingPool) -> Array:
        """An offspring that is to be moved is its target so far."""
        operator = self._operators(memory, brood)
        rows = parent_rows(self.settings, self.islands, brood, pool.elite)
        operator, variable, *rows = barrier([operator, _group_member(brood, pool.groups), *rows])
        parents, in_group = (
            [take(pool.variables, row) for row in rows],
            take(pool.groups, brood.slot),
        )
        return varied(
            self.problem, self.settings, brood.streams, operator, parents, in_group, variable
        )

    def learn(
        self,
        memory: Memory,
        brood: Brood,
        parents: Fitness,
        offspring: Fitness,
        parent_of: Array,
        survivors: Array,
    ) -> Memory:
        """The new tallies. `parent_of` has each of the brood's row in `parents`, and `survivors`
        each new member's row in `offspring`, or one beyond them."""
        slot, operator = brood.slot, self._operators(memory, brood)
        parents = Fitness(*(take(array, parent_of) for array in parents))
        survived = add_at(jnp.zeros_like(slot), survivors, 1) > 0
        improved = _improved(offspring, parents, take(self.islands.objective, slot))
        return adaptation.learn(memory, slot, operator, survived & improved)


def _group_member(brood: Brood, groups: Array) -> Array:
    """For each offspring, a random variable of its island's group."""
    nth = brood.streams.named("member").below(take(count(groups), brood.slot))
    members_so_far = running_total(groups.astype(jnp.int32))
    return count(take(members_so_far, brood.slot) <= nth[:, None])


def _moved(problem: BaseProblem, brood: Brood, kind: Array, x: Array) -> Array:
    """The problem's move `kind` of each row, where that is not negative."""
    moved = problem.move(x, jnp.maximum(kind, 0), brood.streams.named("move").uniform(MOVE_DRAWS))
    return clip(jnp.where((kind >= 0)[:, None], moved, x), problem.lower, problem.upper)


def _improved(child: Fitness, parent: Fitness, objective: Array) -> Array:
    """In a subpopulation, better in its objective; in the archive, not worse overall."""
    own = indices(child.objectives.shape[1])[None] == objective[:, None]
    lower = (own & (child.objectives < parent.objectives)).any(axis=1)
    better = dominates(child, parent) | (lower & (child.violation <= parent.violation))
    differs = (child.objectives != parent.objectives).any(axis=1) & ~dominates(parent, child)
    return better | (differs & ~own.any(axis=1))
