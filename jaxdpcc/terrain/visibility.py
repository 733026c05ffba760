"""Line of sight, traced once for every cell to every cell within reach.

One offset is traced for a whole band of observers at a time, as shifted slices of the grid.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core import backend
from jaxdpcc.core.backend import compiled
from jaxdpcc.terrain.grid import Terrain

# Earth's curvature lowers a point at distance d by this times d squared, refraction included.
CURVATURE = 0.87 / (2 * 6_371_000)
# Stands for a cell without data: too low to hide anything, even when interpolated.
_HOLE = -1e20


@dataclass(frozen=True)
class Sight:
    """Which cells look at which, and what stands between them."""

    terrain: Terrain
    observers: np.ndarray
    targets: np.ndarray
    target_height_m: float = 0.0
    curvature: float = CURVATURE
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


@partial(compiled, static_argnames=("band", "interpolate"))
def _trace_band(
    ground: Array,
    target: Array,
    corner: Array,
    offsets: Array,
    drops: Array,
    masts: Array,
    slack: Array,
    band: tuple[int, int],
    interpolate: bool,
) -> Array:
    """For each offset and observer, how many of the sorted `masts` are too low to see it."""

    def shifted(grid: Array, offset: Array) -> Array:
        return lax.dynamic_slice(grid, corner + offset, band, allow_negative_indices=False)

    base = shifted(ground, jnp.zeros(2, corner.dtype))

    def trace(ray: tuple[Array, Array]) -> Array:
        offset, drop = ray
        steps = jnp.abs(offset).max()
        rise = shifted(target, offset) - base - drop

        def clear(step: Array, needed: Array) -> Array:
            # Integers decide whether the line passes through a centre or between two.
            near, remainder = jnp.divmod(offset * step, steps)
            a, b = shifted(ground, near), shifted(ground, near + (remainder > 0))
            weight = remainder.max().astype(jnp.float32) / steps
            if interpolate:
                obstacle = (a - base) * (1 - weight) + (b - base) * weight
            else:
                obstacle = jnp.maximum(a, b) - base
            along = step.astype(jnp.float32) / steps
            excess = obstacle - (drop * along * along + slack) - rise * along
            return jnp.maximum(needed, excess * (1 / (1 - along)))

        needed = jnp.where(rise < _HOLE / 2, jnp.inf, 0).astype(jnp.float32)
        needed = lax.fori_loop(jnp.int32(1), steps, clear, needed)
        too_low = (masts[:, None, None] < needed).sum(axis=0, dtype=jnp.int32)
        return too_low.astype(jnp.uint8 if len(masts) < 256 else jnp.uint16).ravel()

    # A few observers cannot fill a vector, so then many offsets are traced at once.
    together = min(4096, len(offsets)) if band[0] * band[1] < 32 else None
    return lax.map(trace, (offsets, drops), batch_size=together).T


def trace_bands(
    sight: Sight, offsets: np.ndarray, masts: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield bands of cells around the observers, and their [observer, offset] levels.

    A level is the index of the lowest of the sorted `masts` that sees the target. It is
    `len(masts)` if none does, or if the cell at that offset is not a target.
    """
    heights = sight.terrain.heights
    (top, left), (bottom, right) = (
        edge(np.nonzero(sight.observers), axis=1) for edge in (np.min, np.max)
    )
    cells = np.arange(heights.size).reshape(heights.shape)[top : bottom + 1, left : right + 1]
    rows, columns = cells.shape
    pairs = backend.current().traced_pairs
    band_rows = int(np.clip(pairs // (columns * len(offsets)), 1, rows))
    pad_rows, pad_columns = np.abs(offsets).max(axis=0)
    relative = heights - np.nanmin(heights)

    def padded(grid: np.ndarray, present: np.ndarray) -> Array:
        widths = ((pad_rows, pad_rows + band_rows), (pad_columns, pad_columns))
        filled = np.pad(np.where(present, grid, _HOLE), widths, constant_values=_HOLE)
        return jax.device_put(filled.astype(np.float32))

    ground = padded(relative, sight.terrain.valid)
    target = padded(relative + sight.target_height_m, sight.targets)
    drops = sight.curvature * ((offsets * sight.terrain.cell_m[::-1]) ** 2).sum(axis=1)
    # Files hold float32 heights: a line within their rounding of the ground is a tie.
    slack = np.finfo(np.float32).eps * (np.nanmax(np.abs(heights)) + 2 * np.nanmax(relative))
    for first in range(0, rows, band_rows):
        levels = _trace_band(
            ground,
            target,
            np.array([pad_rows + top + first, pad_columns + left], np.int32),
            offsets.astype(np.int32),
            drops.astype(np.float32),
            masts.astype(np.float32),
            np.float32(slack),
            band=(band_rows, columns),
            interpolate=sight.interpolate,
        )
        observers = cells[first : first + band_rows].ravel()
        yield observers, np.asarray(levels)[: len(observers)]
