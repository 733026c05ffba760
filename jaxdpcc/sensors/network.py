"""The radio network: its largest component, and how evenly that is linked.

Sets of sensors are bits in words, and the batch is the last axis, so that loops vectorise.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdpcc.core import backend
from jaxdpcc.core.arrays import add_at, barrier, count, indices, take
from jaxdpcc.sensors.link_formulas import deviation, squared_distance

# Squaring's work grows with the cube of the sensors.
_MOST_WORDS_SQUARED = 4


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

    def with_bit(bit: Array) -> Array:
        x, y, z = (b[:, bit, None] - a[None] for a, b in zip(eyes, others, strict=True))
        squared = squared_distance(x, y, z)
        linked = (squared < limit[None, :, None]) & (squared < other_limit[:, bit, None, None])
        return linked.astype(jnp.int32) << bit

    if backend.current().is_accelerator:
        return count(jax.vmap(with_bit)(indices(bits)), 0)
    empty = jnp.zeros((words, n_sensors, batch), jnp.int32)
    return lax.fori_loop(
        jnp.int32(0), jnp.int32(bits), lambda bit, links: links | with_bit(bit), empty
    )


def word_shape(n_sensors: int) -> tuple[int, int]:
    words = -(-n_sensors // 31)
    return words, -(-n_sensors // words)


def largest_component(links: Int[Array, "words sensors batch"]) -> tuple[Array, Array]:
    """Its members, as [sensors, batch] truth values, and its size. Among equals, the component
    with the lowest sensor wins."""
    _, n_sensors, batch = links.shape
    if by_squaring(n_sensors):
        reached = _closure(links)
        size = reduce(jnp.add, lax.population_count(reached))
        label = lowest_member(list(reached), n_sensors)
    else:
        label = _component_labels(links)
        size = take(add_at(jnp.zeros(n_sensors * batch, jnp.int32), _flat(label), 1), _flat(label))
    merit = size * n_sensors + (n_sensors - 1 - label)
    best = merit.max(axis=0)
    return merit == best[None], lax.div(best, jnp.int32(n_sensors))


def by_squaring(n_sensors: int) -> bool:
    return backend.current().is_accelerator and word_shape(n_sensors)[0] <= _MOST_WORDS_SQUARED


def components(links: Int[Array, "words sensors batch"]) -> Int[Array, "words sensors batch"]:
    """For each sensor, the set of those in its component."""
    if by_squaring(links.shape[1]):
        return _closure(links)
    labels = _component_labels(links).T
    return as_sets(labels[:, :, None] == labels[:, None]).T


def as_sets(members: Bool[Array, "*batch sensors"]) -> Int[Array, "*batch words"]:
    bits = singletons(members.shape[-1])
    return count(jnp.where(members[..., None, :], bits, 0))


def singletons(n_sensors: int) -> Any:
    """[words, sensors]: the set that holds just each sensor."""
    words, bits = word_shape(n_sensors)
    word, bit = np.divmod(np.arange(n_sensors), bits)
    return np.where(word == np.arange(words)[:, None], 1 << bit, 0).astype(np.int32)


def _closure(links: Array) -> Array:
    """For each sensor, the set that it reaches. Each squaring doubles the length of the paths."""
    n_sensors = links.shape[1]
    word, bit = np.divmod(np.arange(n_sensors, dtype=np.int32), word_shape(n_sensors)[1])
    for _ in range(max(n_sensors - 2, 0).bit_length()):
        by_way_of = ((links[word] >> bit[:, None, None]) & 1) == 1
        onward = jnp.where(by_way_of[None], links[:, :, None], 0)
        links = lax.reduce_or(onward, [1])
    return links


def _component_labels(links: Array) -> Int[Array, "sensors batch"]:
    """For each sensor, the lowest in its component.

    A label points at a lower sensor. In a round, each sensor and the one that it points at take
    the lowest label among its neighbours, and the pointers are followed. All components merge at
    once, in a few rounds.
    """

    def followed(labels: Array) -> Array:
        for _ in range(2):
            labels = barrier(take(labels.ravel(), _flat(labels)), labels.size)
        return labels

    def merge(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        labels = carry[0]
        lowest = _lowest_nearby(links, labels)
        hooked = (
            lowest.ravel().at[_flat(labels)].min(lowest, mode="drop", wrap_negative_indices=False)
        )
        return followed(hooked.reshape(labels.shape)), (lowest != labels).any()

    start = followed(lowest_member(list(links), links.shape[1])), jnp.bool_(True)
    return lax.while_loop(lambda carry: carry[1], merge, start)[0]


def _lowest_nearby(links: Array, labels: Array) -> Array:
    words, n_sensors, batch = links.shape
    bits = word_shape(n_sensors)[1]
    theirs = jnp.pad(labels, ((0, words * bits - n_sensors), (0, 0))).reshape(words, bits, batch)
    if backend.current().is_accelerator:
        linked = ((links[:, None] >> indices(bits)[:, None, None]) & 1) == 1
        return jnp.where(linked, theirs[:, :, None], n_sensors).min(axis=(0, 1))

    def in_word(word: Array, lowest: Array) -> Array:
        linked, offered = links[word], theirs[word]
        for bit in range(bits):
            lower = (linked & (1 << bit) != 0) & (offered[bit][None] < lowest)
            lowest = jnp.where(lower, offered[bit][None], lowest)
        return lowest

    return lax.fori_loop(jnp.int32(0), jnp.int32(words), in_word, labels)


def lowest_member(words: Sequence[Array], n_sensors: int) -> Array:
    """The lowest sensor in each of some sets, which are given word by word."""
    lowest, bits = jnp.int32(n_sensors), word_shape(n_sensors)[1]
    for k, word in reversed(list(enumerate(words))):
        lowest = jnp.where(word != 0, k * bits + 31 - lax.clz(word & -word), lowest)
    return lowest


def _flat(sensor: Int[Array, "sensors batch"]) -> Array:
    """Where these sensors lie in a flat [sensors, batch] array."""
    return sensor * sensor.shape[1] + indices(sensor.shape[1])[None]


def connectivity(links: Int[Array, "words sensors batch"]) -> tuple[Array, Array]:
    """Return the size of each layout's largest component, and the sum of its `deviation`."""
    member, size = largest_component(links)
    degree = reduce(jnp.add, lax.population_count(links)) - 1
    total = count(jnp.where(member, degree, 0), 0)
    return size, count(jnp.where(member, deviation(degree, size[None], total[None]), 0), 0)
