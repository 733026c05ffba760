"""Incremental scoring for siting. A walker keeps each cell's count of sensors as binary digits. One
slot is lifted out, and a candidate gains the cells that it sees and that lack just one sensor."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, UInt

from jaxdpcc.core import backend
from jaxdpcc.core.arrays import chosen, count, indices, put, stored, take
from jaxdpcc.core.problem import Fitness
from jaxdpcc.sensors import relinking
from jaxdpcc.sensors.siting.brief import BLOCK
from jaxdpcc.sensors.siting.model import Model, bits_in
from jaxdpcc.sensors.siting.slots import Changes, Slots


class Sums(NamedTuple):
    covered: Int[Array, "*walkers digits"]
    price: Array
    crowded: Array
    placed: Array


class Walkers(NamedTuple):
    # Plane 0 holds the cells that lack just one sensor, and the others are the counts' digits.
    field: UInt[Array, "walkers planes across down"]
    entries: Int[Array, "walkers slots"]
    sums: Sums
    graph: relinking.Graph | None


class Trial(NamedTuple):
    state: Walkers  # as it was, but for the field, which lacks the lifted sensor
    slot: Array
    entries: Int[Array, "walkers candidates"]
    sums: Sums
    rest: relinking.Graph | None
    joins: relinking.Joins | None


class Walking(NamedTuple):
    model: Model
    slots: Slots
    n_slots: int
    block_size: int = BLOCK
    swaps: bool = False

    @property
    def _digits(self) -> int:
        return (self.n_slots + len(self.model.first_tally)).bit_length()

    def walker_bytes(self, candidates: int) -> int:
        field = self.model.weights[0].size * 4 * (self._digits + 1)
        return field + self.model.layout_bytes(self.n_slots) + 16 * candidates * self.n_slots

    def begin(self, x: Array) -> Walkers:
        model, entries = self.model, self.slots.entries(x).T
        digits = [jnp.zeros_like(model.first_tally[0])] * self._digits
        for plane in model.first_tally:
            digits = _counted(digits, plane, up=True)
        field = jnp.broadcast_to(
            self._planes(digits), (len(entries), self._digits + 1, *digits[0].shape)
        )
        field, _ = lax.scan(
            lambda field, one: (self._add(field, one, True), None), field, entries.T
        )
        enough = _at_least(list(field.swapaxes(0, 1)[1:]), len(model.first_tally))
        covered = bits_in(model.weights[None] & enough[:, None])
        price = count(take(model.price, entries))
        sums = Sums(covered, price, model.crowded_pairs(entries), count(entries > 0))
        if model.links is None:
            return Walkers(field, entries, sums, None)
        links = model.link_sets(model.masts(entries)).transpose(2, 0, 1)
        return Walkers(field, entries, sums, relinking.Graph(links, jnp.zeros_like(links)))

    def plan(self, block: Array, slight: Array, draws: list[Array]) -> Changes:
        return self.slots.changes(draws)

    def propose(self, state: Walkers, x: Array, block: Array, start: Array, plan: Changes) -> Array:
        return self.slots.changed(start, plan)

    def score(self, state: Walkers, block: Array, values: Array) -> tuple[Fitness, Trial]:
        model, old = self.model, state.entries[:, block]
        # The lifted sensor is scored as the first of the candidates, to find what is lost.
        entries, field = stored(
            (jnp.concatenate([old[:, None], self.slots.entries(values)], 1), state.field)
        )
        with jax.named_scope("walkers_coverage"):
            field = self._add(field, entries[:, 0], False)
            gained = jax.vmap(jax.vmap(self._gain, (None, 0)))(field, entries)
            field, gained = stored((field, gained))
        others = model.with_existing(put(state.entries, jnp.zeros_like(old), block, 1))
        crowded = count(model.crowd(*stored((model.places(entries), model.places(others)))))
        own = Sums(gained, take(model.price, entries), crowded, (entries > 0).astype(jnp.int32))
        sums = jax.tree.map(lambda sum, a: sum[:, None] - a[:, :1] + a[:, 1:], state.sums, own)
        violation, rest, joins = sums.crowded, None, None
        if state.graph:
            with jax.named_scope("walkers_network"):
                rest = relinking.lift(state.graph, block)
                linked = model.linked(
                    take(model.mast, entries[:, 1:]), stored(model.masts(state.entries))
                )
                joins = relinking.join(rest, block, linked)
                violation += model.cut_off(sums.placed, self._joined(rest, joins))
        trial = Trial(state._replace(field=field), block, entries[:, 1:], sums, rest, joins)
        return model.fitness(sums.covered, sums.price, violation), trial

    def settle(self, trial: Trial, choice: Array) -> Walkers:
        state, slot = trial.state, trial.slot

        def either(new: Array, old: Array) -> Array:
            return jnp.where((choice >= 0).reshape(-1, *[1] * (old.ndim - 1)), new, old)

        entry, sums, joins = jax.tree.map(
            lambda array: chosen(array, choice), (trial.entries, trial.sums, trial.joins)
        )
        entry = stored(either(entry, state.entries[:, slot]))
        graph = trial.rest and relinking.settle(trial.rest, slot, joins)
        sums, graph = jax.tree.map(either, (sums, graph), (state.sums, state.graph))
        return Walkers(
            self._add(state.field, entry, True), put(state.entries, entry, slot, 1), sums, graph
        )

    def _add(self, field: Array, entries: Array, up: bool) -> Array:
        """Each walker's counts with a sensor more, or one fewer."""

        def counted(window: Array, entry: Array) -> Array:
            return self._planes(_counted(list(window[1:]), take(self.model.footprints, entry), up))

        if backend.current().wide:
            windows = jax.vmap(counted)(jax.vmap(self.model.window)(field, entries), entries)
            return jax.vmap(self.model.with_window)(field, windows, entries)

        # A CPU scatters a word at a time, but copies a slice whole.
        def in_turn(walker: Array, field: Array) -> Array:
            start = walker, jnp.int32(0), *take(self.model.origin, entries[walker])
            sizes = 1, field.shape[1], *self.model.footprints.shape[1:]
            old = lax.dynamic_slice(field, start, sizes, allow_negative_indices=False)
            field, new = stored((field, counted(old[0], entries[walker])), field.size)
            return lax.dynamic_update_slice(field, new[None], start, allow_negative_indices=False)

        return lax.fori_loop(jnp.int32(0), jnp.int32(len(field)), in_turn, field)

    def _planes(self, digits: list[Array]) -> Array:
        lacking = len(self.model.first_tally) - 1
        matches = (digit if lacking >> k & 1 else ~digit for k, digit in enumerate(digits))
        # Unlike a stack, a choice by plane vectorises on a CPU.
        plane, planes = indices(len(digits) + 1)[:, None, None], reduce(jnp.bitwise_and, matches)
        for k, digit in enumerate(digits, 1):
            planes = jnp.where(plane == k, digit[None], planes)
        return planes

    def _gain(self, field: Array, entry: Array) -> Array:
        model = self.model
        start, sizes = (jnp.int32(0), *take(model.origin, entry)), (1, *model.footprints.shape[1:])
        lacking = lax.dynamic_slice(field, start, sizes, allow_negative_indices=False)
        new = lacking & take(model.footprints, entry)[None]
        return bits_in(new & model.window(model.weights, entry) if model.weighted else new)

    def _joined(self, rest: relinking.Graph, joins: relinking.Joins) -> Array:
        """For each candidate, the size of the gateway's component, or else of the largest."""
        own = count(lax.population_count(joins.component))
        sizes = count(lax.population_count(rest.reached), 1)
        if self.model.gateway is None:
            return jnp.maximum(own, sizes.max(axis=1)[:, None])
        meets = (joins.component & rest.reached[:, None, :, -1] != 0).any(axis=2)
        return jnp.where(meets, own, sizes[:, -1:])


def _counted(digits: list[Array], carry: Array, up: bool) -> list[Array]:
    """Add or subtract one in the cells of `carry`."""
    result = []
    for digit in digits:
        result.append(digit ^ carry)
        carry &= digit if up else ~digit
    return result


def _at_least(digits: list[Array], number: int) -> Array:
    enough = ~jnp.zeros_like(digits[0])
    for k, digit in enumerate(digits):
        enough = digit & enough if number >> k & 1 else digit | enough
    return enough
