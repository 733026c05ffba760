"""From a slot's five variables to the nearest entry of the catalogue, and back."""

import math
from typing import Any

import jax
import numpy as np

from jaxdpcc.core.formulas import as_i32, library
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.sensors.places import nearest_sites, nearest_to
from jaxdpcc.sensors.siting import candidates
from jaxdpcc.sensors.siting.spec import BLOCK, COLUMN, ROW, TYPE, Sites, SitingSpec


class Slots(PyTreeNode):
    """Entries run through all aims of the first site, then those of the next."""

    arrays = ("nearest", "sites", "types")

    def __init__(self, spec: SitingSpec, sites: Sites) -> None:
        self.shape, self.n_aims = spec.targets.shape, len(candidates.aims_of(spec))
        number = np.full(self.shape, -1, np.int32)
        number.flat[spec.cells(sites.position)] = np.arange(len(sites.price))
        self.nearest = jax.device_put(number.ravel()[nearest_sites(number >= 0, spec.terrain)])
        self.sites = jax.device_put((np.floor(sites.position) + 0.5).astype(np.float32))
        rows, first = [], 0
        for kind in spec.config.sensor:
            azimuths, tilts = len(candidates.azimuths(kind)), candidates.tilts(kind)
            rows.append((first, azimuths, len(tilts), tilts[0], 4 / kind.vertical_fov_deg))
            first += azimuths * len(tilts)
        self.types = jax.device_put(np.array(rows, np.float32))
        every_tilt = candidates.aims_of(spec)[:, -1]
        self.tilts = float(every_tilt.min()), float(every_tilt.max())
        # A walker's shifts go from one site to the next, and up to about a range.
        shortest = 1.4 * math.sqrt(spec.allowed.sum() / len(sites.price))
        self.moves = shortest, max(0.9 * spec.range_m / min(spec.terrain.cell_m), 2 * shortest)

    @property
    def bounds(self) -> tuple[list[float], list[float]]:
        rows, columns = self.shape
        return [0, 0, 0, 0, self.tilts[0]], [columns, rows, len(self.types) + 1, 360, self.tilts[1]]

    def entries(self, x: Any) -> Any:
        """Return the entry of each slot in rows of variables, in JAX or in NumPy."""
        column, row, kind, azimuth, tilt = (x[:, k::BLOCK] for k in range(BLOCK))
        xp, site = library(x, self.types), nearest_to(self.nearest, self.shape, column, row)
        entry = 1 + site * self.n_aims
        if self.n_aims > 1:
            first, azimuths, tilts, lowest, per_degree = (
                xp.take(table, as_i32(kind) - 1, mode="clip") for table in self.types.T
            )
            # In whole degrees, since products of small integers are exact in any kernel.
            turn = xp.floor((xp.round(azimuth) * azimuths + 180.5) * (1 / 360))
            level = xp.clip(xp.round((tilt - lowest) * per_degree), 0, tilts - 1)
            entry += as_i32(first + xp.where(turn < azimuths, turn, 0) * tilts + level)
        return xp.where(kind >= 1, entry, 0)

    def aims(self) -> np.ndarray:
        """The type, azimuth and tilt that stand for each of a site's entries."""
        types = enumerate(np.asarray(self.types, float), 1)
        lower, upper = self.bounds
        return np.array(
            [
                (kind + 0.5, turn * 360 / azimuths, lowest + level / per_degree)
                for kind, (_, azimuths, tilts, lowest, per_degree) in types
                for turn, level in np.ndindex(int(azimuths), int(tilts))
            ]
        ).clip(lower[TYPE:], upper[TYPE:])

    def variables(self, entries: Any, aims: np.ndarray) -> Any:
        """Return the inverse of `entries`, given `aims()` in the precision that is wanted."""
        xp = library(entries)
        site, aim = divmod(xp.maximum(entries - 1, 0), self.n_aims)
        place = xp.take(self.sites, site, axis=0).astype(aims.dtype)
        values = xp.concatenate([place, xp.take(aims, aim, axis=0)], axis=-1)
        is_empty = (entries == 0)[..., None] & (np.arange(BLOCK) == TYPE)
        return xp.where(is_empty, 0, values).reshape(len(entries), -1)


def variables_of(sensors: np.ndarray) -> np.ndarray:
    """Values that stand for these rows of a catalogue, well within their cells and types."""
    values = sensors[..., :BLOCK].copy()
    values[..., [COLUMN, ROW, TYPE]] = np.floor(sensors[..., [COLUMN, ROW, TYPE]]) + 0.5
    return values
