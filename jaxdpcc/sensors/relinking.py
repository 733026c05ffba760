"""The radio network when one sensor moves: it is lifted out, and joined again at each candidate.

Sets of sensors are bits in words, as in `network`, but here the sensors are the last axis.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxdpcc.core.arrays import count, indices, stored, take
from jaxdpcc.sensors import network

# A lifted sensor's neighbours mostly reach each other in twice this many hops.
_HOPS = 2


class Graph(NamedTuple):
    links: Int[Array, "walkers words sensors"]
    reached: Int[Array, "walkers words sensors"]  # each sensor's component; all 0 if not yet known


class Joins(NamedTuple):
    """What the lifted sensor would be linked to, and be in one component with, itself included."""

    linked: Int[Array, "walkers candidates sensors"]  # 1 or 0
    neighbours: Int[Array, "walkers candidates words"]
    component: Int[Array, "walkers candidates words"]


def lift(graph: Graph, sensor: Array) -> Graph:
    """The graph in which this sensor is alone."""
    lifted, itself = _mark(graph, sensor)
    links, reached = (jnp.where(lifted, itself, sets & ~itself) for sets in graph)

    def searched() -> Array:
        return network.components(links.transpose(1, 2, 0)).transpose(2, 0, 1)

    if network.by_squaring(links.shape[2]):
        return Graph(links, searched())
    neighbours = stored(graph.links[:, :, sensor] & ~itself[..., 0])
    unsplit = (
        _hold_together(stored(links), neighbours) & (graph.reached[:, :, 0] != 0).any(axis=1).all()
    )
    return Graph(links, lax.cond(unsplit, lambda: reached, searched))


def _mark(
    graph: Graph, sensor: Array
) -> tuple[Bool[Array, "1 1 sensors"], Int[Array, "1 words 1"]]:
    """A sensor as a mask and as a set."""
    n_sensors = graph.links.shape[2]
    itself = take(network.singletons(n_sensors).T, sensor)
    return (indices(n_sensors) == sensor)[None, None], stored(itself)[None, :, None]


def _meets(sets: Int[Array, "*batch words sensors"], other: Int[Array, "*batch words"]) -> Array:
    words = range(other.shape[-1])
    return reduce(jnp.bitwise_or, (sets[..., w, :] & other[..., w, None] for w in words)) != 0


def _hold_together(links: Array, sensors: Int[Array, "walkers words"]) -> Array:
    """Whether, for all walkers, a short search from the first of `sensors` finds the others."""
    earlier = count(jnp.where(np.tri(sensors.shape[1], k=-1, dtype=bool), sensors[:, None] != 0, 0))
    found = jnp.where(earlier == 0, sensors & -sensors, 0)
    for _ in range(_HOPS):
        found = lax.reduce_or(jnp.where(_meets(links, stored(found))[:, None], links, 0), [2])
    return (sensors & ~found == 0).all()


def join(rest: Graph, sensor: Array, linked: Bool[Array, "walkers candidates sensors"]) -> Joins:
    linked = stored((linked | _mark(rest, sensor)[0]).astype(jnp.int32))
    neighbours = stored(network.as_sets(linked != 0))
    component = lax.reduce_or(-linked[:, :, None] & rest.reached[:, None], [3])
    return Joins(linked, neighbours, stored(component))


def connectivity(rest: Graph, sensor: Array, joins: Joins) -> tuple[Array, Array]:
    """`nonuniformity` and `violation` of each candidate, as `network.connectivity` gives them."""
    n_sensors = rest.links.shape[2]

    def size(sets: list[Array]) -> Array:
        return reduce(jnp.add, map(lax.population_count, sets))

    def merit(sets: list[Array]) -> Array:
        return size(sets) * n_sensors - network.lowest_member(sets, n_sensors)

    links, reached = (list(sets.swapaxes(0, 1)[:, :, None]) for sets in rest)
    component, neighbours = (
        list(jnp.moveaxis(sets, 2, 0)[..., None]) for sets in (joins.component, joins.neighbours)
    )
    merits = jnp.where(
        _meets(rest.reached[:, None], joins.component), stored(merit(component)), merit(reached)
    )
    degree = jnp.where(_mark(rest, sensor)[0], size(neighbours), size(links) + joins.linked) - 1
    merits, degree = stored((merits, degree))
    return network.unevenness(merits == merits.max(axis=2, keepdims=True), degree, 2)


def settle(rest: Graph, sensor: Array, joins: Joins) -> Graph:
    """The graph with one candidate's joins, which have no axis of candidates."""
    lifted, itself = _mark(rest, sensor)
    links = jnp.where(
        lifted, joins.neighbours[..., None], rest.links | -joins.linked[:, None] & itself
    )
    joined = _meets(rest.reached, joins.component)[:, None]
    return Graph(links, jnp.where(joined, joins.component[..., None], rest.reached))
