"""The catalogue on the device, and the scoring of whole layouts."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.population import Fitness
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.sensors import network
from jaxdpcc.sensors.siting import objectives
from jaxdpcc.sensors.siting.catalogue import Catalogue

# The dearest sensor costs at most 2 to this power of units, so that sums of prices are integers.
_PRICE_BITS = 21
# Those sums have room for so many more, beside the most that a layout may have.
_PAID_SENSORS = 16


class SitingModel(PyTreeNode):
    arrays = (
        *("footprints", "origin", "cell", "east", "south", "price", "mast", "links"),
        *("weights", "worth", "total", "first_tally", "existing", "spacing", "price_unit"),
        "site_price",
        "paid",
    )

    def __init__(self, catalogue: Catalogue, dearest: float = np.inf) -> None:
        """No entry costs more than `dearest` here, so that the others keep their digits."""
        spec, put = catalogue.spec, jax.device_put
        self.dtype, self.weighted = jnp.result_type(float), catalogue.targets.is_weighted
        self.gateway, self.per_site = catalogue.gateway, spec.config.sensors_per_site
        self.footprints, self.origin = put(catalogue.footprints), put(catalogue.origin)
        self.cell, self.mast, self.links = put((catalogue.cell, catalogue.mast, catalogue.links))
        self.east, self.south = put(list(catalogue.position.T))
        self.spacing = put(catalogue.squared_spacing)
        price, site = np.minimum(catalogue.price, dearest), catalogue.site_price
        unit = 2.0 ** (np.frexp(max(price.max(), spec.paid / _PAID_SENSORS))[1] - _PRICE_BITS)
        price = np.round(price / unit).astype(np.int32)
        site = None if site is None else np.round(np.minimum(site, dearest) / unit).astype(np.int32)
        self.price, self.site_price = put((price if site is None else price - site, site))
        self.paid = put(np.int32(round(spec.paid / unit)))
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

        def add(tally: Array, entry: Array, words: Array) -> Array:
            planes = self.window(tally, entry)
            promoted = jnp.concatenate([words[None], planes[:-1] & words[None]])
            return self.with_window(tally, planes | promoted, entry)

        def add_sensor(tally: Array, entry: Array) -> tuple[Array, None]:
            return add(tally, entry, take(self.footprints, entry)), None

        def add_view(held: tuple[Array, ...], sensor: tuple[Array, ...]) -> tuple[Any, None]:
            (tally, seen), (entry, shares_site, is_new) = held, sensor
            words, seen = take(self.footprints, entry), jnp.where(shares_site, seen, 0)
            return (add(tally, entry, jnp.where(is_new, words & ~seen, 0)), words | seen), None

        if len(self.first_tally) == 1:
            return bits_in(self.weights & lax.scan(add_sensor, self.first_tally, entries)[0])
        # A site gives each target one view at the most, so its sensors are taken in a row. The
        # existing ones come first, and are in the tally already.
        everyone = jnp.concatenate([self.existing, entries])
        order = jnp.argsort(take(self.cell, everyone))
        cell = take(self.cell, everyone := take(everyone, order))
        sensors = everyone, cell == jnp.roll(cell, 1), order >= len(self.existing)
        start = self.first_tally, jnp.zeros_like(self.footprints[0])
        return bits_in(self.weights & lax.scan(add_view, start, sensors)[0][0][-1:])

    def with_existing(self, entries: Array) -> Array:
        existing = jnp.broadcast_to(self.existing, (*entries.shape[:-1], len(self.existing)))
        return jnp.concatenate([entries, existing], axis=-1)

    def crowding(self, entries: Int[Array, "batch slots"]) -> Array:
        """Pairs on different sites that break the spacing; and for each sensor, how many too many
        its site holds with those that come after it."""
        everyone = self.with_existing(entries)
        (a, b), (x, u), (y, v) = (
            (take(table, entries)[..., None], take(table, everyone)[:, None])
            for table in (self.cell, self.east, self.south)
        )
        pairs = _later(entries, everyone) & (a >= 0) & (b >= 0)
        near = (a != b) & objectives.is_too_near(x - u, y - v, self.spacing)
        too_many = objectives.too_many(count(pairs & (a == b)), self.per_site)
        return count(too_many + count(pairs & near))

    def total_price(self, entries: Int[Array, "batch slots"]) -> Array:
        price = take(self.price, entries)
        if self.site_price is None:
            return count(price)
        cell = take(self.cell, entries)
        shared = (_later(entries, entries) & (cell[..., None] == cell[:, None])).any(axis=2)
        return count(price + jnp.where(shared, 0, take(self.site_price, entries)))

    def link_sets(self, entries: Int[Array, "batch slots"]) -> Int[Array, "words nodes batch"]:
        """In the form of `network`, for the slots, the existing sensors and the gateway. Sensors
        on one site are linked whatever their masts are."""
        everyone = self.with_existing(entries)
        mast, cell = take(self.mast, everyone), take(self.cell, everyone)
        if self.gateway is not None:
            mast = jnp.pad(mast, ((0, 0), (0, 1)), constant_values=self.gateway)
            cell = jnp.pad(cell, ((0, 0), (0, 1)), constant_values=-1)
        (batch, size), a, b = mast.shape, mast[..., None], mast[:, None]
        word = take(self.links.ravel(), a * self.links.shape[1] + (b >> 5))
        linked = (word >> (b & 31).astype(jnp.uint32)) & 1 == 1
        linked |= (cell[..., None] == cell[:, None]) & (cell[:, None] >= 0)
        words, bits = network.word_shape(size)
        linked = jnp.pad(
            linked | np.eye(size, dtype=bool)[None], ((0, 0), (0, 0), (0, words * bits - size))
        )
        return count(linked.reshape(batch, size, words, bits).astype(jnp.int32) << indices(bits)).T

    def fitness(self, covered: Array, price: Array, violation: Array) -> Fitness:
        missed, total = (
            objectives.weight_of(cells.T, self.worth, len(self.worth))
            for cells in (self.total - covered, self.total)
        )
        scores = jnp.stack(
            [missed * (1 / total), price.astype(jnp.float32) * self.price_unit], axis=-1
        )
        return Fitness(scores.astype(self.dtype), violation.astype(self.dtype))

    def evaluate(self, entries: Int[Array, "batch slots"]) -> Fitness:
        with jax.named_scope("coverage"):
            covered = jax.vmap(self.covered)(entries)
        violation = self.crowding(entries)
        if self.links is not None:
            with jax.named_scope("network"):
                sets = network.components(self.link_sets(entries))
                sizes = count(lax.population_count(sets), 0)
                joined = sizes.max(axis=0) if self.gateway is None else sizes[-1]
            fixed = len(self.existing) + (self.gateway is not None)
            violation += objectives.cut_off(count(entries > 0), fixed, joined)
        return self.fitness(covered, self.total_price(entries) + self.paid, violation)

    def layout_bytes(self, slots: int) -> int:
        """About the memory for evaluating one layout."""
        pairs = 0 if self.links is None else 8 * (slots + len(self.existing)) ** 2
        return self.first_tally.nbytes + pairs + 64 * slots


def _later(entries: Array, others: Array) -> Bool[Array, "1 slots others"]:
    return (indices(others.shape[1])[None] > indices(entries.shape[1])[:, None])[None]


def bits_in(windows: Array) -> Array:
    return lax.population_count(windows).astype(jnp.int32).sum(axis=(-2, -1), dtype=jnp.int32)
