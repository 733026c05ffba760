"""The deployment problem as an optimiser sees it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import count, map_chunks, take
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.interface import MEMORY_MB, BaseProblem
from jaxdpcc.sensors import network
from jaxdpcc.sensors.deployment import moves, refinement
from jaxdpcc.sensors.deployment.coverage import Poses
from jaxdpcc.sensors.deployment.kernel_model import DeploymentKernelModel
from jaxdpcc.sensors.deployment.model import DeploymentModel
from jaxdpcc.sensors.deployment.objectives import Counts
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.sensors.deployment.viewsheds import Viewsheds, build_viewsheds

OBJECTIVE_NAMES = ("uncovered", "nonuniformity", "cost")


class Deployment(BaseProblem):
    """Four variables per sensor: column and row in cells from the north-west corner, azimuth
    and tilt. A position on a cell where no sensor may stand means the nearest allowed cell."""

    arrays = (*BaseProblem.arrays, "model")
    n_objectives = 3
    reference_point = (1.0, 1.0, 1.0)
    move_names = moves.NAMES
    kernel_model = DeploymentKernelModel
    can_refine = True
    self_contained = True

    def __init__(
        self,
        spec: DeploymentSpec,
        memory_mb: int = MEMORY_MB,
        viewsheds: Viewsheds | None = None,
        tabulate: bool = True,
    ) -> None:
        rows, columns = spec.terrain.heights.shape
        n_sensors = len(spec.sensors)
        dtype = jnp.result_type(float)
        self.lower = jax.device_put(np.tile([0, 0, 0, -90], n_sensors).astype(dtype))
        self.upper = jax.device_put(np.tile([columns, rows, 360, 90], n_sensors).astype(dtype))
        self.blocks = tuple(variable // 4 for variable in range(4 * n_sensors))
        self.memory_bytes = memory_mb << 20
        self.model = DeploymentModel(spec, viewsheds or build_viewsheds(spec), tabulate)

    def evaluate(self, x: Array) -> Fitness:
        poses = self.model.poses(x)
        return self._fitness(poses, self.model.coverage.count_covered(poses, self.memory_bytes))

    def evaluate_near(self, x: Array, parents: Array, parent_of: Array) -> Fitness:
        poses = self.model.poses(x)
        covered = self.model.coverage.count_covered_near(
            poses, self.model.poses(parents), parent_of, self.memory_bytes
        )
        return self._fitness(poses, covered)

    @jax.named_scope("network")
    def _fitness(self, poses: Poses, covered: Array) -> Fitness:
        n_sensors = len(self.model.radio_range)
        members, deviation = map_chunks(
            lambda cell: network.connectivity(self.model.links(cell)),
            poses.cell,
            self.memory_bytes // (n_sensors * (64 + n_sensors // 4)),
        )
        cost = count(take(self.model.costs, poses.cell))
        return self.model.fitness(Counts(covered, cost, members, deviation))

    def rounding(self) -> np.ndarray:
        """A GPU rounds the evidence and the distances otherwise than a CPU and the walkers. That
        may tip a few cells over their threshold, or one link over its range."""
        cells, sensors = np.count_nonzero(np.asarray(self.model.coverage.targets)), self.n_blocks
        return np.array([3 / cells + 1e-4, 4 / sensors**2, 1e-6, 0])

    def move(self, x: Array, kind: Array, draws: Array) -> Array:
        return moves.apply(self.model.coverage, self.model.places, x, kind, draws)

    def refine(self, x: Array, steps: int) -> Array:
        azimuth, tilt = refinement.improve_aim(self.model.coverage, self.model.poses(x), steps)
        return x.at[2::4].set(azimuth.astype(x.dtype)).at[3::4].set(tilt.astype(x.dtype))
