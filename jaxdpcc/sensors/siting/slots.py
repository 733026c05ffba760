"""From a slot's five variables to the nearest entry of the catalogue, and changes to try."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.pytree import Node
from jaxdpcc.sensors.places import nearest_sites
from jaxdpcc.sensors.siting import candidates
from jaxdpcc.sensors.siting.brief import AZIMUTH, BLOCK, COLUMN, ROW, TYPE, Brief, Sites

_JUMPS, _NEW_TYPES, _STAYS = 0.25, 0.15, 0.15


class Changes(NamedTuple):
    """For each candidate: what to add to a sensor, what to put in its place, and where to do so."""

    step: Array
    fresh: Array
    replaced: Array


class Slots(Node):
    """Entries run through all aims of the first site, then those of the next."""

    arrays = ("nearest", "sites", "types")

    def __init__(self, brief: Brief, sites: Sites) -> None:
        self.shape, self.n_aims = brief.targets.shape, len(candidates.aims_of(brief))
        number = np.full(self.shape, -1, np.int32)
        number.flat[brief.cells(sites.position)] = np.arange(len(sites.price))
        self.nearest = jax.device_put(number.ravel()[nearest_sites(number >= 0, brief.terrain)])
        self.sites = jax.device_put((np.floor(sites.position) + 0.5).astype(np.float32))
        rows, first = [], 0
        for kind in brief.config.sensor:
            azimuths, tilts = len(candidates.azimuths(kind)), candidates.tilts(kind)
            rows.append((first, azimuths, len(tilts), tilts[0], 4 / kind.vertical_fov_deg))
            first += azimuths * len(tilts)
        self.types = jax.device_put(np.array(rows, np.float32))
        every_tilt = candidates.aims_of(brief)[:, -1]
        self.tilts = float(every_tilt.min()), float(every_tilt.max())
        # Moves go from one site to the next, and up to most of a range.
        shortest = 0.7 * math.sqrt(brief.allowed.sum() / len(sites.price))
        self.moves = shortest, max(0.6 * brief.range_m / min(brief.terrain.cell_m), 3 * shortest)

    @property
    def bounds(self) -> tuple[list[float], list[float]]:
        rows, columns = self.shape
        return [0, 0, 0, 0, self.tilts[0]], [columns, rows, len(self.types) + 1, 360, self.tilts[1]]

    def entries(self, values: Array) -> Array:
        column, row, kind, azimuth, tilt = (values[..., k] for k in range(BLOCK))
        column = jnp.clip(column.astype(jnp.int32), 0, self.shape[1] - 1)
        row = jnp.clip(row.astype(jnp.int32), 0, self.shape[0] - 1)
        entry = 1 + take(self.nearest, row * self.shape[1] + column) * self.n_aims
        if self.n_aims > 1:
            first, azimuths, tilts, lowest, per_degree = (
                take(table, kind.astype(jnp.int32) - 1) for table in self.types.T
            )
            # In whole degrees, since products of small integers are exact in any kernel.
            turn = jnp.floor((jnp.round(azimuth) * azimuths + 180.5) * (1 / 360))
            level = jnp.clip(jnp.round((tilt - lowest) * per_degree), 0, tilts - 1)
            entry += (first + jnp.where(turn < azimuths, turn, 0) * tilts + level).astype(jnp.int32)
        return jnp.where(kind >= 1, entry, 0)

    def changes(self, draws: list[Any]) -> Changes:
        """Most candidates move nearby, some go to any site, and the last is no sensor at all."""
        way, length, heading, site, new, kind, aim, azimuth, tilt = draws[:9]
        last = indices(way.shape[-1]) == way.shape[-1] - 1
        jumps, (near, far) = (way < _JUMPS) & (indices(way.shape[-1]) > 0), self.moves
        radius = near * jnp.exp(length * math.log(far / near))
        radius = jnp.where(way > 1 - _STAYS, 0, radius) if self.n_aims > 1 else radius
        # A point on a square: no sine is needed.
        side = 4 * heading - 2
        across, down = jnp.abs(side) - 1, jnp.sign(side) * (1 - jnp.abs(jnp.abs(side) - 1))
        turn = 2 * azimuth - 1
        zero, anywhere = 0 * way, take(self.sites, (site * len(self.sites)).astype(jnp.int32))
        step = [radius * across, radius * down, zero, 180 * turn * turn * turn, zero]
        fresh = [
            anywhere[..., 0],
            anywhere[..., 1],
            jnp.where(last, 0, 1.5 + jnp.floor(kind * len(self.types))),
            360 * azimuth,
            self.tilts[0] + tilt * (self.tilts[1] - self.tilts[0]),
        ]
        replaced = [jumps, jumps, last | (new < _NEW_TYPES), jumps, jumps | (aim < 0.3)]
        return Changes(*(jnp.stack(parts, axis=-1) for parts in (step, fresh, replaced)))

    def changed(self, start: Array, changes: Changes) -> Array:
        """An empty slot gets a sensor of any type."""
        start, variable = start[:, None], indices(BLOCK)
        values = jnp.where(
            changes.replaced | ((variable == TYPE) & (start < 1)),
            changes.fresh,
            start + changes.step,
        )
        values = jnp.where(
            variable == AZIMUTH, values - 360 * jnp.floor(values * (1 / 360)), values
        )
        return jnp.clip(values, *(np.array(bound, start.dtype) for bound in self.bounds))


def variables_of(sensors: np.ndarray) -> np.ndarray:
    """Values that stand for these rows of a catalogue, well within their cells and types."""
    values = sensors.copy()
    values[..., [COLUMN, ROW, TYPE]] = np.floor(sensors[..., [COLUMN, ROW, TYPE]]) + 0.5
    return values
