"""Array helpers for the places where the obvious JAX call is slow or uses unbounded memory."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core import backend

T = TypeVar("T")


def take(table: Array | np.ndarray, index: Array | np.ndarray) -> Array:
    """`table[index]` without the wrapping of negative indices, which costs time in hot loops."""
    return jnp.asarray(table).at[index].get(mode="clip", wrap_negative_indices=False)


def add_at(table: Array, index: Array, values: Array | int) -> Array:
    """`table.at[index].add(values)`; indices outside the table are dropped. A GPU adds in any
    order, so the table must hold integers."""
    assert table.dtype.kind in "iu"
    return table.at[index].add(values, mode="drop", wrap_negative_indices=False)


def set_at(table: Array, index: Any, values: Array) -> Array:
    """`table.at[index].set(values)`; indices outside the table are dropped. A GPU writes in any
    order, so no index may occur twice, not even a dropped one."""
    at = table.at[index]
    return at.set(values, mode="drop", unique_indices=True, wrap_negative_indices=False)


def put(table: Array, row: Array, index: Array, axis: int = 0) -> Array:
    """`table` with one row replaced, which XLA does in place."""
    return lax.dynamic_update_index_in_dim(table, row, index, axis, allow_negative_indices=False)


def barrier(arrays: T, loop_size: int | None = None) -> T:
    """Have XLA write these arrays to memory. Left to itself it fuses lookups and reshapes into
    the loops that read them, which repeats the work and stops those loops from vectorising.
    Use it only where a benchmark shows a gain.

    XLA compiles a tiny loop as one kernel, which cannot hold a barrier. So within a loop that
    may be tiny, give the size of its largest array."""
    if loop_size is not None and loop_size < 256:
        return arrays
    return arrays if backend.current().is_accelerator else lax.optimization_barrier(arrays)


def count(mask: Array, axis: int | None = -1) -> Array:
    return mask.sum(axis=axis, dtype=jnp.int32)


def mean_of_rows(values: Array) -> Array:
    """The mean of each column of numbers that are not negative. A GPU orders a sum of floats by
    how many runs share it, so there they are summed as integer shares of the largest."""
    if not backend.current().is_accelerator:
        return values.mean(axis=0)
    largest, parts = values.max(axis=0), 1 << (30 - len(values).bit_length())
    shares = jnp.where(largest[None] > 0, values / largest[None] * parts, 0).astype(jnp.int32)
    return count(shares, 0).astype(values.dtype) * (1 / (parts * len(values))) * largest


def indices(length: int) -> Array:
    """0 ... length-1 as int32, also where JAX runs in 64 bits."""
    return jnp.arange(length, dtype=jnp.int32)


def running_total(values: Array) -> Array:
    """`cumsum` along the last axis. On a CPU, doubling shifts are three times as fast."""
    if backend.current().is_accelerator:
        return jnp.cumsum(values, axis=-1, dtype=values.dtype)
    length, unpadded = values.shape[-1], [(0, 0)] * (values.ndim - 1)

    def add_shifted(power: Array, totals: Array) -> Array:
        padded = jnp.pad(totals, [*unpadded, (length, 0)])
        return totals + lax.dynamic_slice_in_dim(padded, length - (1 << power), length, -1)

    return lax.fori_loop(0, (length - 1).bit_length(), add_shifted, values)


def every(interval: int, number: Array, function: Callable[[T], T], value: T) -> T:
    """`function(value)` if `number` is a multiple of `interval`, and else `value`."""
    return lax.cond(number % interval == 0, function, lambda same: same, value)


@jax.custom_batching.custom_vmap
def in_any_batch(flag: Array) -> Array:
    """Whether the flag is set, under vmap in any member of the batch. A loop with this condition
    runs for all members alike, which spares it the kernels that hold the finished ones still."""
    return flag.any()


in_any_batch.def_vmap(lambda _size, _batched, flags: (in_any_batch(flags), False))


def map_blocks(function: Callable[[Any], Any], batch: Any, rows: int) -> Any:
    """Apply a batched function to exactly `rows` rows at a time, padding with the last row."""
    total = len(jax.tree.leaves(batch)[0])
    blocks = -(-total // rows)

    def split(array: Array) -> Array:
        widths = [(0, blocks * rows - total)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, widths, mode="edge").reshape(blocks, rows, *array.shape[1:])

    results = lax.map(function, jax.tree.map(split, batch))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:total], results)


def map_chunks(function: Callable[[Any], Any], batch: Any, most_rows: int) -> Any:
    """Apply a batched function to at most `most_rows` rows at a time, to bound its memory."""
    total = len(jax.tree.leaves(batch)[0])
    if total <= max(most_rows, 1):
        return function(batch)
    fewest = -(-total // max(most_rows, 1))
    # A number of chunks that divides the batch saves a padded copy of it.
    chunks = next((n for n in range(fewest, 2 * fewest) if total % n == 0), fewest)
    return map_blocks(function, batch, -(-total // chunks))


def in_tiles(function: Callable[..., Any], columns: int, *rows: Any) -> Any:
    """`function(*rows)`, where it compares each row with so many `columns` and reduces over those.
    Of a large population it gets a tile of rows at a time, so that memory stays bounded."""
    return map_chunks(lambda tile: function(*tile), rows, backend.current().tile_pairs // columns)


def over_columns(reduction: Callable[..., Array], pairs: Array) -> Array:
    """Reduce each row of a tile of whole numbers that are not negative. They go unsigned, or XLA
    would hand a GPU's kernel to Triton, unrolled so far that it takes minutes to assemble."""
    return reduction(pairs.astype(jnp.uint32), [1]).astype(jnp.int32)


def with_runs_as_rows(function: Callable[..., Any], n_rows: int) -> Callable[..., Any]:
    """Under vmap, give `function` all runs' rows as one batch, not a batch with a further axis.
    Its first `n_rows` arguments have rows, and the others must be the same for all runs."""
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def flattened(runs: int, batched: list[bool], *given: Any) -> tuple[Any, Any]:
        assert not any(jax.tree.leaves(batched[n_rows:]))
        rows = zip(given[:n_rows], batched, strict=False)
        full = (a if has else lax.broadcast(a, (runs,)) for a, has in rows)
        found = function(*(a.reshape(-1, *a.shape[2:]) for a in full), *given[n_rows:])
        found = jax.tree.map(lambda a: a.reshape(runs, -1, *a.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return wrapped
