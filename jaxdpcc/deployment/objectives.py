"""The deployment problem as an optimiser sees it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core.arrays import count, map_chunks, take
from jaxdpcc.core.problem import BaseProblem, Fitness
from jaxdpcc.deployment import moves, network, refinement
from jaxdpcc.deployment.coverage import UNIT, Coverage, Poses
from jaxdpcc.deployment.site import Site, cell_costs

OBJECTIVE_NAMES = ("uncovered", "nonuniformity", "cost")


class Deployment(BaseProblem):
    """Four variables per sensor: column and row in cells from the north-west corner, azimuth
    and tilt. A position on a cell where no sensor may stand means the nearest allowed cell."""

    arrays = ("lower", "upper", "coverage", "nearest_site", "sites", "costs", "radio_range")
    n_objectives = 3
    reference_point = (1.0, 1.0, 1.0)
    move_names = moves.NAMES
    can_refine = True

    def __init__(
        self, site: Site, memory_mb: int = 256, progress: Callable[[float], None] | None = None
    ) -> None:
        rows, columns = site.terrain.heights.shape
        n_sensors = len(site.sensors)
        dtype = jnp.result_type(float)
        self.lower = jax.device_put(np.tile([0, 0, 0, -90], n_sensors).astype(dtype))
        self.upper = jax.device_put(np.tile([columns, rows, 360, 90], n_sensors).astype(dtype))
        self.blocks = tuple(variable // 4 for variable in range(4 * n_sensors))
        self.shape = (rows, columns)
        self.memory_bytes = memory_mb << 20
        self.coverage = Coverage(site, progress)
        self.nearest_site = jax.device_put(nearest_sites(site))
        self.sites = jax.device_put(np.flatnonzero(site.allowed).astype(np.int32))
        costs = np.nan_to_num(cell_costs(site.terrain.heights)).ravel()
        self.costs = jax.device_put(np.round(costs * UNIT).astype(np.int32))
        self.radio_range = jax.device_put(site.sensors.radio_range_m.astype(np.float32))

    def cell_at(self, column: Array, row: Array) -> Array:
        rows, columns = self.shape
        column = jnp.clip(column.astype(jnp.int32), 0, columns - 1)
        row = jnp.clip(row.astype(jnp.int32), 0, rows - 1)
        return take(self.nearest_site, row * columns + column)

    def row_and_column(self, cell: Array) -> tuple[Array, Array]:
        columns = jnp.int32(self.shape[1])
        return lax.div(cell, columns), lax.rem(cell, columns)

    def poses(self, x: Array) -> Poses:
        column, row, azimuth, tilt = (x[..., k::4] for k in range(4))
        azimuth = azimuth.astype(jnp.float32)
        azimuth = jnp.where(azimuth >= 360, 0, azimuth)
        return Poses(self.cell_at(column, row), azimuth, tilt.astype(jnp.float32))

    def links(self, cell: Array) -> Array:
        row, column = self.row_and_column(cell.T)
        width, height, _ = self.coverage.lengths
        eye = take(self.coverage.heights, cell.T) + self.coverage.sensors["mast"][:, None]
        eyes = (column.astype(jnp.float32) * width, row.astype(jnp.float32) * height, eye)
        return network.link_bits(eyes, self.radio_range)

    def evaluate(self, x: Array) -> Fitness:
        poses = self.poses(x)
        return self._fitness(poses, self.coverage.count_covered(poses, self.memory_bytes))

    def evaluate_near(self, x: Array, parents: Array, parent_of: Array) -> Fitness:
        poses = self.poses(x)
        covered = self.coverage.count_covered_near(
            poses, self.poses(parents), parent_of, self.memory_bytes
        )
        return self._fitness(poses, covered)

    @jax.named_scope("network")
    def _fitness(self, poses: Poses, covered: Array) -> Fitness:
        n_sensors = len(self.radio_range)
        nonuniformity, violation = map_chunks(
            lambda cell: network.connectivity(self.links(cell)),
            poses.cell,
            self.memory_bytes // (n_sensors * (64 + n_sensors // 4)),
        )
        targets = count(self.coverage.targets)
        uncovered = (targets - covered).astype(jnp.float32) / targets.astype(jnp.float32)
        cost = count(take(self.costs, poses.cell)).astype(jnp.float32) * (1 / (n_sensors * UNIT))
        objectives = jnp.stack([uncovered, nonuniformity, cost], axis=1)
        return Fitness(objectives.astype(self.lower.dtype), violation.astype(self.lower.dtype))

    def move(self, x: Array, kind: Array, draws: Array) -> Array:
        return moves.apply(self, x, kind, draws)

    def refine(self, x: Array, steps: int) -> Array:
        azimuth, tilt = refinement.improve_aim(self.coverage, self.poses(x), steps)
        return x.at[2::4].set(azimuth.astype(x.dtype)).at[3::4].set(tilt.astype(x.dtype))


def nearest_sites(site: Site) -> np.ndarray:
    """For each cell, the flat index of the nearest cell where a sensor may stand."""
    if site.allowed.all():
        return np.arange(site.allowed.size, dtype=np.int32)
    from scipy.ndimage import distance_transform_edt

    row, column = distance_transform_edt(
        ~site.allowed, site.terrain.cell_m[::-1], return_distances=False, return_indices=True
    )
    return (row * site.allowed.shape[1] + column).astype(np.int32).ravel()
