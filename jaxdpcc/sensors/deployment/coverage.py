"""The coverage objective: evidence summed per cell, in fixed point.

Integer sums are exact in any order, which makes an incremental evaluation equal a full one, and
a result independent of its batch.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import add_at, barrier, count, indices, map_chunks, take
from jaxdpcc.core.formulas import float_of
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.sensors.deployment import sensing
from jaxdpcc.sensors.deployment.constants import (
    BLOCK_CELLS,
    OUT_OF_REACH,
    OWN_CELL,
    REACH,
    THRESHOLD,
)
from jaxdpcc.sensors.deployment.queue import Queue
from jaxdpcc.sensors.deployment.sectors import unpacked
from jaxdpcc.sensors.deployment.sensing import Geometry, Sensor, SightLine
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.sensors.deployment.viewsheds import Viewsheds, blocks_in, longest_sector

# Sight lines take 16 bytes where an offset takes 2, so only small tables keep them.
_MOST_STORED_BLOCKS = 1 << 20


class Poses(NamedTuple):
    cell: Int[Array, "*batch sensors"]
    azimuth: Float[Array, "*batch sensors"]
    tilt: Float[Array, "*batch sensors"]


class Coverage(PyTreeNode):
    arrays = ("viewsheds", "tabulated", "heights", "targets", "sensors", "lengths")

    def __init__(self, spec: DeploymentSpec, viewsheds: Viewsheds, tabulate: bool) -> None:
        terrain, sensors = spec.terrain, spec.sensors
        self.viewsheds = viewsheds
        self.longest = longest_sector(spec)
        self.columns = terrain.heights.shape[1]
        self.run_in_cells = spec.geometry == "published"
        self.curvature = spec.curvature
        relative = np.nan_to_num(terrain.heights - np.nanmin(terrain.heights))
        self.heights = jax.device_put(relative.astype(np.float32).ravel())
        self.targets = jax.device_put(spec.targets.ravel())
        self.lengths = jax.device_put(np.array([*terrain.cell_m, spec.target_height_m], np.float32))
        columns = {
            "per_range": 1 / sensors.range_m,
            "per_angle": 1 / sensors.half_angle_deg,
            "spread": REACH * sensors.half_angle_deg,
            "mast": sensors.mast_height_m,
            "level": np.unique(sensors.mast_height_m, return_inverse=True)[1],
        }
        self.sensors = jax.device_put({k: v.astype(np.float32) for k, v in columns.items()})
        self.tabulated: Array | None = None
        blocks = len(self.viewsheds.offsets)
        if tabulate and self.viewsheds.levels is None and blocks <= _MOST_STORED_BLOCKS:
            block = np.arange(blocks, dtype=np.int32)
            cell = np.searchsorted(np.asarray(self.viewsheds.first_block), block, "right") - 1
            cell = np.maximum(cell, 0).astype(np.int32)
            self.tabulated = _tabulate(self, block, cell)

    @property
    def geometry(self) -> Geometry:
        members: Any = *self.lengths, np.float32(self.curvature), self.run_in_cells
        return Geometry(*members)

    def sensor(self, number: Any) -> Sensor:
        """Return the sensors with these numbers, with an array for each member."""
        own = {name: take(column, number) for name, column in self.sensors.items()}
        return sensing.sensor_with(**own)

    def sight_lines(self, block: Array, cell: Array, sensor: Array) -> SightLine:
        """Return the lines to the cells of these blocks; each member is [blocks, BLOCK_CELLS]."""
        if self.tabulated is not None:
            rows = take(self.tabulated, block)
            return SightLine(rows[:, 0], *(float_of(rows[:, k]) for k in (1, 2, 3)))
        offsets, levels = self.viewsheds.offsets, self.viewsheds.levels
        packed, own = take(offsets, block).astype(jnp.int32), self.sensor(sensor[:, None])
        down, across = unpacked(packed, 4 * offsets.dtype.itemsize)
        target = cell[:, None] + down * self.columns + across
        climb = take(self.heights, target) - take(self.heights, cell)[:, None]
        seen = packed != 0
        if levels is not None:
            seen &= take(levels, block).astype(jnp.float32) <= own.level
        return sensing.sight_line(self.geometry, target, down, across, climb, own.mast, seen)

    def chance(self, lines: SightLine, sensor: Array, azimuth: Array, tilt: Array) -> Array:
        """Return the chance of detection along each line. The rest have one entry per block."""
        own = self.sensor(sensor[:, None])
        return sensing.chance(own, azimuth[:, None], tilt[:, None], lines)  # type: ignore[no-any-return]

    def fields(
        self, poses: Poses, sign: Int[Array, "lines sensors"], field_of: np.ndarray
    ) -> Int[Array, "fields cells"]:
        """Add each pose's evidence, times its sign of 1, 0 or -1, to the field of its line."""
        cells, n_sensors = len(self.heights), sign.shape[1]
        sectors = self.viewsheds.sector(poses.cell, poses.azimuth, self.sensors["spread"][None])
        sectors = sectors._replace(length=jnp.where(sign != 0, sectors.length, 0))
        wide = backend.current().is_accelerator
        base = jnp.broadcast_to((field_of * cells).astype(np.int32)[:, None], sign.shape).ravel()
        poses, sign = Poses(*(array.ravel() for array in poses)), sign.ravel()

        def add_chunk(field: Array, pose: Array, block: Array) -> Array:
            sensor = lax.rem(pose, jnp.int32(n_sensors))
            lines = self.sight_lines(block, take(poses.cell, pose), sensor)
            chance = self.chance(lines, sensor, take(poses.azimuth, pose), take(poses.tilt, pose))
            amount = barrier(sensing.evidence_units(chance) * take(sign, pose)[:, None])
            where = barrier(lines.target + take(base, pose)[:, None])
            if wide:  # atomic adds to one address take turns, and padding sends most to one cell
                where = jnp.where(lines.distance < OUT_OF_REACH, where, len(field))
            return add_at(field, where, amount)

        empty = jnp.zeros((int(field_of.max()) + 1) * cells, jnp.int32)
        own_cells = add_at(empty, base + poses.cell, sign * OWN_CELL)
        if wide:
            pose = jnp.repeat(indices(len(sign)), self.longest)
            return add_chunk(own_cells, pose, blocks_in(sectors, self.longest).ravel()).reshape(
                -1, cells
            )
        return Queue.of(sectors, self.longest).fold(add_chunk, own_cells).reshape(-1, cells)

    def footprint(self, pose: Poses, sensor: Array) -> tuple[Array, Array]:
        """The cells of one sensor's sector, and what it adds to each. Padding gets nothing."""
        sector = self.viewsheds.sector(pose.cell, pose.azimuth, self.sensors["spread"][sensor])
        block = blocks_in(sector, self.longest)
        cell, azimuth, tilt, sensor = (jnp.full(self.longest, one) for one in (*pose, sensor))
        lines = self.sight_lines(block, cell, sensor)
        return lines.target, sensing.evidence_units(self.chance(lines, sensor, azimuth, tilt))

    def covered(self, poses: Poses) -> Bool[Array, "batch cells"]:
        field = self.fields(poses, jnp.ones_like(poses.cell), np.arange(len(poses.cell)))
        return (field > THRESHOLD) & self.targets[None]

    @jax.named_scope("coverage")
    def count_covered(self, poses: Poses, memory_bytes: int) -> Int[Array, " batch"]:
        memory_bytes = min(memory_bytes, backend.current().cache_bytes)
        return map_chunks(lambda part: count(self.covered(part)), poses, self._rows(memory_bytes))

    @jax.named_scope("coverage")
    def count_covered_near(
        self, poses: Poses, parents: Poses, parent_of: Array, memory_bytes: int
    ) -> Int[Array, " batch"]:
        """As `count_covered`, from the parents' fields and the sensors that differ from theirs."""
        n_parents, n_sensors = parents.cell.shape
        rows = self._rows(memory_bytes) // 2 - n_parents
        # A wide kernel would give unchanged sensors their lanes all the same.
        if rows < n_parents or backend.current().is_accelerator:
            return self.count_covered(poses, memory_bytes)

        def count_part(part: tuple[Poses, Array]) -> Array:
            new, parent_of = part
            old = Poses(*(take(array, parent_of) for array in parents))
            moved = (new.cell != old.cell) | (new.azimuth != old.azimuth) | (new.tilt != old.tilt)
            inherits = (2 * count(moved) < n_sensors)[:, None]
            used = add_at(jnp.zeros(n_parents, jnp.int32), parent_of, count(inherits)) > 0
            signs = [
                jnp.broadcast_to(used[:, None], parents.cell.shape).astype(jnp.int32),
                (moved | ~inherits).astype(jnp.int32),
                -(moved & inherits).astype(jnp.int32),
            ]
            own = n_parents + np.arange(len(parent_of))
            fields = self.fields(
                Poses(*map(jnp.concatenate, zip(parents, new, old, strict=True))),
                jnp.concatenate(signs),
                np.concatenate([np.arange(n_parents), own, own]),
            )
            field = fields[n_parents:] + jnp.where(inherits, take(fields, parent_of), 0)
            return count((field > THRESHOLD) & self.targets[None])

        return map_chunks(count_part, (poses, parent_of), rows)

    def _rows(self, memory_bytes: int) -> int:
        """How many layouts' fields, poses and their blocks fit the memory budget."""
        n_sensors = len(self.sensors["mast"])
        words = self.longest * (2 * BLOCK_CELLS if backend.current().is_accelerator else 1) + 16
        return memory_bytes // (4 * (len(self.heights) + n_sensors * words))


@compiled
def _tabulate(coverage: Coverage, block: Array, cell: Array) -> Array:
    """[blocks, 4, BLOCK_CELLS]: a block's sight lines side by side, to be read at once."""
    lines = coverage.sight_lines(block, cell, jnp.zeros_like(cell))
    return jnp.stack([lax.bitcast_convert_type(field, jnp.int32) for field in lines], axis=1)
