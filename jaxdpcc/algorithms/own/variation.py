"""A user's own operator: `variation(key, target, mates, group, context)` breeds one offspring."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdpcc.algorithms.own.context import Context, key_of
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import map_blocks
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.parts import Part
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.variation import clip

MATES = 4
_BLOCK_NUMBERS = 1 << 24


def own_offspring(
    part: Part, streams: Stream, parents: list[Array], in_group: Array, context: Context
) -> Array:
    """Breed from rows of targets, and of each of their mates."""
    batched = jax.vmap(partial(_child, part, context))

    def breed_block(rows: tuple[Array, ...]) -> Array:
        return lax.optimization_barrier(batched(*lax.optimization_barrier(rows)))  # type: ignore[no-any-return]

    # XLA may order sums by the size of their batch, which must not follow from the ranks.
    rows = streams.named("own"), parents[0], jnp.stack(parents[1:], axis=1), in_group
    fitting = max(_BLOCK_NUMBERS // ((1 + MATES) * len(context.lower)), 1)
    x = map_blocks(breed_block, rows, min(backend.current().function_batch, fitting))
    return clip(x, context.lower, context.upper)


def trial(part: Part, stream: Stream, context: Context) -> Array:
    """Breed once, from parents that the trace cannot know."""
    parents = context.lower[None] + stream.uniform(1 + MATES, 1).astype(context.lower.dtype)
    return _child(part, context, stream, parents[0], parents[1:], parents[0] > 0)


def _child(
    part: Part, context: Context, stream: Stream, target: Array, mates: Array, group: Array
) -> Array:
    child = part.code(key_of(stream), target, mates, group, context)
    if (shape := getattr(child, "shape", None)) != target.shape:
        found = f"a {type(child).__name__}" if shape is None else f"the shape {shape}"
        raise InputError(
            f"{part.name} returns {found}. Return one offspring, with the shape {target.shape}."
        )
    return jnp.asarray(child, target.dtype)
