"""Sectors differ widely in how many cells they see, so on a CPU their blocks are laid end to end
and worked off in chunks of one shape."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxdpcc.core.arrays import add_at, indices, running_total, take
from jaxdpcc.sensors.deployment.sectors import Sector

_CHUNK = 1024


class Queue(NamedTuple):
    marks: Int[Array, " positions"]  # counting these up to a position tells whose block lies there
    shift: Int[Array, " poses"]  # from a position to its block
    limit: Int[Array, " poses"]  # the block at which a sector wraps through north
    period: Int[Array, " poses"]
    length: Array

    @classmethod
    def of(cls, sectors: Sector, longest: int) -> "Queue":
        first, start, length, period = (array.ravel() for array in sectors)
        end = running_total(length)
        positions = len(length) * longest + _CHUNK
        marks = add_at(jnp.zeros(positions, jnp.int32), end, 1)
        return cls(marks, first + start + length - end, first + period, period, end[-1])

    def fold(self, add: Callable[[Array, Array, Array], Array], total: Array) -> Array:
        """`total = add(total, pose, block)` for each chunk. The empty block 0 pads the last."""

        def work(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            done, last_pose, total = carry
            pose = last_pose + running_total(lax.dynamic_slice(self.marks, (done,), (_CHUNK,)))
            return (
                done + _CHUNK,
                pose[-1],
                add(total, pose, self._blocks(done + indices(_CHUNK), pose)),
            )

        initial = (jnp.int32(0), jnp.int32(0), total)
        return lax.while_loop(lambda carry: carry[0] < self.length, work, initial)[2]

    def _blocks(self, position: Array, pose: Array) -> Array:
        block = take(self.shift, pose) + position
        block -= jnp.where(block >= take(self.limit, pose), take(self.period, pose), 0)
        return jnp.where(position < self.length, block, 0)
