"""The ground below any list of lines, by the rule of `visibility`.

A line takes a step for each cell along its longer axis. At each, the ground stands some height
above the line, which is negative where the line is clear. A measure keeps the greatest of some
function of that height.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.terrain.grid import Terrain

# Stands for a cell that is no target, or beyond the grid, where no line passes.
HOLE = -1e20
FRESNEL_SHARE = 0.6
# A first pass takes only one step in so many, which finds most of the lines that are blocked.
_SIEVE = 16
# An accelerator takes so many steps of each line at once.
_STEPS_AT_ONCE = 128
# `zone` is how far the ground reaches into the part of the first Fresnel zone that must be clear.
# `mast` is how much higher the start must be to see the end, and `mast by cells` is the same where
# the higher of two cells counts. `edges` are the three of Bullington's construction.
Measure = Literal["zone", "mast", "mast by cells", "edges"]


def rounding_slack(heights: np.ndarray) -> Any:
    """Files hold float32 heights: a line within their rounding of the ground is a tie."""
    low, high = np.nanmin(heights), np.nanmax(heights)
    return np.float32(np.finfo(np.float32).eps * (max(-low, high) + 2 * (high - low)))


class Masts(NamedTuple):
    cell: np.ndarray  # flat indices
    height: np.ndarray

    def pick(self, index: Any) -> "Masts":
        return Masts(self.cell[index], self.height[index])

    def eyes(self, terrain: Terrain) -> np.ndarray:
        """[masts, 3] in metres."""
        row, column = np.divmod(self.cell, terrain.heights.shape[1])
        top = terrain.heights[row, column] + self.height
        return np.column_stack([column * terrain.cell_m[0], row * terrain.cell_m[1], top])


class Lines(NamedTuple):
    start: Array
    down: Array
    right: Array
    eye: Array  # above the lowest cell
    top: Array


class LineRule(NamedTuple):
    columns: Array
    cell_m: Array
    curvature: Array
    slack: Array
    wavelength_m: Array
    every: Array  # one step in so many is taken, from the end
    turns: Array  # and only so many of those


@partial(compiled, static_argnums=(3, 4))
def measure_lines(ground: Array, lines: Lines, rule: LineRule, kind: Measure, most: int) -> Any:
    """Return the measure's values for each line. Only an accelerator needs the `most` steps."""
    down, right, rise = jnp.abs(lines.down), jnp.abs(lines.right), lines.top - lines.eye
    steps, aside = jnp.maximum(jnp.maximum(down, right), 1), jnp.minimum(down, right)
    by_row, by_column = jnp.sign(lines.down) * rule.columns, jnp.sign(lines.right)
    stride, side = (
        jnp.where(down > right, *two) for two in ((by_row, by_column), (by_column, by_row))
    )
    squared = (right * rule.cell_m[0]) ** 2 + (down * rule.cell_m[1]) ** 2
    zone = FRESNEL_SHARE * jnp.sqrt(rule.wavelength_m * jnp.sqrt(squared + rise**2))
    per_step, drop = 1 / steps.astype(jnp.float32), rule.curvature * squared

    def values_at(turn: Array) -> list[Array]:
        step = jnp.maximum(steps - 1 - turn * rule.every, 0)
        along, product = step.astype(jnp.float32) * per_step, aside * step
        near = ((product.astype(jnp.float32) + 0.5) * per_step).astype(jnp.int32)
        near -= near * steps > product  # on a very long line, the float may be one out
        near += (near + 1) * steps <= product
        remainder, cell = product - near * steps, lines.start + step * stride + near * side
        a, b = take(ground, cell), take(ground, cell + jnp.where(remainder > 0, side, 0))
        weight, bulge = remainder.astype(jnp.float32) * per_step, along * (1 - along)
        below = jnp.maximum(a, b) if kind == "mast by cells" else a * (1 - weight) + b * weight
        above = below - (lines.eye + rise * along - drop * bulge)
        if kind == "zone":
            found = [above + zone * jnp.sqrt(bulge)]
        elif kind == "edges":
            found = [above / along, above / (1 - along), above * lax.rsqrt(bulge)]
        else:
            found = [(above - rule.slack) / (1 - along)]
        return [jnp.where((step > 0) & (turn < rule.turns), value, -jnp.inf) for value in found]

    def take_one(turn: Array, held: list[Array]) -> list[Array]:
        return list(map(jnp.maximum, held, values_at(turn)))

    def take_many(block: Array, held: list[Array]) -> list[Array]:
        found = jax.vmap(values_at)(block * _STEPS_AT_ONCE + indices(_STEPS_AT_ONCE))
        return [jnp.maximum(a, b.max(axis=0)) for a, b in zip(held, found, strict=True)]

    none = [jnp.full_like(rise, -jnp.inf)] * (3 if kind == "edges" else 1)
    if backend.current().is_accelerator:  # a loop of a known length never makes the host wait
        return lax.fori_loop(0, most // _STEPS_AT_ONCE, take_many, none)
    return lax.fori_loop(jnp.int32(0), rule.turns, take_one, none)


class LineTracer:
    """Measures lines on one terrain."""

    def __init__(self, terrain: Terrain, known_only: bool = False) -> None:
        """Unknown ground blocks a line, unless it is to be measured over the `known_only`."""
        self.terrain, terrain = terrain, terrain.as_given
        self.slack = rounding_slack(terrain.heights)
        self.lowest = np.nanmin(terrain.heights)
        ground = (terrain.obstacles - self.lowest).astype(np.float32)
        if known_only:
            ground[np.isnan(terrain.surface)] = HOLE
        self.ground = jax.device_put(ground.ravel())

    def measure(
        self,
        kind: Measure,
        a: Masts,
        b: Masts,
        curvature: float,
        wavelength_m: float = 0,
        every: int = 1,
        last: int = 1 << 30,
    ) -> np.ndarray:
        """Return [values, lines] for the lines from each of `a` to its `b`. To be quick it may take
        only one step in `every`, or only the `last` ones, which never gives greater values."""
        given, device = self.terrain.as_given, backend.current()
        heights, a, b = given.heights, self._as_given(a), self._as_given(b)
        (row, column), ends = (np.divmod(m.cell.astype(np.int32), heights.shape[1]) for m in (a, b))
        tops = (
            (heights.ravel()[m.cell] - self.lowest + m.height).astype(np.float32) for m in (a, b)
        )
        lines: Any = a.cell.astype(np.int32), ends[0] - row, ends[1] - column, *tops
        turns = np.minimum((np.maximum(abs(lines[1]), abs(lines[2])) - 2) // every + 1, last).clip(
            0
        )
        # Lines of about one length go together, and otherwise keep their order, for the cache.
        order = np.argsort((turns // 4).astype(np.uint16), kind="stable")
        reals = (
            np.array(v, np.float32) for v in (given.cell_m, curvature, self.slack, wavelength_m)
        )
        fixed: Any = np.int32(heights.shape[1]), *reals, np.int32(every)
        size, found = (
            device.traced_pairs // 128,
            np.empty((3 if kind == "edges" else 1, len(order))),
        )
        for at in range(0, len(order), size):
            rows = order[at : at + size]
            padded, count = np.resize(rows, size), turns[rows].max()
            part, rule = Lines(*(array[padded] for array in lines)), LineRule._make([*fixed, count])
            most = max(1 << int(count).bit_length(), _STEPS_AT_ONCE) if device.is_accelerator else 0
            values = measure_lines(self.ground, part, rule, kind, most)
            found[:, rows] = np.array(values)[:, : len(rows)]
        return found

    def lacking(
        self, a: Masts, b: Masts, curvature: float, kind: Measure = "mast", last: int = 1 << 30
    ) -> np.ndarray:
        """Return 0 or less for each line that is clear in its `last` steps: by so much could its
        start be lower. The others get infinity."""

        def measured(rows: np.ndarray, every: int) -> np.ndarray:
            return self.measure(kind, a.pick(rows), b.pick(rows), curvature, 0, every, last)[0]

        return sifted(measured, len(a.cell))

    def _as_given(self, masts: Masts) -> Masts:
        if not (source := self.terrain.source):
            return masts
        (down, across), columns = self.terrain.stride, source.heights.shape[1]
        row, column = np.divmod(masts.cell, self.terrain.heights.shape[1])
        cell = (row * down + down // 2) * columns + column * across + across // 2
        return Masts(cell, masts.height)


def sifted(excess: Callable[[np.ndarray, int], np.ndarray], lines: int) -> np.ndarray:
    """Return `excess(rows, 1)` where it is 0 or less, and else infinity. `excess(rows, every)`
    takes only some of the steps, so it is quick and never greater."""
    rows, found = np.arange(lines), np.full(lines, np.inf)
    rows = rows[excess(rows, _SIEVE) <= 0]
    found[rows] = excess(rows, 1)
    return np.where(found <= 0, found, np.inf)
