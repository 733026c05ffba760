"""Exclusive hypervolume contributions inside compiled code.

The region that only p dominates lies in a box: along each axis it ends at the nearest point that
beats p on both other axes, p's bound on that axis. The points that p bounds in turn cut steps
into three faces of the box. So there are 2n vertical strips and 3n horizontal slabs in all, each
with one owner, and a contribution is the sum of the overlaps of its strips with its slabs. All of
it is reductions over pairs, with no sweep. Ranks stand in for values, which settles ties.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdpcc.core.arrays import add_at, barrier, in_tiles, indices, over_columns, take
from jaxdpcc.operators.ordering import inverse, ranks

# Overlaps are summed as integer shares of the box, so that their order does not matter.
_WHOLE_BOX = 2.0**22
_MARGIN = 0.1


def reference_for(objectives: Array, members: Array, given: tuple[float, ...] | None) -> Array:
    """The problem's point once a member dominates it; else a tenth beyond the members' worst."""
    worst = jnp.where(members[:, None], objectives, -jnp.inf).max(axis=0)
    span = worst - jnp.where(members[:, None], objectives, jnp.inf).min(axis=0)
    adapted = worst + jnp.where(span > 0, span, jnp.abs(worst) + 1) * _MARGIN
    if given is None:
        return adapted
    point = jnp.asarray(given, objectives.dtype)
    return jnp.where((members & (objectives < point[None]).all(axis=1)).any(), point, adapted)


def corner_beyond(columns: np.ndarray) -> np.ndarray:
    """On the host: return the point a tenth beyond the worst, given a row for each objective."""
    span = (worst := columns.max(axis=1)) - columns.min(axis=1)
    return worst + _MARGIN * np.where(span, span, 1)  # type: ignore[no-any-return]


class Axes(NamedTuple):
    """A front sorted along each objective. Past its members lies the reference point."""

    place: Int[Array, "objectives pop"]
    values: Float[Array, "objectives pop+1"]
    who: Int[Array, "objectives pop+1"]

    @classmethod
    def of(cls, objectives: Array, front: Array, reference: Array) -> "Axes":
        size, corner = len(front), reference[:, None]
        place = jax.vmap(ranks)(jnp.where(front[None], objectives.T, jnp.inf))
        values = jnp.where(front[None], jnp.minimum(objectives.T, corner), corner)
        who = jax.vmap(inverse)(place)
        return cls(
            place,
            jnp.concatenate([_along(values, who), corner], axis=1),
            jnp.pad(who, ((0, 0), (0, 1)), constant_values=size),
        )


def scaled_axes(objectives: Array, front: Array, given: tuple[float, ...] | None) -> Axes:
    """Axes up to `reference_for`, each in a unit near its span, so that volumes neither overflow
    nor underflow. The units are powers of two, which changes no comparison."""
    axes = Axes.of(objectives, front, reference_for(objectives, front, given))
    span = (axes.values[:, -1:] - axes.values[:, :1]).astype(jnp.float32)
    unit = (span.view(jnp.int32) & 0x7F800000).view(jnp.float32).astype(objectives.dtype)
    return axes._replace(values=axes.values / jnp.where(unit > 0, unit, 1))


def contributions(
    axes: Axes, members: Bool[Array, " pop"]
) -> tuple[Float[Array, " pop"], Int[Array, "neighbours pop"]]:
    """The worth of each of `members`, a part of the distinct, mutually non-dominated front, and
    its neighbours. Removing one changes the worth only of those that it has, or is, as one.

    The worth is exact for two and three objectives. Above that it is the shifted distance.
    """
    method = {2: _areas, 3: _volumes}.get(len(axes.place), _shifted_distances)
    place = jnp.where(members[None], axes.place, len(members))
    worth, neighbours = method(axes._replace(place=barrier(place)), members)
    return jnp.where(members, worth, 0), jnp.where(members[None], neighbours, len(members))


def _along(table: Array, place: Array) -> Array:
    """Row k of `table` at the places in row k of `place`."""
    return take(table.ravel(), place + indices(len(table))[:, None] * table.shape[1])


def _lowest(rank: Array, eligible: Callable[..., Array], *rows: Array) -> Array:
    """For each row, the lowest rank among its `eligible` columns, or the reference's."""

    def of_tile(*own: Array) -> Array:
        return over_columns(lax.reduce_min, jnp.where(eligible(*own), rank[None], len(rank)))

    return in_tiles(of_tile, len(rank), *rows)


def _lowest_below(rank: Array, *limits: tuple[Array, Array]) -> Array:
    """The same among the columns whose other ranks are all below the row's limits for them."""
    others, rows = zip(*limits, strict=True)
    return _lowest(rank, lambda *own: reduce(jnp.logical_and, map(_below, others, own)), *rows)


def _below(rank: Array, limit: Array) -> Array:
    return rank[None] < limit[:, None]


def _areas(axes: Axes, members: Array) -> tuple[Array, Array]:
    x, y = axes.place
    bound = jnp.stack([_lowest_below(x, (y, y)), _lowest_below(y, (x, x))])
    width, height = _along(axes.values, bound) - _along(axes.values, axes.place)
    return width * height, _along(axes.who, bound)


class _Boxes(NamedTuple):
    """Each point's box, in which alone it can be the only one to dominate."""

    axes: Axes
    owners: Int[Array, "3 pop"]  # the point that bounds it along each axis
    corner: Float[Array, "3 pop"]
    sides: Float[Array, "3 pop"]
    scale: Float[Array, "3 pop"]

    def share(self, axis: int, rank: Array, owner: Array) -> Array:
        """Where a rank lies in the owner's box, from 0 to 1."""
        offset = take(self.axes.values[axis], rank) - take(self.corner[axis], owner)
        return jnp.clip(offset * take(self.scale[axis], owner), 0, 1)

    def first_step(self, axis: int, rank: Array, owner: Array) -> Array:
        """Where the lowest rank that each point owns lies in its box."""
        size = self.corner.shape[1]
        lowest = jnp.full(size, size, jnp.int32).at[owner].min(rank, mode="drop")
        return self.share(axis, lowest, indices(size))


class _Strips(NamedTuple):
    """Upright strips, in shares of their owner's box. A point's own strip comes first in x."""

    owner: Int[Array, " pop"]
    left: Float[Array, " pop"]
    right: Float[Array, " pop"]
    top: Float[Array, " pop"]
    first_right: Float[Array, " pop"]


class _Slabs(NamedTuple):
    """Level slabs, in shares of their owner's box. A point's own slab comes first in z."""

    owner: Int[Array, " 2*pop"]
    thickness: Float[Array, " 2*pop"]
    reach_x: Float[Array, " 2*pop"]
    reach_y: Float[Array, " 2*pop"]
    first_thickness: Float[Array, " pop"]


def _volumes(axes: Axes, members: Array) -> tuple[Array, Array]:
    boxes = _boxes(axes, members)
    shares = _overlaps(*barrier((_strips(boxes), _slabs(boxes))))
    width, depth, height = boxes.sides
    return shares.astype(width.dtype) / _WHOLE_BOX * width * depth * height, boxes.owners


def _boxes(axes: Axes, members: Array) -> _Boxes:
    """Along each axis, a box ends at the nearest point that is better on both other axes."""
    x, y, z = axes.place
    triples = ((x, y, z), (y, x, z), (z, x, y))
    bound = jnp.stack([_lowest_below(a, (b, b), (c, c)) for a, b, c in triples])
    owners = jnp.where(members[None], _along(axes.who, bound), len(members))
    corner = _along(axes.values, axes.place)
    sides = _along(axes.values, bound) - corner
    return _Boxes(axes, *barrier((owners, corner, sides, jnp.where(sides > 0, 1 / sides, 0))))


def _strips(boxes: _Boxes) -> _Strips:
    """Each point that p bounds in z starts a strip of p, which ends where p's next one starts."""
    (x, y, _), owner = boxes.axes.place, boxes.owners[2]
    end = _lowest(
        x, lambda whose, own: (owner[None] == whose[:, None]) & ~_below(x, own + 1), owner, x
    )
    left, right, top = (boxes.share(axis, rank, owner) for axis, rank in ((0, x), (0, end), (1, y)))
    return _Strips(owner, left, right, top, boxes.first_step(0, x, owner))


def _slabs(boxes: _Boxes) -> _Slabs:
    """Each point that p bounds in x or y starts a slab of p, which the steps below it narrow."""
    (x, y, z), (by_x, by_y, _) = boxes.axes.place, boxes.owners

    def later_steps(owner: Array, own: Array) -> Array:
        steps_in = (by_x[None] == owner[:, None]) | (by_y[None] == owner[:, None])
        return steps_in & ~_below(z, own + 1)

    owner_x, owner_y = take(x, by_y), take(y, by_x)
    ends = [_lowest(z, later_steps, owner, z) for owner in (by_x, by_y)]
    far_xs = [_lowest_below(x, (z, z), (y, owner_y)), x]
    far_ys = [y, _lowest_below(y, (z, z), (x, owner_x))]
    end, far_x, far_y = jnp.stack(ends + far_xs + far_ys).reshape(3, -1)
    owner, start = jnp.concatenate([by_x, by_y]), jnp.tile(z, 2)
    thickness = boxes.share(2, end, owner) - boxes.share(2, start, owner)
    reach = boxes.share(0, far_x, owner), boxes.share(1, far_y, owner)
    return _Slabs(owner, thickness, *reach, boxes.first_step(2, start, owner))


def _overlaps(strips: _Strips, slabs: _Slabs) -> Int[Array, " pop"]:
    """For each point, the overlaps of all its strips with all its slabs, in units of its box."""

    def least(strip: Array, slab: Array) -> Array:
        return jnp.where(strip[:, None] < slab[None], strip[:, None], slab[None])

    def in_slabs(own: _Strips) -> Array:
        width = least(own.right, slabs.reach_x) - own.left[:, None]
        overlap = _in_units(width * least(own.top, slabs.reach_y) * slabs.thickness[None])
        meet = (own.owner[:, None] == slabs.owner[None]) & (width > 0)
        return over_columns(lax.reduce_sum, jnp.where(meet, overlap, 0))

    in_strips = in_tiles(in_slabs, len(slabs.owner), strips)
    first_slab = take(slabs.first_thickness, strips.owner)
    in_strips += _in_units((strips.right - strips.left) * strips.top * first_slab)
    first_width = jnp.minimum(take(strips.first_right, slabs.owner), slabs.reach_x)
    in_first_strip = _in_units(first_width * slabs.reach_y * slabs.thickness)
    shares = add_at(_in_units(strips.first_right * slabs.first_thickness), strips.owner, in_strips)
    return add_at(shares, slabs.owner, in_first_strip)


def _in_units(share: Array) -> Array:
    """Round a share of the box to an integer. Floats from 2 to 4 are one unit apart."""
    return (share.astype(jnp.float32) + 2).view(jnp.int32) - 0x40000000


def _shifted_distances(axes: Axes, members: Array) -> tuple[Array, Array]:
    """The distance to the nearest member once that is made no better than this one in any
    objective (shift-based density estimation), in the box from the ideal to the reference."""
    span = axes.values[:, -1:] - axes.values[:, :1]
    scaled = _along(axes.values, axes.place) / jnp.where(span > 0, span, 1)
    index = indices(len(members))

    def nearest(row: Array, own: Array) -> tuple[Array, Array]:
        gaps = (theirs[None] - f[:, None] for theirs, f in zip(scaled, own.T, strict=True))
        squared = reduce(jnp.add, (jnp.maximum(gap, 0) ** 2 for gap in gaps))
        squared = jnp.where(members[None] & (index[None] != row[:, None]), squared, jnp.inf)
        return jnp.sqrt(squared.min(axis=1)), squared.argmin(axis=1).astype(jnp.int32)

    distance, neighbour = in_tiles(nearest, len(members), index, scaled.T)
    return distance, neighbour[None]
