"""The tables and formulas that full and incremental evaluation share."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import take
from jaxdpcc.core.population import Fitness
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.sensors import network
from jaxdpcc.sensors.deployment.constants import UNIT
from jaxdpcc.sensors.deployment.coverage import Coverage, Poses
from jaxdpcc.sensors.deployment.spec import DeploymentSpec, cell_costs
from jaxdpcc.sensors.deployment.viewsheds import Viewsheds
from jaxdpcc.sensors.places import Places


class DeploymentModel(PyTreeNode):
    arrays = ("coverage", "places", "costs", "radio_range")

    def __init__(self, spec: DeploymentSpec, viewsheds: Viewsheds, tabulate: bool) -> None:
        self.dtype = jnp.result_type(float)
        self.coverage = Coverage(spec, viewsheds, tabulate)
        self.places = Places(spec)
        costs = np.nan_to_num(cell_costs(spec.terrain.heights)).ravel()
        self.costs = jax.device_put(np.round(costs * UNIT).astype(np.int32))
        self.radio_range = jax.device_put(spec.sensors.radio_range_m.astype(np.float32))

    def poses(self, x: Array) -> Poses:
        column, row, azimuth, tilt = (x[..., k::4] for k in range(4))
        azimuth = azimuth.astype(jnp.float32)
        azimuth = jnp.where(azimuth >= 360, 0, azimuth)
        return Poses(self.places.cell_at(column, row), azimuth, tilt.astype(jnp.float32))

    def eyes(self, cell: Array, mast: Array) -> tuple[Array, Array, Array]:
        row, column = self.places.row_and_column(cell)
        width, height, _ = self.coverage.lengths
        eye = take(self.coverage.heights, cell) + mast
        return column.astype(jnp.float32) * width, row.astype(jnp.float32) * height, eye

    def links(self, cell: Array) -> Array:
        eyes = self.eyes(cell.T, self.coverage.sensors["mast"][:, None])
        return network.link_bits(eyes, self.radio_range)

    def fitness(
        self, covered: Array, nonuniformity: Array, cost: Array, violation: Array, targets: Array
    ) -> Fitness:
        """From the numbers of cells covered and to be covered, and the sum of the costs."""
        uncovered = (targets - covered).astype(jnp.float32) / targets.astype(jnp.float32)
        cost = cost.astype(jnp.float32) * (1 / (len(self.radio_range) * UNIT))
        objectives = jnp.stack([uncovered, nonuniformity, cost], axis=-1)
        return Fitness(objectives.astype(self.dtype), violation.astype(self.dtype))
