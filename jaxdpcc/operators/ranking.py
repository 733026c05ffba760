"""Order, dominance and crowding.

Everything is a reduction over all pairs. For populations that is faster than sorting, on a CPU
too, has no sequential steps, and breaks every tie by index.
"""

from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdpcc.core.arrays import barrier, count, indices, take
from jaxdpcc.core.population import Fitness

_PERMUTATION: Any = {
    "mode": "promise_in_bounds",
    "unique_indices": True,
    "wrap_negative_indices": False,
}


def ranks(*keys: Array) -> Int[Array, " pop"]:
    """Each entry's place in ascending order of the first key, then of the next, then of index."""
    index = indices(len(keys[0]))
    before = index[None] < index[:, None]
    for key in reversed(barrier(keys)):
        before = (key[None] < key[:, None]) | ((key[None] == key[:, None]) & before)
    return count(before)


def order_of(place: Int[Array, " pop"]) -> Int[Array, " pop"]:
    """The entry at each place: the inverse of a permutation."""
    return jnp.zeros_like(place).at[place].set(indices(len(place)), **_PERMUTATION)


def first(size: int, *keys: Array) -> Int[Array, " size"]:
    """Indices of the `size` entries with the lowest keys, in order."""
    return order_of(ranks(*keys))[:size]


def first_highest(values: Array, axis: int) -> Array:
    """`argmax` as two plain reductions, which vectorise on a CPU."""
    values = barrier(values)
    index = lax.broadcasted_iota(jnp.int32, values.shape, axis)
    highest = values == values.max(axis=axis, keepdims=True)
    return jnp.where(highest, index, values.shape[axis] - 1).min(axis=axis)


def dominates(a: Fitness, b: Fitness) -> Array:
    """Whether a beats b: by less violation or, at equal violation, by Pareto dominance."""
    pairs = [(a.objectives[..., m], b.objectives[..., m]) for m in range(a.objectives.shape[-1])]
    no_worse = reduce(jnp.logical_and, (x <= y for x, y in pairs))
    better = reduce(jnp.logical_or, (x < y for x, y in pairs))
    return (a.violation < b.violation) | ((a.violation == b.violation) & no_worse & better)


def _columns(fitness: Fitness) -> list[Array]:
    return barrier([*fitness.objectives.T, fitness.violation])


def dominated_by(fitness: Fitness) -> Bool[Array, "pop pop"]:
    """Entry [i, j] tells whether j dominates i."""
    *objectives, violation = _columns(fitness)
    no_worse = reduce(jnp.logical_and, (f[None] <= f[:, None] for f in objectives))
    better = reduce(jnp.logical_or, (f[None] < f[:, None] for f in objectives))
    theirs, own = violation[None], violation[:, None]
    return (theirs < own) | ((theirs == own) & no_worse & better)


def repeats(fitness: Fitness) -> Bool[Array, " pop"]:
    """Whether an earlier solution has the same fitness."""
    index = indices(len(fitness.violation))
    same = reduce(jnp.logical_and, (f[None] == f[:, None] for f in _columns(fitness)))
    return (same & (index[None] < index[:, None])).any(axis=1)


def best_front(fitness: Fitness) -> Bool[Array, " pop"]:
    """The non-dominated solutions, without repeats."""
    return ~dominated_by(fitness).any(axis=1) & ~repeats(fitness)


def fronts_until(fitness: Fitness, among: Array, size: int) -> tuple[Array, Array]:
    """Peel fronts off `among` until they hold `size` solutions, or none is left.

    Returns the solutions in the fronts before the last one, and those in the last.
    """
    beaten = dominated_by(fitness)

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        earlier = carry[0] | carry[1]
        left = among & ~earlier
        return earlier, left & ~(beaten & left[None]).any(axis=1)

    wanted = jnp.minimum(size, count(among))
    nobody = jnp.zeros_like(among)
    return lax.while_loop(lambda carry: count(carry[0] | carry[1]) < wanted, peel, (nobody, nobody))


def member_ranks(objectives: Array, members: Array) -> Int[Array, "objectives pop"]:
    """Ranks by each objective, with all members before all others."""
    values = jnp.where(members[None], objectives.T, jnp.inf)
    index = indices(len(members))
    theirs, own = values[:, None, :], values[:, :, None]
    return count((theirs < own) | ((theirs == own) & (index[None] < index[:, None])[None]))


def sorted_by(place: Array, values: Array) -> Array:
    """Each row of `values` in the order that the same row of ranks gives."""
    row = indices(len(place))[:, None]
    return jnp.zeros_like(values).at[row, place].set(values, **_PERMUTATION)


def crowding_distance(
    objectives: Float[Array, "pop objectives"], members: Bool[Array, " pop"]
) -> Float[Array, " pop"]:
    """Equations 10 and 11 among `members`. Both ends of an objective are infinite, and an
    objective without range adds nothing."""
    place = member_ranks(objectives, members)
    ascending = sorted_by(place, objectives.T).ravel()
    last = count(members) - 1
    row = indices(len(place))[:, None] * len(members)
    span = take(ascending, row + last) - take(ascending, row)
    gap = take(ascending, row + place + 1) - take(ascending, row + place - 1)
    terms = jnp.where((place == 0) | (place == last), jnp.inf, gap / span)
    terms = jnp.where(members[None] & (span > 0) & jnp.isfinite(span), terms, 0)
    return reduce(jnp.add, terms)
