"""The deployment problem as an optimiser sees it."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import count, map_chunks, take
from jaxdpcc.core.problem import BaseProblem, Fitness
from jaxdpcc.deployment import moves, network, refinement
from jaxdpcc.deployment.coverage import UNIT, Coverage, Poses
from jaxdpcc.deployment.places import Places
from jaxdpcc.deployment.site import Site, cell_costs
from jaxdpcc.deployment.viewsheds import Viewsheds, build_viewsheds

OBJECTIVE_NAMES = ("uncovered", "nonuniformity", "cost")


class Deployment(BaseProblem):
    """Four variables per sensor: column and row in cells from the north-west corner, azimuth
    and tilt. A position on a cell where no sensor may stand means the nearest allowed cell."""

    arrays = ("lower", "upper", "coverage", "places", "costs", "radio_range")
    n_objectives = 3
    reference_point = (1.0, 1.0, 1.0)
    move_names = moves.NAMES
    can_refine = True

    def __init__(
        self, site: Site, memory_mb: int = 256, viewsheds: Viewsheds | None = None
    ) -> None:
        rows, columns = site.terrain.heights.shape
        n_sensors = len(site.sensors)
        dtype = jnp.result_type(float)
        self.lower = jax.device_put(np.tile([0, 0, 0, -90], n_sensors).astype(dtype))
        self.upper = jax.device_put(np.tile([columns, rows, 360, 90], n_sensors).astype(dtype))
        self.blocks = tuple(variable // 4 for variable in range(4 * n_sensors))
        self.memory_bytes = memory_mb << 20
        self.coverage = Coverage(site, viewsheds or build_viewsheds(site))
        self.places = Places(site)
        costs = np.nan_to_num(cell_costs(site.terrain.heights)).ravel()
        self.costs = jax.device_put(np.round(costs * UNIT).astype(np.int32))
        self.radio_range = jax.device_put(site.sensors.radio_range_m.astype(np.float32))

    def with_memory(self, memory_mb: int) -> Self:
        return self.replace(memory_bytes=memory_mb << 20)

    def poses(self, x: Array) -> Poses:
        column, row, azimuth, tilt = (x[..., k::4] for k in range(4))
        azimuth = azimuth.astype(jnp.float32)
        azimuth = jnp.where(azimuth >= 360, 0, azimuth)
        return Poses(self.places.cell_at(column, row), azimuth, tilt.astype(jnp.float32))

    def links(self, cell: Array) -> Array:
        row, column = self.places.row_and_column(cell.T)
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
        return moves.apply(self.coverage, self.places, x, kind, draws)

    def refine(self, x: Array, steps: int) -> Array:
        azimuth, tilt = refinement.improve_aim(self.coverage, self.poses(x), steps)
        return x.at[2::4].set(azimuth.astype(x.dtype)).at[3::4].set(tilt.astype(x.dtype))
