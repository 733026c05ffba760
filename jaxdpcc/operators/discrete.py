"""Operators for choices and permutations, in which the distance between two values means nothing.

reverse  a stretch of the order is turned round, which changes two of a tour's legs
insert   one to three neighbours move to another place
trade    two entries trade places
order    the entries of a stretch take the order that they have in the mate
link     a stretch is turned round, so that an entry gets the neighbour that it has in the mate
place    an entry moves to the place that it has in the mate
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import indices
from jaxdpcc.operators.draws import Stream

REORDERINGS = ("reverse", "insert", "trade", "order", "link", "place")
_REVERSE, _INSERT, _TRADE, _ORDER, _LINK, _PLACE = range(len(REORDERINGS))


@dataclass(frozen=True)
class Discrete:
    """Where a solution holds its choices, and where each permutation starts and stops."""

    choices: tuple[int, ...]
    permutations: tuple[tuple[int, int], ...]

    def masks(self, n_variables: int) -> tuple[np.ndarray, np.ndarray]:
        """Return which columns are choices, and which belong to permutations."""
        is_choice, is_order = np.zeros((2, n_variables), bool)
        is_choice[list(self.choices)] = True
        for start, stop in self.permutations:
            is_order[start:stop] = True
        return is_choice, is_order

    def ranked(self, xp: Any, x: Any) -> Any:
        """Replace each permutation's columns by their ranks, so that any numbers stand for one."""
        parts, done = [], 0
        for start, stop in self.permutations:
            ranks = xp.argsort(xp.argsort(x[..., start:stop], axis=-1, stable=True), axis=-1)
            parts += [x[..., done:start], ranks.astype(x.dtype)]
            done = stop
        return xp.concatenate([*parts, x[..., done:]], axis=-1)

    def drawn(self, x: Array, upper: Array) -> Array:
        """From rows that are uniform in the box, make ones in which all options are as likely."""
        options = jnp.minimum(jnp.floor(x + x / jnp.maximum(upper, 1)[None]), upper[None])
        return self.ranked(jnp, jnp.where(self.masks(len(upper))[0][None], options, x))

    def bred(self, streams: Stream, x: Array, target: Array, mate: Array, upper: Array) -> Array:
        """Return `x` with its choices and permutations bred anew from these parents.

        A choice comes from either, and mutates as often as one variable of a solution does. Each
        permutation is crossed with chance 1/2, and then one of them is changed.
        """
        is_choice, is_order = self.masks(n_variables := len(upper))
        inherits, mutates = jnp.moveaxis(streams.named("choices").uniform(2, n_variables), 1, 0)
        n_named = int((~is_order).sum()) + len(self.permutations)
        option = jnp.round(jnp.where(inherits < 0.5, mate, target))
        option = jnp.where(mutates * max(n_named, 2) < 1, redrawn(streams, option, upper), option)
        x = jnp.where(is_choice[None], option, jnp.where(is_order[None], target, x))
        if not self.permutations:
            return x
        crossing = jnp.where(streams.named("crossing").uniform() < 0.5, _ORDER, -1)
        x = self.reordered(streams.child(1), crossing, x, mate, every=True)
        change = streams.named("change").below(3 * min(n_named, 2))
        return self.reordered(streams.child(2), jnp.where(change < 3, change, -1), x, mate)

    def reordered(
        self, streams: Stream, operator: Array, x: Array, mate: Array, every: bool = False
    ) -> Array:
        """Apply each row's operator to one permutation, or to `every` one. A number that names no
        operator changes nothing."""
        x, mate = self.ranked(jnp, x), self.ranked(jnp, mate)
        chosen = streams.named("permutation").below(max(len(self.permutations), 1))
        for k, (start, stop) in enumerate(self.permutations):
            own = jnp.where(every | (chosen == k), operator, -1)
            orders = (rows[:, start:stop].astype(jnp.int32) for rows in (x, mate))
            x = x.at[:, start:stop].set(_reordered(streams.child(k), own, *orders).astype(x.dtype))
        return x


def redrawn(streams: Stream, x: Array, upper: Array) -> Array:
    """Return for each column any option but the one that it has."""
    step = 1 + jnp.floor(streams.named("option").uniform(len(upper)) * upper[None])
    return jnp.mod(x + step, jnp.maximum(upper, 0)[None] + 1)


def _reordered(streams: Stream, operator: Array, order: Array, mate: Array) -> Array:
    size, operator = order.shape[1], operator[:, None]
    place, (here, there) = indices(size)[None], (a[:, None] for a in streams.distinct(size, 2))
    in_order, in_mate = (jnp.argsort(rows, axis=1).astype(jnp.int32) for rows in (order, mate))
    theirs = _at(in_mate, order)  # where the mate has each of our entries

    # A mate's hint is followed at the first place from `here` on where it changes something.
    side = 2 * streams.named("side").below(2)[:, None] - 1
    neighbour = _at(in_order, _at(mate, (theirs + side) % size))
    hinted = jnp.where(operator == _LINK, neighbour, theirs)
    is_news = jnp.where(operator == _LINK, jnp.abs(hinted - place) > 1, hinted != place)
    first = jnp.where(is_news, (place - here) % size, size).min(axis=1, keepdims=True)
    follows = (operator >= _LINK) & (first < size)
    here = jnp.where(follows, (here + first) % size, here)
    there = jnp.where(follows, _at(hinted, here), there)

    low, high, forwards = jnp.minimum(here, there), jnp.maximum(here, there), here < there
    links = follows & (operator == _LINK)
    low, high = low + (links & forwards), high - (links & ~forwards)
    inside = (place >= low) & (place <= high)
    moving = jnp.maximum(streams.named("moving").below(6)[:, None] - 2, 1)
    moving = jnp.where(follows, 1, jnp.minimum(moving, high - low))
    sources = {
        _REVERSE: low + high - place,
        _INSERT: low + (place - low + jnp.where(forwards, moving, -moving)) % (high - low + 1),
        _TRADE: jnp.where(place == low, high, jnp.where(place == high, low, place)),
        _ORDER: jnp.argsort(jnp.where(inside, theirs, jnp.where(place < low, -1, size)), axis=1),
    }
    sources |= {_LINK: sources[_REVERSE], _PLACE: sources[_INSERT]}
    source = jnp.select([inside & (operator == k) for k in sources], [*sources.values()], place)
    return _at(order, source)


def _at(rows: Array, columns: Array) -> Array:
    return jnp.take_along_axis(rows, columns, axis=1, mode="clip")
