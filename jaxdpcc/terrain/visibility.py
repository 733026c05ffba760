"""Line of sight, from a list of observers to every cell within reach.

The observers are the last axis of every array, so that loops vectorise. The ground around each is
copied into a column of patches, and a step along a ray then reads two rows of those.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import barrier, count, indices, take
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.lines import HOLE, LineTracer, Masts, Measure, rounding_slack

# On a CPU, so many lines are traced at once.
_CACHED_PAIRS = 1 << 14


@dataclass(frozen=True)
class Sight:
    """Which cells look at which, and what stands between them."""

    terrain: Terrain
    observers: np.ndarray
    targets: np.ndarray
    target_height_m: float = 0.0
    curvature: float = 0.0
    interpolate: bool = True  # the ground between two centres; else it is the higher one


def window_offsets(
    shape: tuple[int, ...], cell_m: tuple[float, float], reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """(row, column) offsets within `reach` metres and their bearings, clockwise from north."""
    rows = min(int(reach / cell_m[1]), shape[0] - 1)
    columns = min(int(reach / cell_m[0]), shape[1] - 1)
    row, column = np.mgrid[-rows : rows + 1, -columns : columns + 1].reshape(2, -1)
    east, north = column * cell_m[0], -row * cell_m[1]
    run = np.hypot(east, north)
    bearing = np.degrees(np.arctan2(east, north)) % 360
    inside = np.flatnonzero((run > 0) & (run <= reach))
    inside = inside[np.argsort(bearing[inside], kind="stable")]
    return np.stack([row[inside], column[inside]], axis=1), bearing[inside]


class _Rays(NamedTuple):
    offset: Int[Array, "*rays 2"]
    drop: Float[Array, "*rays"]  # of the target, by the curvature


class _Grids(NamedTuple):
    """Flat and padded by the reach, with heights above the lowest cell."""

    ground: Array
    target: Array
    patch: Int[Array, "rows columns"]  # from an observer's index to those of the cells around it
    slack: Array


def _needed_masts(
    grids: _Grids, rays: _Rays, observers: Array, interpolate: bool
) -> Float[Array, "groups rays observers"]:
    """The least mast from which each ray's target is seen."""
    rows, columns = grids.patch.shape
    base = take(grids.ground, observers)[None]
    patches = barrier(take(grids.ground, grids.patch.reshape(-1, 1) + observers[None]) - base)

    def place(offset: Array) -> Array:
        return (offset[:, 0] + rows // 2) * columns + offset[:, 1] + columns // 2

    def trace(rays: _Rays) -> Array:
        steps, drop = jnp.abs(rays.offset).max(axis=1, keepdims=True), rays.drop[:, None]
        ends = take(grids.patch.ravel(), place(rays.offset))[:, None] + observers[None]
        rise = take(grids.target, ends) - base - drop

        def needed_at(step: Array) -> Array:
            # A ray that has ended stays at the observer's cell, which hides nothing.
            step = jnp.where(step < steps, step, 0)
            # Integers decide whether the line passes through a centre or between two.
            near, remainder = jnp.divmod(rays.offset * step, steps)
            weight = remainder.max(axis=1, keepdims=True).astype(jnp.float32) / steps
            along = step.astype(jnp.float32) / steps
            near, far, weight, along = barrier(
                (place(near), place(near + (remainder > 0)), weight, along), rise.size
            )
            a, b = take(patches, near), take(patches, far)
            obstacle = a * (1 - weight) + b * weight if interpolate else jnp.maximum(a, b)
            excess = obstacle - (drop * along * along + grids.slack) - rise * along
            return excess * (1 / (1 - along))

        least = jnp.where(rise < HOLE / 2, jnp.inf, 0).astype(jnp.float32)
        if backend.current().is_accelerator:
            every_step = jax.vmap(needed_at)(indices(max(rows, columns) // 2))
            return jnp.maximum(least, every_step.max(axis=0))
        return lax.fori_loop(
            jnp.int32(1), steps.max(), lambda k, most: jnp.maximum(most, needed_at(k)), least
        )

    return lax.map(trace, rays)


@partial(compiled, static_argnums=(5,))
def trace_levels(
    grids: _Grids, rays: _Rays, order: Array, masts: Array, observers: Array, interpolate: bool
) -> Int[Array, "observers offsets"]:
    """How many of the sorted `masts` are too low to see each target."""
    needed = _needed_masts(grids, rays, observers, interpolate).reshape(-1, len(observers))
    too_low = count(masts[:, None, None] < needed[None], 0)
    return take(too_low.astype(jnp.uint8 if len(masts) < 256 else jnp.uint16), order).T


class Tracer:
    """Gives `levels` for `bands` of observers, which may be traced in any order, by any rank."""

    def __init__(self, sight: Sight, offsets: np.ndarray, masts: np.ndarray) -> None:
        self.sight, self.reach = sight, np.abs(offsets).max(axis=0)
        cells = np.flatnonzero(sight.observers)
        # A power of two, so that the program is the same for many numbers of observers.
        band_size = 1 << min(
            max(backend.current().traced_pairs // len(offsets), 32).bit_length() - 1,
            (len(cells) - 1).bit_length(),
        )
        self.band_size = band_size
        self.bands = np.split(cells, range(band_size, len(cells), band_size))
        tables = (self._grids(), *self._rays(offsets), masts.astype(np.float32))
        self.tables = jax.device_put(tables)

    def levels(self, cells: np.ndarray) -> np.ndarray:
        """[observer, offset]: the index of the lowest of the sorted masts that sees the target.
        It is their number if none does, or if the cell at that offset is not a target."""
        levels = trace_levels(*self.tables, self.observers(cells), self.sight.interpolate)
        return np.asarray(levels)[: len(cells)]

    def observers(self, cells: np.ndarray) -> np.ndarray:
        """A whole band's indices in the padded grids."""
        columns = self.sight.observers.shape[1]
        row, column = np.divmod(np.pad(cells, (0, self.band_size - len(cells)), "edge"), columns)
        index = (row + self.reach[0]) * (columns + 2 * self.reach[1]) + column + self.reach[1]
        return index.astype(np.int32)

    def _grids(self) -> Any:
        sight, (rows, columns) = self.sight, self.reach
        heights = sight.terrain.heights
        relative = heights - np.nanmin(heights)

        def padded(grid: np.ndarray, present: Any) -> Any:
            widths = ((rows, rows), (columns, columns))
            filled = np.pad(np.where(present, grid, HOLE), widths, constant_values=HOLE)
            return filled.astype(np.float32).ravel()

        row, column = np.mgrid[-rows : rows + 1, -columns : columns + 1]
        return _Grids(
            padded(sight.terrain.obstacles - np.nanmin(heights), np.True_),
            padded(relative + sight.target_height_m, sight.targets),
            (row * (heights.shape[1] + 2 * columns) + column).astype(np.int32),
            rounding_slack(heights),
        )

    def _rays(self, offsets: Any) -> tuple[_Rays, np.ndarray]:
        """Groups of rays of about one length, and where each offset lies among them."""
        size = (
            len(offsets)
            if backend.current().is_accelerator
            else min(_CACHED_PAIRS // self.band_size + 1, len(offsets))
        )
        by_length = np.argsort(np.abs(offsets).max(axis=1), kind="stable")
        grouped = offsets[np.pad(by_length, (0, -len(offsets) % size), "edge").reshape(-1, size)]
        drops = self.sight.curvature * ((grouped * self.sight.terrain.cell_m[::-1]) ** 2).sum(
            axis=2
        )
        rays = _Rays(grouped.astype(np.int32), drops.astype(np.float32))
        return rays, np.argsort(by_length).astype(np.int32)


class ThinnedTracer:
    """Does the same on a thinned grid, whose lines cross the cells between its own."""

    def __init__(self, sight: Sight, offsets: np.ndarray, masts: np.ndarray) -> None:
        self.sight, self.offsets, self.masts = sight, offsets, masts
        self.lines, cells = LineTracer(sight.terrain), np.flatnonzero(sight.observers)
        size = backend.current().traced_pairs // len(offsets) + 1
        self.bands = np.split(cells, range(size, len(cells), size))

    def levels(self, cells: np.ndarray) -> np.ndarray:
        sight, reach = self.sight, np.abs(self.offsets).max(axis=0)
        targets = np.pad(sight.targets, np.column_stack([reach, reach]))
        row, column = np.divmod(cells, sight.targets.shape[1])
        padded = (row + reach[0]) * targets.shape[1] + column + reach[1]
        eye, ray = np.nonzero(
            targets.ravel()[padded[:, None] + self.offsets @ [targets.shape[1], 1]]
        )
        ends = cells[eye] + (self.offsets @ [sight.targets.shape[1], 1])[ray]
        a = Masts(cells[eye], np.full(len(eye), self.masts[-1]))
        b = Masts(ends, np.full(len(eye), sight.target_height_m))
        kind: Measure = "mast" if sight.interpolate else "mast by cells"
        needed = self.masts[-1] + self.lines.lacking(a, b, sight.curvature, kind)
        dtype = np.min_scalar_type(len(self.masts))
        levels = np.full((len(cells), len(self.offsets)), len(self.masts), dtype)
        levels[eye, ray] = np.searchsorted(self.masts, needed)
        return levels
