"""Changes to one or two sensors that make sense on a terrain."""

import jax.numpy as jnp
from jax import Array, lax

from jaxdpcc.core.arrays import indices, set_at, take
from jaxdpcc.sensors.deployment.constants import BLOCK_CELLS
from jaxdpcc.sensors.deployment.coverage import Coverage
from jaxdpcc.sensors.places import Places

NAMES = ("nudge aim", "nudge cell", "aim", "relocate", "relocate nearby", "swap")
_NUDGE_AIM, _NUDGE_CELL, _AIM, _RELOCATE, _NEARBY, _SWAP = range(len(NAMES))


def pick(draw: Array, choices: Array | int) -> Array:
    return jnp.minimum((draw * choices).astype(jnp.int32), choices - 1)


def mostly_small(draw: Array) -> Array:
    """A step in (-1, 1) whose size spans several scales."""
    centred = 2 * draw - 1
    return centred * jnp.abs(centred)


def cell_step(draw: Array, range_in_cells: Array) -> Array:
    """Whole cells, mostly to a neighbour and at most half a range further."""
    size = mostly_small(draw)
    step = jnp.trunc(size * jnp.abs(size) * range_in_cells / 2)
    return step + jnp.where(jnp.abs(size) > 0.2, jnp.sign(size), 0)


def wrapped(azimuth: Array) -> Array:
    return azimuth + jnp.where(azimuth < 0, 360, jnp.where(azimuth >= 360, -360, 0))


def _aim_at_visible(coverage: Coverage, cell: Array, sensor: Array, draw: Array) -> Array:
    """Azimuth and tilt towards a random cell in the viewshed of `cell`."""
    viewsheds = coverage.viewsheds
    entry = jnp.maximum(pick(draw, take(viewsheds.before_bearing[:, -1], cell)), 0)
    block = take(viewsheds.first_block, cell) + lax.div(entry, jnp.int32(BLOCK_CELLS))
    lines = coverage.sight_lines(block, cell, sensor)
    flat = indices(len(cell)) * BLOCK_CELLS + lax.rem(entry, jnp.int32(BLOCK_CELLS))
    return jnp.stack([take(a.ravel(), flat) for a in (lines.bearing, lines.elevation)], axis=1)


def apply(coverage: Coverage, places: Places, x: Array, kind: Array, draws: Array) -> Array:
    """Move one sensor of each layout, or swap two. `kind` indexes `NAMES`."""
    batch, n_sensors = len(x), x.shape[1] // 4
    sensor = pick(draws[:, 0], n_sensors)
    other = lax.rem(sensor + 1 + pick(draws[:, 1], n_sensors - 1), jnp.int32(n_sensors))
    pose, other_pose = (
        take(x.reshape(-1, 4), indices(batch) * n_sensors + k) for k in (sensor, other)
    )
    kind = kind[:, None]

    sensors = coverage.sensors
    range_in_cells = 1 / (take(sensors["per_range"], sensor)[:, None] * coverage.lengths[None, :2])
    step = cell_step(draws[:, 2:4], range_in_cells.astype(x.dtype))
    near = jnp.where(kind == _NEARBY, other_pose[:, :2], pose[:, :2])
    near += jnp.where((kind == _NUDGE_CELL) | (kind == _NEARBY), step, 0)
    cell = places.cell_at(near[:, 0], near[:, 1])
    anywhere = take(places.sites, pick(draws[:, 2], len(places.sites)))
    cell = jnp.where(kind[:, 0] == _RELOCATE, anywhere, cell)
    row, column = places.row_and_column(cell)
    place = jnp.stack([column, row], axis=1).astype(x.dtype) + 0.5
    place = jnp.where((kind == _NUDGE_AIM) | (kind == _AIM), pose[:, :2], place)

    half_angle = 1 / take(sensors["per_angle"], sensor)[:, None].astype(x.dtype)
    # Turns are whole 64ths of a degree, so that their sum with the aim rounds only one way.
    turn = jnp.round(mostly_small(draws[:, 4:6]) * jnp.minimum(half_angle, 45) * 96) / 64
    aimed = _aim_at_visible(coverage, cell, sensor, draws[:, 6]).astype(x.dtype)
    aim = jnp.where(kind <= _NUDGE_CELL, pose[:, 2:] + turn, aimed)
    azimuth = wrapped(aim[:, :1])
    moved = jnp.concatenate([place, azimuth, jnp.clip(aim[:, 1:], -90, 90)], axis=1)

    swap = kind == _SWAP
    changed = jnp.stack([jnp.where(swap, pose, other_pose), jnp.where(swap, other_pose, moved)])
    layouts = set_at(x.reshape(batch, n_sensors, 4), (indices(batch), other), changed[0])
    return set_at(layouts, (indices(batch), sensor), changed[1]).reshape(batch, -1)
