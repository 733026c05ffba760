"""The variation operators of DPCCMOLSIA-plus that need no knowledge of the problem.

sbx       the paper's crossover, integration and mutation
jump      one variable of the island's group moves, by a step of any scale
adopt     one block of variables, or one variable, is copied from a mate
de group  the group's variables move by a share of the difference between two mates
de whole  so do all variables, which keeps linear relations between them
scale     the group's or all variables move towards or away from one of their bounds
"""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.base import State
from jaxdpcc.algorithms.dpccmolsia import breeding
from jaxdpcc.algorithms.dpccmolsia.islands import Brood
from jaxdpcc.core.arrays import count, indices, running_total, stored, take
from jaxdpcc.operators.variation import clip

if TYPE_CHECKING:
    from jaxdpcc.algorithms.dpccmolsia.plus import DpccmolsiaPlus

NAMES = ("sbx", "jump", "adopt", "de group", "de whole", "scale")
_SBX, _JUMP, _ADOPT, _DE_GROUP, _DE_WHOLE, _SCALE = range(len(NAMES))


def vary(
    optimizer: "DpccmolsiaPlus", operator: Array, brood: Brood, rows: list[Array], state: State
) -> Array:
    """Offspring by the operators in `NAMES`; `rows` are the five parents of equations 7 and 8."""
    problem, streams, size = optimizer.problem, brood.streams, optimizer.settings.population
    lower, upper, variable = (
        problem.lower[None],
        problem.upper[None],
        indices(problem.n_variables)[None],
    )
    u = streams.named("portfolio").uniform(4)
    # Mates come from the whole population half of the time, since elites are often alike.
    anyone = [brood.slot * size + member for member in streams.child(2).distinct(size, 2)]
    wide = (operator != _SBX) & (u[:, 3] < 0.5)
    rows = [
        rows[0],
        *(jnp.where(wide, a, b) for a, b in zip(anyone, rows[1:3], strict=True)),
        *rows[3:],
    ]
    target, a, b, *_ = parents = [
        take(state.population.flat().variables, row) for row in stored(rows)
    ]
    groups = optimizer._in_group(state)
    in_group = take(groups, brood.slot)
    crossed = breeding.cross_and_integrate(
        streams,
        parents,
        in_group,
        optimizer._progress(state),
        problem,
        optimizer.settings.crossover_index,
    )

    nth = streams.named("member").below(take(count(groups), brood.slot))
    member = count(
        take(stored(running_total(groups.astype(jnp.int32))), brood.slot) <= nth[:, None]
    )
    blocks = np.asarray(problem.blocks or range(problem.n_variables), np.int32)
    centred = 2 * u[:, 0] - 1
    any_scale = centred * centred * centred
    factor = jnp.where((operator == _JUMP) | (operator == _SCALE), any_scale, u[:, 0])
    whole = (operator == _DE_WHOLE) | ((operator == _SCALE) & (u[:, 1] < 0.5))
    columns = stored((operator, member, take(blocks, member), factor, whole, u[:, 2] < 0.5))
    operator, member, block, factor, whole, downward = (column[:, None] for column in columns)

    direction = jnp.where(operator == _SCALE, jnp.where(downward, lower, upper) - target, a - b)
    direction = jnp.where(operator == _JUMP, upper - lower, direction)
    moves = jnp.where(operator == _JUMP, variable == member, whole | in_group)
    stepped = jnp.where(
        moves, clip(target + factor * direction, problem.lower, problem.upper), target
    )
    x = jnp.where(operator == _ADOPT, jnp.where(blocks[None] == block, a, target), stepped)
    return jnp.where(operator == _SBX, optimizer._mutate(streams, crossed), x)
