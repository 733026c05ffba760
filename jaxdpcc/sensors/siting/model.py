"""The catalogue on the device, and the formulas that full and incremental evaluation share."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.problem import Fitness
from jaxdpcc.core.pytree import Node
from jaxdpcc.sensors import network
from jaxdpcc.sensors.siting.catalogue import Catalogue

# The dearest sensor costs at most 2 to this power of units, so that sums of prices are integers.
_PRICE_BITS = 21


class Model(Node):
    arrays = (
        *("footprints", "origin", "cell", "east", "south", "price", "mast", "links"),
        *("weights", "worth", "total", "first_tally", "existing", "spacing", "price_unit"),
    )

    def __init__(self, catalogue: Catalogue) -> None:
        brief, put = catalogue.brief, jax.device_put
        self.dtype, self.weighted = jnp.result_type(float), brief.weights is not None
        self.gateway = catalogue.gateway
        self.footprints, self.origin = put(catalogue.footprints), put(catalogue.origin)
        self.cell, self.mast, self.links = put((catalogue.cell, catalogue.mast, catalogue.links))
        self.east, self.south = put(list(catalogue.position.T))
        self.spacing = put(catalogue.squared_spacing)
        unit = 2.0 ** (np.frexp(catalogue.price.max())[1] - _PRICE_BITS)
        self.price = put(np.round(catalogue.price / unit).astype(np.int32))
        self.price_unit = put(np.float32(unit))
        self.weights, self.worth = put((catalogue.weights, catalogue.worth.astype(np.float32)))
        self.total = put(np.bitwise_count(catalogue.weights).sum((1, 2), np.int32))
        self.first_tally = put(catalogue.tally(np.empty(0, int)))
        self.existing = put(catalogue.existing.astype(np.int32))

    def window(self, planes: Array, entry: Array) -> Array:
        """An entry's window of some planes of the grid."""
        start = jnp.int32(0), *take(self.origin, entry)
        sizes = len(planes), *self.footprints.shape[1:]
        return lax.dynamic_slice(planes, start, sizes, allow_negative_indices=False)

    def with_window(self, planes: Array, window: Array, entry: Array) -> Array:
        start = jnp.int32(0), *take(self.origin, entry)
        return lax.dynamic_update_slice(planes, window, start, allow_negative_indices=False)

    def covered(self, entries: Int[Array, " slots"]) -> Int[Array, " digits"]:
        """For each digit of the weights, how many of its cells a layout covers."""

        def add(tally: Array, entry: Array) -> tuple[Array, None]:
            planes, words = self.window(tally, entry), take(self.footprints, entry)[None]
            promoted = jnp.concatenate([words, planes[:-1] & words])
            return self.with_window(tally, planes | promoted, entry), None

        return bits_in(self.weights & lax.scan(add, self.first_tally, entries)[0][-1:])

    def with_existing(self, entries: Array) -> Array:
        existing = jnp.broadcast_to(self.existing, (*entries.shape[:-1], len(self.existing)))
        return jnp.concatenate([entries, existing], axis=-1)

    def places(self, entries: Array) -> tuple[Array, Array, Array]:
        return take(self.cell, entries), take(self.east, entries), take(self.south, entries)

    def crowd(
        self, ours: tuple[Array, ...], theirs: tuple[Array, ...]
    ) -> Bool[Array, "*batch a b"]:
        """Whether two sensors share a cell or break the spacing."""
        (a, b), (x, u), (y, v) = (
            (p[..., None], q[..., None, :]) for p, q in zip(ours, theirs, strict=True)
        )
        near = (a == b) | ((x - u) * (x - u) + (y - v) * (y - v) < self.spacing)
        return near & (a >= 0) & (b >= 0)

    def crowded_pairs(self, entries: Int[Array, "batch slots"]) -> Array:
        everyone = self.with_existing(entries)
        later = indices(everyone.shape[1])[None] > indices(entries.shape[1])[:, None]
        return count(count(self.crowd(self.places(entries), self.places(everyone)) & later[None]))

    def masts(self, entries: Array) -> Array:
        """Those of the slots, of the existing sensors and of the gateway."""
        masts = take(self.mast, self.with_existing(entries))
        if self.gateway is None:
            return masts
        return jnp.pad(masts, ((0, 0), (0, 1)), constant_values=self.gateway)

    def linked(self, ours: Array, theirs: Array) -> Bool[Array, "*batch a b"]:
        a, b = ours[..., None], theirs[..., None, :]
        word = take(self.links.ravel(), a * self.links.shape[1] + (b >> 5))
        return (word >> (b & 31).astype(jnp.uint32)) & 1 == 1

    def link_sets(self, masts: Int[Array, "batch masts"]) -> Int[Array, "words masts batch"]:
        """In the form of `network`."""
        batch, size = masts.shape
        words, bits = network.word_shape(size)
        linked = self.linked(masts, masts) | np.eye(size, dtype=bool)[None]
        linked = jnp.pad(linked, ((0, 0), (0, 0), (0, words * bits - size)))
        return count(linked.reshape(batch, size, words, bits).astype(jnp.int32) << indices(bits)).T

    def cut_off(self, placed: Array, joined: Array) -> Array:
        """From the placed sensors and the size of the gateway's component, or else the largest."""
        return jnp.maximum(placed + len(self.existing) + (self.gateway is not None) - joined, 0)

    def fitness(self, covered: Array, price: Array, violation: Array) -> Fitness:
        def weight(counts: Array) -> Array:
            terms = (counts[..., k].astype(jnp.float32) * w for k, w in enumerate(self.worth))
            return reduce(jnp.add, terms)

        uncovered = weight(self.total - covered) / weight(self.total)
        objectives = jnp.stack([uncovered, price.astype(jnp.float32) * self.price_unit], axis=-1)
        return Fitness(objectives.astype(self.dtype), violation.astype(self.dtype))

    def evaluate(self, entries: Int[Array, "batch slots"]) -> Fitness:
        with jax.named_scope("coverage"):
            covered = jax.vmap(self.covered)(entries)
        violation = self.crowded_pairs(entries)
        if self.links is not None:
            with jax.named_scope("network"):
                sets = network.components(self.link_sets(self.masts(entries)))
                sizes = count(lax.population_count(sets), 0)
                joined = sizes.max(axis=0) if self.gateway is None else sizes[-1]
            violation += self.cut_off(count(entries > 0), joined)
        return self.fitness(covered, count(take(self.price, entries)), violation)

    def layout_bytes(self, slots: int) -> int:
        """About the memory for evaluating one layout."""
        pairs = 0 if self.links is None else 8 * (slots + len(self.existing)) ** 2
        return self.first_tally.nbytes + pairs + 64 * slots


def bits_in(windows: Array) -> Array:
    return lax.population_count(windows).astype(jnp.int32).sum(axis=(-2, -1), dtype=jnp.int32)
