"""A solution is worth the hypervolume that would be lost without it."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import moocore
import numpy as np
from jax import Array, lax

from jaxdpcc.core.arrays import add_at, count, take
from jaxdpcc.operators import hypervolume
from jaxdpcc.operators.ordering import ranks
from jaxdpcc.operators.survival import Rule

Point = Any  # a reference point, or None
# The host compares all pairs of at most this many solutions.
_STRETCH = 400


def rule(reference_point: Point) -> Rule:
    return Rule(
        partial(_worth, reference_point),
        partial(_thin, reference_point),
        partial(_final_worth, reference_point),
    )


def _worth(reference_point: Point, objectives: Array, front: Array) -> Array:
    axes = hypervolume.scaled_axes(objectives, front, reference_point)
    return hypervolume.contributions(axes, front)[0]


def _thin(
    reference_point: Point, objectives: Array, front: Array, room: Array, _safe: Array
) -> Array:
    """Drop the least contributors in rounds. A round spares the better of two neighbours, whose
    contribution has then grown, so the outcome is close to that of dropping one at a time."""
    axes = hypervolume.scaled_axes(objectives, front, reference_point)

    def drop(members: Array) -> Array:
        worth, neighbours = hypervolume.contributions(axes, members)
        place = ranks(jnp.where(members, jnp.nan_to_num(worth), jnp.inf))
        doomed = members & (place < count(members) - room)
        theirs = take(jnp.append(place, len(place)), neighbours)
        outlasts = (members[None] & (theirs > place[None])).astype(jnp.int32)
        spared = (theirs < place[None]).any(axis=0)
        spared |= add_at(jnp.zeros_like(place), neighbours, outlasts) > 0
        return members & ~(doomed & (~spared | (worth == 0)))

    return lax.while_loop(lambda members: count(members) > room, drop, front)


def _final_worth(reference_point: Point, points: np.ndarray) -> np.ndarray:
    """This is the host's form of `operators.hypervolume.contributions`."""
    columns = np.ascontiguousarray(points.T)  # which reduce five times as fast
    corner = hypervolume.corner_beyond(columns)
    if reference_point is not None and (points < reference_point).all(axis=1).any():
        corner = np.array(reference_point)
    if len(columns) == 2:  # they come sorted, and this is called for each solution that is dropped
        x, y = np.minimum(columns, corner[:, None])
        return (np.append(x[1:], corner[0]) - x) * (np.append(corner[1], y[:-1]) - y)
    if points.shape[1] <= 3:
        return moocore.hv_contributions(points, ref=corner)
    # The points come sorted, so a stretch of them holds the likeliest neighbours.
    stretches = np.array_split(points / (corner - points.min(axis=0)), -(-len(points) // _STRETCH))
    return np.concatenate([_shifted_distances(stretch) for stretch in stretches])


def _shifted_distances(scaled: np.ndarray) -> np.ndarray:
    squared = sum(np.maximum(f[None] - f[:, None], 0) ** 2 for f in scaled.T)
    return np.where(np.eye(len(scaled), dtype=bool), np.inf, squared).min(axis=1)
