"""How far the line between two masts stays above the ground, by the rule of `visibility`."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core import backend
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.backend import compiled
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.visibility import HOLE, rounding_slack

FRESNEL_SHARE = 0.6


class Masts(NamedTuple):
    cell: np.ndarray  # flat indices
    height: np.ndarray

    def pick(self, index: np.ndarray) -> "Masts":
        return Masts(self.cell[index], self.height[index])

    def eyes(self, terrain: Terrain) -> np.ndarray:
        """[masts, 3] in metres."""
        row, column = np.divmod(self.cell, terrain.heights.shape[1])
        top = terrain.heights[row, column] + self.height
        return np.column_stack([column * terrain.cell_m[0], row * terrain.cell_m[1], top])


class _Lines(NamedTuple):
    """A line takes `steps` whole cells along one axis, and `aside` in all along the other."""

    start: Array
    steps: Array
    stride: Array  # in flat indices, along the first axis
    aside: Array
    side_stride: Array
    eye: Array
    rise: Array
    drop: Array  # of the far end, by the curvature
    zone: Array  # twice the radius that must be clear in the middle
    lower_mast: Array


@partial(compiled, static_argnums=2)
def least_heights(ground: Array, lines: _Lines, longest: int) -> Array:
    """The least height of each line's zone above the ground."""
    per_step = 1 / lines.steps.astype(jnp.float32)

    def height_at(step: Array) -> Array:
        product = lines.aside * step
        near = ((product.astype(jnp.float32) + 0.5) * per_step).astype(jnp.int32)
        remainder, along = product - near * lines.steps, step.astype(jnp.float32) * per_step
        cell = lines.start + step * lines.stride + near * lines.side_stride
        a = take(ground, cell)
        b = take(ground, cell + jnp.where(remainder > 0, lines.side_stride, 0))
        weight, bulge = remainder.astype(jnp.float32) * per_step, along * (1 - along)
        line = lines.eye + lines.rise * along - lines.drop * bulge - lines.zone * jnp.sqrt(bulge)
        return jnp.where(step < lines.steps, line - (a * (1 - weight) + b * weight), jnp.inf)

    if backend.current().wide:
        return jnp.minimum(lines.lower_mast, jax.vmap(height_at)(1 + indices(longest)).min(axis=0))
    return lax.fori_loop(
        jnp.int32(1),
        lines.steps.max(),
        lambda step, least: jnp.minimum(least, height_at(step)),
        lines.lower_mast,
    )


class LinkTracer:
    """Measures lines on one terrain."""

    def __init__(self, terrain: Terrain) -> None:
        self.terrain, self.slack = terrain, rounding_slack(terrain.heights)
        self._heights = (terrain.heights - np.nanmin(terrain.heights)).ravel()
        self.ground = jax.device_put(np.nan_to_num(self._heights, nan=HOLE).astype(np.float32))

    def clearance(self, a: Masts, b: Masts, wavelength_m: float = 0) -> np.ndarray:
        """The least height above the ground of the line from each of `a` to its `b`. With a
        wavelength, that of 60% of its first Fresnel zone."""
        lines = self.lines(a, b, wavelength_m)
        order, found = np.argsort(lines.steps, kind="stable"), np.empty(len(a.cell), np.float32)
        size = backend.current().traced_pairs // 64
        for at in range(0, len(order), size):
            rows = order[at : at + size]
            padded = np.pad(rows, (0, size - len(rows)), "edge")
            longest = 1 << int(lines.steps[rows[-1]]).bit_length() if backend.current().wide else 0
            part = _Lines(*(array[padded] for array in lines))
            found[rows] = np.asarray(least_heights(self.ground, part, longest))[: len(rows)]
        return found

    def lines(self, a: Masts, b: Masts, wavelength_m: float) -> _Lines:
        # Always from the lower cell, so that both directions round alike.
        turned, terrain = a.cell > b.cell, self.terrain
        a, b = Masts(*np.where(turned, b, a)), Masts(*np.where(turned, a, b))
        first, last, columns = a.cell.astype(int), b.cell.astype(int), terrain.heights.shape[1]
        down, right = last // columns - first // columns, last % columns - first % columns
        steep, sideways = down > np.abs(right), np.sign(right)
        eye = self._heights[first] + a.height
        rise = self._heights[last] + b.height - eye
        squared = (right * terrain.cell_m[0]) ** 2 + (down * terrain.cell_m[1]) ** 2
        whole = (
            first,
            np.maximum(np.maximum(down, np.abs(right)), 1),
            np.where(steep, columns, sideways),
            np.minimum(down, np.abs(right)),
            np.where(steep, sideways, columns),
        )
        zone = FRESNEL_SHARE * np.sqrt(wavelength_m * np.sqrt(squared + rise**2))
        real = eye, rise, terrain.curvature * squared, zone, np.minimum(a.height, b.height)
        arrays: Any = [v.astype(np.int32) for v in whole] + [v.astype(np.float32) for v in real]
        return _Lines(*arrays)
