"""The siting problem for the annealing kernel: Python's side of walker/."""

from typing import Any

import jax
import numpy as np

from jaxdpcc.annealing.lanes import WORD_BITS
from jaxdpcc.annealing.model import Arena, KernelModel
from jaxdpcc.core.formulas import bits_of, library
from jaxdpcc.sensors.kernels import SITING
from jaxdpcc.sensors.siting.config import MOST_SENSORS
from jaxdpcc.sensors.siting.model import SitingModel
from jaxdpcc.sensors.siting.objectives import weight_of
from jaxdpcc.sensors.siting.schedule import PriceLimits
from jaxdpcc.sensors.siting.slots import Slots
from jaxdpcc.sensors.siting.walker.candidates import SiteTables
from jaxdpcc.sensors.siting.walker.standing import NO_GATEWAY, SitingParts, SitingTables
from jaxdpcc.sensors.siting.walker.tally import TallyTables
from jaxdpcc.sensors.walker_network import network_parts


class SitingKernelModel(KernelModel):
    kernel = SITING
    fewest_walkers, depth_per_walker = 2, 20_000_000
    # The number of slots follows the prices. With this padding, all plans share a program.
    solution_words = MOST_SENSORS

    def __init__(self, problem: Any) -> None:
        self._model: SitingModel = problem.model
        self._slots: Slots = jax.device_get(problem.slots)
        self._aims = self._slots.aims().astype(self._model.dtype)
        self.n_blocks = self.used_words = problem.n_blocks
        numbers = problem.reference_point[1], problem.goal, problem.spend, self.n_blocks
        self.schedule = PriceLimits(*map(np.float32, numbers))

    def encoded(self, x: Any) -> Any:
        padding = (0, 0), (0, self.solution_words - self.n_blocks)
        return library(x).pad(self._slots.entries(x), padding)

    def decoded(self, solutions: Any) -> Any:
        return self._slots.variables(solutions[:, : self.n_blocks], self._aims)

    def tables(self, memory: Arena, on_gpu: bool) -> Any:
        # The largest tables stay where they are.
        model, small = self._model, self._model.replace(footprints=None, links=None)
        host: Any = jax.device_get(small)
        n_sensors = self.n_blocks + len(host.existing)
        padded = (n_sensors // WORD_BITS + 1) * WORD_BITS
        nodes = 0 if model.links is None else n_sensors + (model.gateway is not None)
        total_weight = weight_of(host.total, host.worth, len(host.worth))
        members: Any = {
            "n_slots": self.n_blocks,
            "n_sensors": n_sensors,
            "padded": padded,
            "n_entries": len(host.cell),
            "per_site": model.per_site,
            "paid": host.paid,
            "link_words": 0 if model.links is None else model.links.shape[1],
            "gateway": NO_GATEWAY if model.gateway is None else model.gateway,
            "squared_spacing": host.spacing,
            "price_unit": host.price_unit,
            "per_weight": 1 / total_weight,
            "catalogue": _catalogue(host),
            "links": model.links,
            "tally": self._tally(host.worth, n_sensors, memory),
            "sites": self._sites(),
            "parts": SitingParts(
                network_parts(nodes, memory.take),
                *(memory.take(padded) for _ in SitingParts._fields[1:]),
            ),
        }
        return SitingTables(**members)

    def _tally(self, worth: np.ndarray, n_sensors: int, memory: Arena) -> TallyTables:
        model = self._model
        redundancy, across, down = model.first_tally.shape
        count_digits = (self.n_blocks + redundancy).bit_length()
        members: Any = {
            "words": across * down,
            "down": down,
            "window_across": model.footprints.shape[1],
            "window_down": model.footprints.shape[2],
            "redundancy": redundancy,
            "count_digits": count_digits,
            "weight_digits": len(worth),
            "is_weighted": model.weighted,
            "footprints": model.footprints,
            "first_tally": model.first_tally,
            "weights": model.weights,
            "exponents": np.log2(worth).astype(np.int32),
            "worth": worth,
            "lacking": memory.take(across * down),
            "counts": memory.take(across * down * count_digits),
            "missed": memory.take(len(worth)),
            "mates": memory.take(1 + (n_sensors if redundancy > 1 else 0)),
        }
        return TallyTables(**members)

    def _sites(self) -> SiteTables:
        slots = self._slots
        types = np.asarray(slots.types)[:, :3].astype(np.int32)
        sizes = *slots.shape, len(slots.sites), slots.n_aims, len(types), *slots.moves
        members: Any = *sizes, slots.nearest, types
        return SiteTables(*members)


def _catalogue(host: Any) -> np.ndarray:
    """Return a `CatalogueRow` for each of the model's, as a row of words."""
    origin = host.origin[:, 0] * host.first_tally.shape[2] + host.origin[:, 1]
    site_price = 0 * host.price if host.site_price is None else host.site_price
    columns = origin, host.price, site_price, host.cell, host.mast
    return np.column_stack([*columns, bits_of(host.east), bits_of(host.south)]).astype(np.int32)
