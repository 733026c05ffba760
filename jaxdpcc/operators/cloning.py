"""Clonal selection (section 3.4.2)."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxdpcc.core.arrays import count, in_tiles, indices
from jaxdpcc.operators.ordering import ranks

# Weights are rounded to this many parts of the largest, and then shared out in integers.
_PARTS = 1 << 15


def clone_counts(
    distance: Float[Array, " selected"], selected: Bool[Array, " selected"], total: int
) -> Int[Array, " selected"]:
    """Equations 9 and 12, rounded by largest remainder so that the clones number `total`."""
    finite = selected & jnp.isfinite(distance)
    largest = jnp.where(finite, distance, 0).max()
    weight = jnp.where(largest > 0, jnp.where(finite, distance / largest, 2), 1)
    parts = jnp.where(selected, jnp.round(weight * _PARTS), 0).astype(jnp.int32)
    whole, remainder = jnp.divmod(parts * total, count(parts))
    return whole + (ranks(~selected, -remainder) < total - count(whole)).astype(jnp.int32)


def clone_sources(counts: Int[Array, " selected"], total: int) -> Int[Array, " total"]:
    """For each clone, the selected solution that it copies."""
    order = indices(len(counts))
    ends = in_tiles(
        lambda own: count(jnp.where(order[None] <= own[:, None], counts[None], 0)),
        len(order),
        order,
    )
    return in_tiles(lambda clone: count(ends[None] <= clone[:, None]), len(order), indices(total))
