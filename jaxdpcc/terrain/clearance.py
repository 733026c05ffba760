"""How far the line between two masts stays above the ground, by the rule of `visibility`."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.visibility import HOLE, rounding_slack

FRESNEL_SHARE = 0.6
_ALOFT = 1e6  # metres: above what the curvature hides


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


@partial(compiled, static_argnums=(2,))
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

    if backend.current().is_accelerator:
        return jnp.minimum(lines.lower_mast, jax.vmap(height_at)(1 + indices(longest)).min(axis=0))
    return lax.fori_loop(
        jnp.int32(1),
        lines.steps.max(),
        lambda step, least: jnp.minimum(least, height_at(step)),
        lines.lower_mast,
    )


class LinkTracer:
    """Measures lines on one terrain."""

    def __init__(self, terrain: Terrain, known_only: bool = False) -> None:
        """Unknown ground blocks a line, unless it is to be measured over the `known_only`."""
        self.terrain, self.slack = terrain, rounding_slack(terrain.heights)
        self._heights = (terrain.heights - np.nanmin(terrain.heights)).ravel()
        ground = terrain.heights if known_only and terrain.water_m is None else terrain.obstacles
        ground = np.nan_to_num(ground - np.nanmin(terrain.heights), nan=HOLE)
        self.ground = jax.device_put(ground.ravel().astype(np.float32))

    def clearance(self, a: Masts, b: Masts, wavelength_m: float = 0) -> np.ndarray:
        """The least height above the ground of the line from each of `a` to its `b`. With a
        wavelength, that of 60% of its first Fresnel zone."""
        lines = self.lines(a, b, wavelength_m)
        order, found = np.argsort(lines.steps, kind="stable"), np.empty(len(a.cell), np.float32)
        size = backend.current().traced_pairs // 64
        for at in range(0, len(order), size):
            rows = order[at : at + size]
            padded = np.pad(rows, (0, size - len(rows)), "edge")
            longest = (
                1 << int(lines.steps[rows[-1]]).bit_length()
                if backend.current().is_accelerator
                else 0
            )
            part = _Lines(*(array[padded] for array in lines))
            found[rows] = np.asarray(least_heights(self.ground, part, longest))[: len(rows)]
        return found

    def crosses_holes(self, a: Masts, b: Masts) -> np.ndarray:
        """Whether each line passes over a cell without data."""
        if self.terrain.valid.all() or self.terrain.water_m is not None:
            return np.zeros(len(a.cell), bool)
        a, b = (Masts(ends.cell, np.full(len(ends.cell), _ALOFT)) for ends in (a, b))
        return self._over_walls.clearance(a, b) < 0

    @cached_property
    def _over_walls(self) -> "LinkTracer":
        """On a plain with a wall in each cell without data, only those block a line aloft."""
        heights = np.where(self.terrain.valid, 0, _ALOFT**2)
        return LinkTracer(replace(self.terrain, heights=heights))

    def profile(self, ends: Masts) -> np.ndarray:
        """The ground at each step from one mast to the other, raised by the curvature so that the
        line between them is straight. It is NaN where there is no data."""
        heights = self.terrain.heights
        a, b = np.column_stack(np.divmod(ends.cell, heights.shape[1]))
        steps = max(np.abs(b - a).max(), 1)
        along = np.arange(steps + 1) / steps
        at = (a + along[:, None] * (b - a)).round(9)
        low, high = (heights[tuple(f(at).astype(int).T)] for f in (np.floor, np.ceil))
        squared = (((b - a) * self.terrain.cell_m[::-1]) ** 2).sum()
        bulge = self.terrain.curvature * squared * along * (1 - along)
        # One coordinate is whole. The other's fraction runs from `low` to `high`.
        return np.asarray(low + (at % 1).sum(axis=1) * (high - low) + bulge)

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
