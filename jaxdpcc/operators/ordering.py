"""The order of a population by some keys. Every tie is broken by index, and NaN counts as infinite.

A small population is ordered by comparing all of its pairs. That has no sequential steps, and is
faster than sorting, on a CPU too. A large one is sorted, with the same outcome.
"""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdpcc.core import backend
from jaxdpcc.core.arrays import barrier, count, indices, set_at, take


def ranks(*keys: Array) -> Int[Array, " pop"]:
    """Each entry's place in ascending order of the first key, then of the next, then of index."""
    if _is_large(keys[0]):
        return inverse(_sorted(keys))
    return count(_precedes(barrier([_without_nan(key) for key in keys])))


def first(size: int, *keys: Array) -> Int[Array, " size"]:
    """The indices of the `size` entries with the lowest keys, in order."""
    # A GPU sorts a small population in one kernel, and needs three to invert its ranks.
    sorts = _is_large(keys[0]) or backend.current().is_accelerator
    return (_sorted(keys) if sorts else inverse(ranks(*keys)))[:size]


def inverse(permutation: Int[Array, " pop"]) -> Int[Array, " pop"]:
    """The entry at each place, if given the place of each entry, and the other way round."""
    return moved_to(permutation, indices(len(permutation)))


def moved_to(permutation: Int[Array, " pop"], values: Array) -> Array:
    """The values, each at the place that the permutation gives it."""
    return set_at(jnp.zeros_like(values), permutation, values)


def repeated(columns: Sequence[Array]) -> Bool[Array, " pop"]:
    """Whether an earlier entry is equal to each in all of these columns."""
    if _is_large(columns[0]):
        order = _sorted(columns)
        ascending = (take(column, order) for column in columns)
        same = reduce(jnp.logical_and, (column[1:] == column[:-1] for column in ascending))
        return moved_to(order, jnp.pad(same, (1, 0)))
    same = reduce(jnp.logical_and, (column[None] == column[:, None] for column in columns))
    return (same & _is_earlier(len(columns[0]))).any(axis=1)


def below_nth(values: Array, members: Bool[Array, " pop"], n: int) -> Bool[Array, " pop"]:
    """For each of `members`, whether its value lies below their n-th lowest, counting from 1."""
    if _is_large(values):
        values = jnp.where(members, values, jnp.inf)
        return values < take(values, _sorted([values])[n - 1])
    values, members = barrier((values, members))
    return count(members[None] & (values[None] <= values[:, None])) < n


def neighbours(
    values: Float[Array, " pop"], members: Bool[Array, " pop"]
) -> tuple[Float[Array, " pop"], Float[Array, " pop"]]:
    """For each of `members`, the values of the members just before it and just after it in
    ascending order. Where there is none, that is minus and plus infinity."""
    if _is_large(values) or not backend.current().is_accelerator:
        place = ranks(values := jnp.where(members, values, jnp.inf))
        padded = jnp.pad(moved_to(place, values), 1, constant_values=(-jnp.inf, jnp.inf))
        return take(padded, place), take(padded, place + 2)
    # A GPU finds both in one kernel.
    precedes = _precedes([values])
    follows = ~precedes & ~jnp.eye(len(values), dtype=bool)
    return (
        jnp.where(members[None] & precedes, values[None], -jnp.inf).max(axis=1),
        jnp.where(members[None] & follows, values[None], jnp.inf).min(axis=1),
    )


def first_highest(values: Array, axis: int) -> Array:
    """`argmax` as two plain reductions, which vectorise on a CPU."""
    values = barrier(values)
    index = lax.broadcasted_iota(jnp.int32, values.shape, axis)
    highest = values == values.max(axis=axis, keepdims=True)
    return jnp.where(highest, index, values.shape[axis] - 1).min(axis=axis)


def _is_large(key: Array) -> bool:
    return len(key) > backend.current().most_compared


def _without_nan(key: Array) -> Array:
    """NaN is neither before nor after anything, so two entries could get the same place."""
    return jnp.where(jnp.isnan(key), jnp.inf, key) if key.dtype.kind == "f" else key


def _sorted(keys: Sequence[Array]) -> Int[Array, " pop"]:
    """The indices in ascending order."""
    columns = *map(_as_integers, keys), indices(len(keys[0]))
    return lax.sort(columns, num_keys=len(columns), is_stable=False)[-1]


def _as_integers(key: Array) -> Array:
    """Integers in the same order. A sort would work them out anew in every comparison."""
    if key.dtype.kind != "f":
        return key
    bits = _without_nan(key).view(f"int{8 * key.dtype.itemsize}")
    return jnp.where(key == 0, 0, jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits))


def _is_earlier(length: int) -> Bool[Array, "pop pop"]:
    index = indices(length)
    return index[None] < index[:, None]


def _precedes(keys: Sequence[Array]) -> Bool[Array, "pop pop"]:
    """Whether the column's entry comes before the row's."""
    before = _is_earlier(len(keys[0]))
    for key in reversed(keys):
        before = (key[None] < key[:, None]) | ((key[None] == key[:, None]) & before)
    return before
