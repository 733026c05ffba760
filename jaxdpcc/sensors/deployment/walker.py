"""The paper's problem for the annealing kernel: Python's side of walker.h."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core.arrays import count
from jaxdpcc.core.population import Fitness
from jaxdpcc.kernels.loading import Kernel
from jaxdpcc.kernels.walking import KernelModel, words_of
from jaxdpcc.sensors import network
from jaxdpcc.sensors.deployment.constants import BLOCK_CELLS
from jaxdpcc.sensors.deployment.model import DeploymentModel
from jaxdpcc.sensors.deployment.sensing import VERTICAL_PER_HORIZONTAL

_POSE_WORDS, _COUNTS = 3, 4
_WIDEST_TURN_DEG = 45


class DeploymentKernelModel(KernelModel):
    arrays = (*KernelModel.arrays, "model")
    kernel = Kernel("sensors/deployment")
    fewest_walkers, depth_per_walker = 4, 60_000

    def __init__(self, problem: Any) -> None:
        model: DeploymentModel = problem.model
        self.model, coverage, viewsheds = model, model.coverage, model.coverage.viewsheds
        sensors, sites, costs, radio, targets = jax.device_get(
            (coverage.sensors, model.places.sites, model.costs, model.radio_range, coverage.targets)
        )
        sizes = [
            *(model.places.shape[0], len(radio), len(sites), coverage.longest * BLOCK_CELLS),
            *(targets.sum(), coverage.columns, coverage.tabulated is not None),
            viewsheds.offsets.dtype.itemsize == 4,
            0 if viewsheds.levels is None else viewsheds.levels.dtype.itemsize,
            coverage.run_in_cells,
            *words_of(*np.asarray(coverage.lengths), coverage.curvature),
        ]
        columns = (
            *(sensors["per_range"], sensors["per_angle"]),
            sensors["per_angle"] * np.float32(1 / VERTICAL_PER_HORIZONTAL),
            *(sensors["spread"], sensors["mast"], sensors["level"], radio * radio),
            np.minimum(1 / sensors["per_angle"], _WIDEST_TURN_DEG),
        )
        tables = [
            viewsheds.offsets if coverage.tabulated is None else coverage.tabulated,
            *(viewsheds.levels, viewsheds.first_block, viewsheds.before_bearing),
            *(coverage.heights, coverage.targets, np.column_stack(columns), model.costs),
            sites[np.argsort(costs[sites], kind="stable")],
            model.places.nearest_site,
        ]
        super().__init__(sizes, tables, len(radio), _POSE_WORDS, _COUNTS)

    def encoded(self, x: Array) -> Array:
        cell, *angles = self.model.poses(x)
        words = cell, *(lax.bitcast_convert_type(angle, jnp.int32) for angle in angles)
        return jnp.stack(words, axis=-1).reshape(len(x), -1)

    def variables(self, records: Array) -> Array:
        cell, *angles = (records[:, k : self.solution_words : _POSE_WORDS] for k in range(3))
        row, column = self.model.places.row_and_column(cell)
        values = [place.astype(jnp.float32) + 0.5 for place in (column, row)]
        values += [lax.bitcast_convert_type(angle, jnp.float32) for angle in angles]
        return jnp.stack(values, axis=-1).reshape(len(records), -1).astype(self.model.dtype)

    def fitness(self, records: Array) -> Fitness:
        covered, cost, members, deviation = (records[..., k - _COUNTS] for k in range(_COUNTS))
        nonuniformity, violation = network.from_counts(members, deviation, self.n_blocks)
        targets = count(self.model.coverage.targets)
        return self.model.fitness(covered, nonuniformity, cost, violation, targets)
