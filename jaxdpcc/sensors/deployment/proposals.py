"""Poses that a walker tries for one sensor.

turn      the aim changes a little
shift     the sensor moves, mostly to a neighbouring cell, and turns
aim       it aims at a visible cell, if possible one that is not covered
beside    it moves near another sensor, and aims
anywhere  it moves to any allowed cell, and aims
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import stored, take
from jaxdpcc.sensors.deployment.coverage import THRESHOLD
from jaxdpcc.sensors.deployment.model import Model
from jaxdpcc.sensors.deployment.moves import cell_step, mostly_small, pick, wrapped
from jaxdpcc.sensors.deployment.viewsheds import LANES

# Where the shares of shift, aim, beside and anywhere begin.
_SHIFT, _AIM, _BESIDE, _ANYWHERE = 0.08, 0.53, 0.65, 0.82


class Plan(NamedTuple):
    """Each array is [steps, walkers, candidates]."""

    beside: Array  # the sensor from whose place the shift starts, or -1 for its own
    shift: list[Array]  # columns and rows
    site: Array  # a cell to go to instead, or -1
    turn: list[Array]  # azimuth and tilt
    looks: list[Array]  # draws for visible cells to aim at instead, or -1


def plan(model: Model, sensor: Array, slight: Array, draws: list[Array]) -> Plan:
    kind, other, *u = draws
    kind, sites = jnp.where(slight[:, None, None], 0, kind), model.places.sites
    per_range, per_angle = (
        take(model.coverage.sensors[name], sensor)[:, None, None]
        for name in ("per_range", "per_angle")
    )
    shifts = ((kind > _SHIFT) & (kind <= _AIM)) | (kind > _BESIDE)
    steps = (cell_step(u[k], 1 / (per_range * model.coverage.lengths[k])) for k in (0, 1))
    # Turns are whole 64ths of a degree, so that their sum with the aim rounds only one way.
    widest = jnp.minimum(1 / per_angle, 45) * jnp.where(shifts, 48, 96)
    return Plan(
        jnp.where(kind > _BESIDE, pick(other, len(model.radio_range)), -1),
        [jnp.where(shifts, step, 0) for step in steps],
        jnp.where(kind > _ANYWHERE, take(sites, pick(other, len(sites))), -1),
        [jnp.round(mostly_small(draw) * widest) / 64 for draw in u[2:4]],
        [jnp.where(kind > _AIM, draw, -1) for draw in u[4:]],
    )


def propose(model: Model, field: Array, x: Array, sensor: Array, start: Array, plan: Plan) -> Array:
    walkers, candidates = plan.site.shape
    plan, walker = (
        jax.tree.map(jnp.ravel, plan),
        np.arange(walkers, dtype=np.int32).repeat(candidates),
    )
    pose = jnp.repeat(start, candidates, axis=0)
    other = take(x.reshape(-1, 4), plan.beside * walkers + walker)
    near = (jnp.where(plan.beside >= 0, other[:, k], pose[:, k]) + plan.shift[k] for k in (0, 1))
    cell = stored(jnp.where(plan.site >= 0, plan.site, model.places.cell_at(*near)))

    first = walker * len(model.coverage.heights)
    aimed = _aim(
        model, cell, sensor, plan.looks, lambda target: take(field, first + target) <= THRESHOLD
    )
    azimuth, tilt = (
        jnp.where(plan.looks[0] >= 0, aimed[k], pose[:, 2 + k] + plan.turn[k]) for k in (0, 1)
    )
    row, column = model.places.row_and_column(cell)
    new = [column + 0.5, row + 0.5, wrapped(azimuth), jnp.clip(tilt, -90, 90)]
    return jnp.stack(new, axis=1).astype(x.dtype).reshape(walkers, candidates, 4)


def _aim(
    model: Model,
    cell: Array,
    sensor: Array,
    looks: list[Array],
    uncovered: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """Azimuth and tilt towards one of some random visible cells, an uncovered one if any is."""
    coverage, viewsheds = model.coverage, model.coverage.viewsheds
    seen = take(
        viewsheds.before_bearing.ravel(), (cell + 1) * viewsheds.before_bearing.shape[1] - 1
    )
    first = take(viewsheds.first_block, cell) * LANES
    entry, *others = (first + jnp.maximum(pick(draw, seen), 0) for draw in looks)
    for other in others:
        target = coverage.sight_line(other[:, None], cell, sensor[None]).target[:, 0]
        entry = jnp.where(uncovered(target), other, entry)
    line = coverage.sight_line(stored(entry)[:, None], cell, sensor[None])
    return line.bearing[:, 0], line.elevation[:, 0]
