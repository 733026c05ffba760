"""The siting problem for the annealing kernel: Python's side of walker.h."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxdpcc.core.population import Fitness
from jaxdpcc.kernels.loading import Kernel
from jaxdpcc.kernels.walking import KernelModel, words_of
from jaxdpcc.sensors.siting.model import SitingModel
from jaxdpcc.sensors.siting.schedule import PriceLimits
from jaxdpcc.sensors.siting.slots import Slots
from jaxdpcc.sensors.siting.spec import BLOCK

# A record ends with its price, its violation, and the covered cells of each digit of the weights.
_PRICE, _VIOLATION, _COVERED = range(3)


class SitingKernelModel(KernelModel):
    arrays = (*KernelModel.arrays, "model", "slots", "aims")
    kernel = Kernel("sensors/siting")
    fewest_walkers, depth_per_walker = 2, 20_000_000

    def __init__(self, problem: Any) -> None:
        model: SitingModel = problem.model
        slots: Slots = problem.slots
        self.model, self.slots, n_slots = model, slots, problem.n_variables // BLOCK
        self.schedule = PriceLimits(problem.reference_point[1], problem.goal)
        self.aims = jax.device_put(slots.aims().astype(model.dtype))

        host, types = jax.device_get(model), np.asarray(slots.types)[:, :3].astype(np.int32)
        (redundancy, *grid), worth = host.first_tally.shape, host.worth.astype(float)
        sizes = [
            *(n_slots, len(host.existing), len(host.cell), model.per_site),
            0 if host.links is None else host.links.shape[1],
            -1 if model.gateway is None else model.gateway,
            *words_of(host.spacing, host.price_unit, 1 / (worth @ host.total)),
            *(*grid, *host.footprints.shape[1:], redundancy, (n_slots + redundancy).bit_length()),
            *(model.weighted, len(worth)),
            *(*slots.shape, len(slots.sites), slots.n_aims, len(types), *words_of(*slots.moves)),
        ]
        catalogue = (
            *(host.origin[:, 0] * grid[1] + host.origin[:, 1], host.price),
            0 * host.price if host.site_price is None else host.site_price,
            *(host.cell, host.mast, host.east.view(np.int32), host.south.view(np.int32)),
        )
        tables = [
            *(model.footprints, model.first_tally, model.weights, np.log2(worth).astype(np.int32)),
            *(slots.nearest, types, np.column_stack(catalogue), model.links),
        ]
        super().__init__(sizes, tables, n_slots, 1, _COVERED + len(worth))

    def encoded(self, x: Array) -> Array:
        return self.slots.entries(x.reshape(len(x), -1, BLOCK))

    def variables(self, records: Array) -> Array:
        values = self.slots.values(records[:, : self.n_blocks], self.aims)
        return values.reshape(len(records), -1)

    def fitness(self, records: Array) -> Fitness:
        counts = records[..., self.n_blocks :]
        return self.model.fitness(
            counts[..., _COVERED:], counts[..., _PRICE], counts[..., _VIOLATION]
        )
