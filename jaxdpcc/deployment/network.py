"""The radio network: its largest component, and how evenly that is linked.

Sets of sensors are bits in words, and the batch is the last axis, so that loops vectorise.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxdpcc.core.arrays import count, indices


def link_bits(
    eyes: tuple[Float[Array, "sensors batch"], ...], radio_range: Float[Array, " sensors"]
) -> Int[Array, "words sensors batch"]:
    """For each sensor, the set of those within both radio ranges; it includes the sensor."""
    n_sensors, batch = eyes[0].shape
    words, bits = word_shape(n_sensors)
    spare = words * bits - n_sensors
    limit = radio_range * radio_range
    others = [jnp.pad(axis, ((0, spare), (0, 0))).reshape(words, bits, batch) for axis in eyes]
    other_limit = jnp.pad(limit, (0, spare)).reshape(words, bits)

    def add_bit(bit: Array, links: Array) -> Array:
        x, y, z = (b[:, bit, None] - a[None] for a, b in zip(eyes, others, strict=True))
        squared = x * x + y * y + z * z
        linked = (squared < limit[None, :, None]) & (squared < other_limit[:, bit, None, None])
        return links | (linked.astype(jnp.int32) << bit)

    empty = jnp.zeros((words, n_sensors, batch), jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(bits), add_bit, empty)


def word_shape(n_sensors: int) -> tuple[int, int]:
    words = -(-n_sensors // 31)
    return words, -(-n_sensors // words)


def largest_component(links: Int[Array, "words sensors batch"]) -> Array:
    """[sensors, batch] membership. Among equals, the component with the lowest sensor wins.

    Each layout grows one component at a time from its lowest unvisited sensor, and is done
    when the sensors that are left could not form a larger one.
    """
    words, n_sensors, batch = links.shape
    bits = word_shape(n_sensors)[1]
    sensor = indices(n_sensors)[:, None]

    def grow(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        growing, unvisited, best = carry
        spread = jnp.pad(growing, ((0, words * bits - n_sensors), (0, 0))).reshape(words, bits, -1)
        values = (1 << np.arange(bits, dtype=np.int32))[None, :, None]
        members = jnp.where(spread, values, 0).sum(axis=1, dtype=jnp.int32)
        touching = links[0] & members[0][None]
        for word in range(1, words):
            touching |= links[word] & members[word][None]
        grown = touching != 0
        size = count(grown, 0)
        complete = (size == count(growing, 0))[None]
        best = jnp.where(complete & (size > count(best, 0))[None], grown, best)
        unvisited &= ~grown
        lowest = jnp.where(unvisited, sensor, n_sensors).min(axis=0)
        seed = (sensor == lowest[None]) & (count(unvisited, 0) > count(best, 0))[None]
        return jnp.where(complete, seed, grown), unvisited, best

    first = jnp.broadcast_to(sensor == 0, (n_sensors, batch))
    initial = (first, jnp.ones_like(first), jnp.zeros_like(first))
    return lax.while_loop(lambda carry: carry[0].any(), grow, initial)[2]


def connectivity(links: Int[Array, "words sensors batch"]) -> tuple[Array, Array]:
    """`nonuniformity` and `violation` of each layout, summed in integers."""
    n_sensors = links.shape[1]
    member = largest_component(links)
    size = count(member, 0)
    degree = count(lax.population_count(links), 0) - 1
    total = count(jnp.where(member, degree, 0), 0)
    deviation = count(jnp.where(member, jnp.abs(degree * size[None] - total[None]), 0), 0)
    scale = (size * size * n_sensors).astype(jnp.float32)
    return deviation.astype(jnp.float32) / scale, (n_sensors - size).astype(jnp.float32)
