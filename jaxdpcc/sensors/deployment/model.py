"""The tables that full and incremental evaluation share."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import count, take
from jaxdpcc.core.formulas import as_f32, where
from jaxdpcc.core.population import Fitness
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.sensors import network
from jaxdpcc.sensors.deployment.constants import UNIT
from jaxdpcc.sensors.deployment.coverage import Coverage, Poses
from jaxdpcc.sensors.deployment.objectives import Counts, scores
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
        return poses_of(self.places, x)

    def eyes(self, cell: Array, mast: Array) -> tuple[Array, Array, Array]:
        row, column = self.places.row_and_column(cell)
        width, height, _ = self.coverage.lengths
        eye = take(self.coverage.heights, cell) + mast
        return column.astype(jnp.float32) * width, row.astype(jnp.float32) * height, eye

    def links(self, cell: Array) -> Array:
        eyes = self.eyes(cell.T, self.coverage.sensors["mast"][:, None])
        return network.link_bits(eyes, self.radio_range)

    @property
    def per_cost(self) -> np.float32:
        return np.float32(1 / (len(self.radio_range) * UNIT))

    def fitness(self, counts: Counts) -> Fitness:
        targets, sensors = count(self.coverage.targets), len(self.radio_range)
        *objectives, violation = scores(counts, targets, sensors, self.per_cost)
        return Fitness(jnp.stack(objectives, -1).astype(self.dtype), violation.astype(self.dtype))


def poses_of(places: Places, x: Any) -> Poses:
    """Return the poses that rows of variables stand for, in JAX or in NumPy."""
    column, row, azimuth, tilt = (x[..., k::4] for k in range(4))
    azimuth = as_f32(azimuth)
    return Poses(places.cell_at(column, row), where(azimuth >= 360, 0, azimuth), as_f32(tilt))
