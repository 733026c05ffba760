"""The paper's problem for the annealing kernel: Python's side of walker/."""

from typing import Any

import jax
import numpy as np

from jaxdpcc.annealing.lanes import WORD_BITS
from jaxdpcc.annealing.model import Arena, KernelModel
from jaxdpcc.core.formulas import as_f32, bits_of, float_of, library
from jaxdpcc.sensors.deployment.constants import BLOCK_CELLS
from jaxdpcc.sensors.deployment.model import DeploymentModel, poses_of
from jaxdpcc.sensors.deployment.sensing import Geometry, sensor_with
from jaxdpcc.sensors.deployment.walker import tables as walker
from jaxdpcc.sensors.kernels import DEPLOYMENT
from jaxdpcc.sensors.walker_network import network_parts

_POSE_WORDS = len(walker.Pose._fields)
_WIDEST_TURN_DEG = 45


class DeploymentKernelModel(KernelModel):
    kernel = DEPLOYMENT
    fewest_walkers, depth_per_walker = 4, 60_000

    def __init__(self, problem: Any) -> None:
        self._model: DeploymentModel = problem.model
        self._places, self.n_blocks = jax.device_get(self._model.places), problem.n_blocks
        self.solution_words = self.used_words = _POSE_WORDS * self.n_blocks

    def encoded(self, x: Any) -> Any:
        cell, azimuth, tilt = poses_of(self._places, x)
        words = [cell, bits_of(azimuth), bits_of(tilt)]
        return library(x).stack(words, axis=-1).reshape(len(x), -1)

    def decoded(self, solutions: Any) -> Any:
        cell, azimuth, tilt = (solutions[:, k::_POSE_WORDS] for k in range(_POSE_WORDS))
        row, column = divmod(cell, self._places.shape[1])
        values = [as_f32(column) + 0.5, as_f32(row) + 0.5, float_of(azimuth), float_of(tilt)]
        x = library(solutions).stack(values, axis=-1)
        return x.reshape(len(solutions), -1).astype(self._model.dtype)

    def tables(self, memory: Arena, on_gpu: bool) -> Any:
        model, coverage, sites = self._model, self._model.coverage, np.asarray(self._places.sites)
        sensors, radio, lengths = jax.device_get(
            (coverage.sensors, model.radio_range, coverage.lengths)
        )
        rows, columns = self._places.shape
        members: Any = {
            "rows": rows,
            "columns": columns,
            "n_sensors": self.n_blocks,
            "n_sites": len(sites),
            "n_targets": np.count_nonzero(np.asarray(coverage.targets)),
            "longest": coverage.longest * BLOCK_CELLS,
            "per_cost": model.per_cost,
            "geometry": Geometry(*lengths, coverage.curvature, coverage.run_in_cells),  # type: ignore[call-arg, arg-type]
            "viewsheds": self._viewsheds(),
            "heights": coverage.heights,
            "is_target": np.asarray(coverage.targets, np.uint8),
            "costs": model.costs,
            "sites": sites[np.argsort(np.asarray(model.costs)[sites], kind="stable")],
            "nearest_site": model.places.nearest_site,
            "sensors": np.column_stack(sensor_with(**sensors)),
            "squared_radio": radio * radio,
            "widest_turn": np.minimum(1 / sensors["per_angle"], _WIDEST_TURN_DEG),
            "parts": self._parts(memory, keeps_footprints=not on_gpu),
        }
        return walker.DeploymentTables(**members)

    def _viewsheds(self) -> walker.ViewshedTables:
        coverage: Any = self._model.coverage
        tabulated, (offsets, levels, *rest) = coverage.tabulated, coverage.viewsheds
        stride = 0 if levels is None else BLOCK_CELLS
        levels = np.zeros(BLOCK_CELLS, np.uint8) if levels is None else levels
        form = walker.TABULATED if tabulated is not None else walker.COMPUTED
        if tabulated is None and offsets.dtype == np.int32:
            form |= walker.LONG_OFFSETS
        if levels.dtype == np.uint16:
            form |= walker.LONG_LEVELS
        # Both widths of a table get the one array, and the form says which of them is read.
        members: Any = form, stride, tabulated, offsets, offsets, levels, levels, *rest
        return walker.ViewshedTables(*members)

    def _parts(self, memory: Arena, keeps_footprints: bool) -> walker.DeploymentParts:
        coverage, network = self._model.coverage, network_parts(self.n_blocks, memory.take)
        padded, kept = int(network.words) * WORD_BITS, self.n_blocks if keeps_footprints else 0
        footprint = coverage.longest * BLOCK_CELLS * len(walker.Contribution._fields)
        return walker.DeploymentParts(
            network,
            poses=memory.take(self.solution_words),
            east=memory.take(padded),
            south=memory.take(padded),
            up=memory.take(padded),
            squared_radio=memory.take(padded),
            evidence=memory.take(len(coverage.heights)),
            covered=memory.take(1),
            queued=memory.take(1),
            changes=memory.take(walker.MOST_CHANGES * len(walker.Change._fields)),
            footprint_lengths=memory.take(kept),
            footprints=memory.take(kept * footprint),
        )
