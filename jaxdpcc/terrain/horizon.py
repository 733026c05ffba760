"""All that one eye sees within a long range, by the rule of `visibility`.

To trace each cell's line would cost the cube of the range. So the ground round the eye is cut into
four quarters, and each into narrow wedges. Going outwards, each wedge keeps two bounds on the slope
of its horizon. A cell above the upper one is seen, and a cell below the lower one is hidden. Only
the few between them are traced, so the answer is that of tracing them all.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import barrier, indices, take
from jaxdpcc.terrain.lines import HOLE, LineTracer, Masts

# What is known of a cell. For most of the doubtful ones, only the last steps of the line can tell.
_HIDDEN, _SEEN, _DOUBT_NEAR, _DOUBT = range(4)
_NEAR_STEPS = 12


def _running_max(values: Array) -> Array:
    if backend.current().is_accelerator:
        return lax.associative_scan(jnp.maximum, values)
    return lax.scan(lambda most, row: (jnp.maximum(most, row),) * 2, values[0], values)[1]


def _offsets(step: Any, across: Any, quarter: Any) -> tuple[Any, Any]:
    """Return the rows and columns from the eye. The quarters lie south, north, east and west."""
    outwards, is_upright = step * (1 - 2 * (quarter % 2)), quarter < 2
    return (
        outwards * is_upright + across * ~is_upright,
        across * is_upright + outwards * ~is_upright,
    )


class _Surfaces(NamedTuple):
    obstacles: Array  # flat, and above the lowest cell
    tops: Array  # of the targets
    shape: Array
    cell_m: Array
    curvature: Array
    range_m: Array
    margin: Array  # for rounding


@partial(compiled, static_argnums=(3,))
def sort_cells(grids: _Surfaces, place: Array, eye: Array, reach: int) -> Array:
    """Return what is known of each cell, as [steps outwards, cells across, quarters]."""
    step, across, quarter = indices(reach + 1)[:, None], indices(2 * reach + 1)[None], indices(4)
    sideways = across[..., None] - reach
    down, right = _offsets(step[..., None], sideways, quarter[None, None])
    row, column = place[0] + down, place[1] + right
    cell = row.clip(0, grids.shape[0] - 1) * grids.shape[1] + column.clip(0, grids.shape[1] - 1)
    squared = (right * grids.cell_m[0]) ** 2 + (down * grids.cell_m[1]) ** 2
    level = eye + grids.curvature * squared
    is_own = jnp.abs(sideways) + (quarter >= 2)[None, None] <= step[..., None]
    is_own &= (row >= 0) & (row < grids.shape[0]) & (column >= 0) & (column < grids.shape[1])
    is_own &= (step[..., None] > 0) & (squared <= grids.range_m**2)
    obstacles, margin = barrier(take(grids.obstacles, cell) - level), grids.margin
    tops = jnp.where(is_own, take(grids.tops, cell) - level, HOLE)
    per_step = (1 / jnp.maximum(step, 1).astype(jnp.float32))[..., None]

    def along_rows(table: Array, row: Array, column: Array) -> Array:
        return take(table.reshape(-1, table.shape[2]), row * table.shape[1] + column)

    # The wedges' edges run to the centres of the last row, so at most one centre lies between two.
    crossing = step * (across - reach) + reach * reach
    near, rest = lax.div(crossing, jnp.int32(reach)), lax.rem(crossing, jnp.int32(reach))
    a, b = (along_rows(obstacles, step, column) for column in (near, near + (rest > 0)))
    weight = (rest.astype(jnp.float32) / reach)[..., None]
    edge = a * (1 - weight) + b * weight
    centre = jnp.where((rest + step > reach)[:, :-1, None], b[:, :-1], edge[:, :-1])
    three = edge[:, :-1], edge[:, 1:], centre
    upper, lower = (
        _running_max(jnp.where(step[..., None] > 0, (bound + slack) * per_step, -jnp.inf))
        for bound, slack in (
            (jnp.maximum(jnp.maximum(*three[:2]), centre), margin),
            (jnp.minimum(jnp.minimum(*three[:2]), centre), -margin),
        )
    )
    wedge = lax.div((across - reach + step) * reach, jnp.maximum(step, 1)).clip(0, 2 * reach - 1)
    slope, before = tops * per_step, jnp.maximum(step - 1, 0)
    far = along_rows(upper, jnp.maximum(before - _NEAR_STEPS, 0), wedge)
    known = jnp.where(slope >= far, _DOUBT_NEAR, _DOUBT)
    known = jnp.where(slope >= along_rows(upper, before, wedge), _SEEN, known)
    may_be_seen = (slope >= along_rows(lower, before, wedge)) & (tops > HOLE / 2)
    return jnp.where(may_be_seen, known, _HIDDEN).astype(jnp.uint8)


class Horizons:
    """Finds what eyes see of the `targets`, up to `range_m` across the map."""

    def __init__(
        self, tracer: LineTracer, targets: np.ndarray, target_height_m: float, range_m: float
    ) -> None:
        terrain, self.tracer, self.targets = tracer.terrain, tracer, targets
        self.height, shape = target_height_m, terrain.heights.shape
        self.reach = int(np.clip(range_m // min(terrain.cell_m), 1, max(shape)))
        tops = np.where(targets, terrain.heights + (target_height_m - tracer.lowest), HOLE)
        margin = 4 * tracer.slack + terrain.curvature * max(terrain.cell_m) ** 2
        lengths = terrain.cell_m, terrain.curvature, 1.0001 * range_m, margin
        reals = (np.array(value, np.float32) for value in lengths)
        grids: Any = (
            tracer.ground,
            tops.astype(np.float32).ravel(),
            np.array(shape, np.int32),
            *reals,
        )
        self.grids = jax.device_put(_Surfaces(*grids))

    def seen_from(self, cell: int, mast: float) -> np.ndarray:
        """Return the flat indices of the targets that are in line of sight."""
        terrain, columns = self.tracer.terrain, self.targets.shape[1]
        eye = np.float32(terrain.heights.flat[cell] - self.tracer.lowest + mast)
        known = np.asarray(
            sort_cells(self.grids, np.array(divmod(cell, columns), np.int32), eye, self.reach)
        )
        at = np.flatnonzero(known.ravel() > _HIDDEN).astype(np.int32)
        step, across = np.divmod(at >> 2, known.shape[1])
        down, right = _offsets(step, across - self.reach, at & 3)
        cells, known = cell + down * columns + right, known.ravel()[at]
        found = [cells[known == _SEEN], np.array([cell], int)[self.targets.flat[[cell]]]]
        for kind, last in ((_DOUBT_NEAR, _NEAR_STEPS), (_DOUBT, self.reach)):
            ends = cells[known == kind]
            a = Masts(np.full(len(ends), cell), np.full(len(ends), mast))
            b = Masts(ends, np.full(len(ends), self.height))
            found.append(ends[self.tracer.lacking(a, b, terrain.curvature, last=last) <= 0])
        return np.concatenate(found)
