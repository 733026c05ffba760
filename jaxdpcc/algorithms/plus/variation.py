"""The variation operators of DPCCMOLSIA-plus and the mix of them that each island learns.

sbx       the paper's crossover, integration and mutation
jump      one variable of the island's group moves, by a step of any scale
adopt     one block of variables, or one variable, is copied from a mate
de group  the group's variables move by a share of the difference between two mates
de whole  so do all variables, which keeps linear relations between them
line      all variables move along the line through a mate

Where a line between two solutions means nothing, `line` runs through one of the bounds.

The problem's own moves follow these.
"""

from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.dpccmolsia.breeding import MatingPool, breed, crossover_and_mutation
from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands
from jaxdpcc.algorithms.plus import adaptation
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import add_at, count, indices, running_total, take
from jaxdpcc.core.population import Fitness
from jaxdpcc.core.state import Memory
from jaxdpcc.operators.ranking import dominates
from jaxdpcc.operators.variation import clip, whole_steps
from jaxdpcc.problems.interface import MOVE_DRAWS, BaseProblem

NAMES = ("sbx", "jump", "adopt", "de group", "de whole", "line")
_SBX, _JUMP, _ADOPT, _DE_GROUP, _DE_WHOLE, _LINE = range(len(NAMES))


@dataclass(frozen=True)
class OperatorMix:
    problem: BaseProblem
    settings: Settings
    islands: Islands
    n_moves: int  # of the problem's own

    def first_memory(self) -> Memory:
        return adaptation.start(len(self.islands), len(NAMES) + self.n_moves)

    def breed(self, memory: Memory, brood: Brood, pool: MatingPool) -> Array:
        x = breed(self.islands, partial(self._vary, memory), brood, pool, self.settings.memory_mb)
        if not self.n_moves:
            return x
        kind = adaptation.choose(brood.streams, brood.slot, memory) - len(NAMES)
        return _moved(self.problem, brood, kind, x)

    def _vary(self, memory: Memory, brood: Brood, rows: list[Array], pool: MatingPool) -> Array:
        """An offspring that is to be moved is its target so far."""
        problem, operator = self.problem, adaptation.choose(brood.streams, brood.slot, memory)
        u = brood.streams.named("portfolio").uniform(4)
        wide = (operator != _SBX) & (u[:, 3] < 0.5)
        rows = _with_wider_mates(brood, rows, wide, self.islands.size)
        target, a, b = (take(pool.variables, row) for row in rows[:3])
        variable, in_group = _group_member(brood, pool.groups), take(pool.groups, brood.slot)
        x = _stepped(problem, operator, u, target, (a, b), variable, in_group)
        x = jnp.where((operator == _ADOPT)[:, None], _adopted(problem, target, a, variable), x)
        crossed = crossover_and_mutation(problem, self.settings, brood, rows, pool)
        x = jnp.where((operator == _SBX)[:, None], crossed, x)
        return jnp.where((operator >= len(NAMES))[:, None], target, x) if self.n_moves else x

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
        operator = adaptation.choose(brood.streams, brood.slot, memory)
        mine = jnp.stack([brood.slot, operator, parent_of], 1)
        slot, operator, parent_of = self.islands.shard.from_team(mine).T
        parents = Fitness(*(take(array, parent_of) for array in parents))
        survived = add_at(jnp.zeros_like(slot), survivors, 1) > 0
        improved = _improved(offspring, parents, take(self.islands.objective, slot))
        return adaptation.learn(memory, slot, operator, survived & improved)


def _with_wider_mates(brood: Brood, rows: list[Array], wide: Array, size: int) -> list[Array]:
    """Where `wide`, the first two mates come from the whole island, as elites are often alike."""
    anyone = [brood.slot * size + member for member in brood.streams.child(2).distinct(size, 2)]
    mates = (jnp.where(wide, a, b) for a, b in zip(anyone, rows[1:3], strict=True))
    return [rows[0], *mates, *rows[3:]]


def _group_member(brood: Brood, groups: Array) -> Array:
    """For each offspring, a random variable of its island's group."""
    nth = brood.streams.named("member").below(take(count(groups), brood.slot))
    members_so_far = running_total(groups.astype(jnp.int32))
    return count(take(members_so_far, brood.slot) <= nth[:, None])


def _stepped(
    problem: BaseProblem,
    operator: Array,
    u: Array,
    target: Array,
    mates: tuple[Array, Array],
    variable: Array,
    in_group: Array,
) -> Array:
    """jump, de and line: each moves some variables by a multiple of a direction."""
    lower, upper = problem.lower[None], problem.upper[None]
    operator, size, extent, side = operator[:, None], u[:, :1], u[:, 1:2], u[:, 2:3]
    centred = 2 * size - 1
    any_scale = centred * centred * centred
    if not problem.interpolates:
        along, everywhere = any_scale, extent < 0.5
        line = jnp.where(side < 0.5, lower, upper) - target
    else:
        along, everywhere = jnp.where(side < 0.5, size, any_scale), extent < 1
        line = mates[0] - target
    factor = jnp.where(operator == _JUMP, any_scale, jnp.where(operator == _LINE, along, size))
    whole = (operator == _DE_WHOLE) | ((operator == _LINE) & everywhere)
    direction = jnp.where(operator == _LINE, line, mates[0] - mates[1])
    direction = jnp.where(operator == _JUMP, upper - lower, direction)
    alone = indices(problem.n_variables)[None] == variable[:, None]
    moves = jnp.where(operator == _JUMP, alone, whole | in_group)
    x = jnp.where(moves, clip(target + factor * direction, problem.lower, problem.upper), target)
    if problem.integer is None:
        return x
    return jnp.where(
        operator == _JUMP, whole_steps(target, x, problem.integer, problem.lower, problem.upper), x
    )


def _adopted(problem: BaseProblem, target: Array, mate: Array, variable: Array) -> Array:
    """The target with the mate's values in the block that holds `variable`."""
    blocks = np.asarray(problem.blocks or range(problem.n_variables), np.int32)
    return jnp.where(blocks[None] == take(blocks, variable)[:, None], mate, target)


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
