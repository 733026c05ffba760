"""Counter-based random numbers that fuse into the arithmetic that uses them.

Threefry draws would cost as much as the deployment objective. Here a stream is two 32-bit
words, and its n-th number is two rounds of an integer hash of n and
those words. A number depends on nothing else: not on batch shapes, nor on the rank count.
"""

import zlib
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxdpcc.core.arrays import barrier
from jaxdpcc.core.formulas import mixed


class Stream(NamedTuple):
    """One stream, or an array of them. Draws get the streams' shape plus the shape asked for."""

    high: Array
    low: Array

    @classmethod
    def from_key(cls, key: Array) -> "Stream":
        words = jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key
        return cls(words[0], words[-1]).child(0)

    def child(self, number: ArrayLike) -> "Stream":
        """An independent stream for each number, broadcast against these streams."""
        number = jnp.asarray(number).astype(jnp.uint32)
        high, low, number = jnp.broadcast_arrays(self.high, self.low, number)
        high = mixed(high ^ mixed(low + number * np.uint32(0x9E3779B9) + np.uint32(1)))
        return Stream(high, mixed(low ^ high) + number)

    def child_behind_barrier(self, number: ArrayLike) -> "Stream":
        """For a stream with many users. Each would otherwise compile the hashes that lead to it."""
        return barrier(self.child(number))

    def named(self, purpose: str) -> "Stream":
        """An independent stream for a purpose. Cheaper than `child`, but not to be nested."""
        salt = zlib.crc32(purpose.encode())
        return Stream(self.high + np.uint32(salt * 0x9E3779B9 % 2**32), self.low ^ np.uint32(salt))

    def bits(self, *shape: int) -> Array:
        counter = lax.iota(np.uint32, int(np.prod(shape, dtype=int)))
        counter = counter.reshape((1,) * self.high.ndim + shape)
        high, low = (word.reshape(word.shape + (1,) * len(shape)) for word in self)
        return mixed(mixed(counter + high) ^ low)

    def uniform(self, *shape: int) -> Array:
        return to_uniform(self.bits(*shape))

    def below(self, limit: ArrayLike, *shape: int) -> Array:
        """Integers from 0 to limit - 1."""
        return lax.rem(
            *jnp.broadcast_arrays(
                (self.bits(*shape) >> 1).astype(jnp.int32), jnp.asarray(limit, jnp.int32)
            )
        )

    def distinct(self, limit: ArrayLike, number: int) -> list[Array]:
        """`number` different integers below `limit` from each stream."""
        chosen: list[Array] = []
        ascending: list[Array] = []
        for k in range(number):
            value = self.named(f"distinct {k}").below(jnp.maximum(jnp.asarray(limit) - k, 1))
            for taken in ascending:
                value += (value >= taken).astype(jnp.int32)
            value = jnp.minimum(value, jnp.asarray(limit, jnp.int32) - 1)
            chosen.append(value)
            for at, taken in enumerate(ascending):
                ascending[at], value = jnp.minimum(taken, value), jnp.maximum(taken, value)
            ascending.append(value)
        return chosen


def to_uniform(bits: Array) -> Array:
    """The top 23 bits as a number strictly between 0 and 1; the other 9 remain free for use."""
    odd = ((bits >> 8) | 1).astype(jnp.int32)
    return odd.astype(jnp.result_type(float)) * 2.0**-24
