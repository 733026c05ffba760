"""The siting problem as an optimiser sees it."""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.cluster.communicator import ALONE, Communicator
from jaxdpcc.core.arrays import barrier, map_chunks
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import Progress, unwatched
from jaxdpcc.core.population import Fitness
from jaxdpcc.operators.directions import scattered
from jaxdpcc.problems.interface import MEMORY_MB, BaseProblem
from jaxdpcc.sensors.siting import candidates, reach
from jaxdpcc.sensors.siting.catalogue import Catalogue, build_catalogue
from jaxdpcc.sensors.siting.config import MOST_SENSORS, ROUNDING
from jaxdpcc.sensors.siting.greedy import GreedySequence, greedy
from jaxdpcc.sensors.siting.kernel_model import SitingKernelModel
from jaxdpcc.sensors.siting.model import SitingModel
from jaxdpcc.sensors.siting.slots import Slots, variables_of
from jaxdpcc.sensors.siting.spec import BLOCK, TYPE, SitingSpec

OBJECTIVE_NAMES = ("uncovered", "price")
_MOST_STARTS = 256


class Survey(NamedTuple):
    """All that is found out before the search."""

    catalogue: Catalogue
    slots: Slots
    visible: float  # the share that the sites see
    linkable: float  # and those of them that can join the network
    sequences: list[GreedySequence]

    @property
    def most_sensors(self) -> int:
        """A tenth more than greedy siting takes, as many cheap sensors may replace a few."""
        given = self.catalogue.spec.config.most_sensors
        longest = max(len(s.entries) for s in self.sequences)
        new = self.catalogue.price[1 : len(self.catalogue.price) - len(self.catalogue.existing)]
        spare = 1.1 if np.ptp(new) or self.catalogue.site_price is not None else 1
        return min(math.ceil(spare * longest) + 1, given or MOST_SENSORS)

    @property
    def is_full(self) -> bool:
        """Whether greedy siting ran out of sensors."""
        return any(len(sequence.entries) == self.most_sensors for sequence in self.sequences)


def survey(spec: SitingSpec, progress: Progress = unwatched, comm: Communicator = ALONE) -> Survey:
    sites, aims, config = candidates.sites_of(spec), candidates.aims_of(spec), spec.config
    sensors = np.hstack([sites.position.repeat(len(aims), 0), np.tile(aims, (len(sites.price), 1))])
    catalogue = build_catalogue(spec, spec.on_towers(sensors), progress, comm)
    progress("Placing sensors greedily", 0)
    vacant = reach.vacant(catalogue)
    free = reach.linkable(catalogue, vacant)
    if not catalogue.price.any():
        raise InputError("Every sensor and site is free, so nothing can be saved. Give a price.")
    ceiling = reach.visible_share(catalogue, free)
    visible = ceiling if (free == vacant).all() else reach.visible_share(catalogue, vacant)
    if not ceiling:
        raise InputError(
            f"No cell to be covered is seen from {config.redundancy} of the sites"
            f"{' that the radio reaches' if visible else ''}. Check the ranges, in metres, and the "
            "masts; or add sites."
        )
    # The last cells would take a sensor each.
    past = (
        config.cover + (ceiling - config.cover) / 5 if ceiling >= config.cover else 0.995 * ceiling
    )
    most = config.most_sensors or MOST_SENSORS
    sequences = [greedy(catalogue, free, past, most)]
    if sequences[0].shares[-1] < past and np.ptp(catalogue.price[free]):
        sequences.append(greedy(catalogue, free, past, most, by_price=False))
    return Survey(catalogue, Slots(spec, sites), visible, ceiling, sequences)


class GivenLayouts(BaseProblem):
    """For scoring given layouts: a variable is an entry of the catalogue."""

    arrays: ClassVar[tuple[str, ...]] = (*BaseProblem.arrays, "model")
    n_objectives = 2
    self_contained = True

    def __init__(self, catalogue: Catalogue, n_slots: int, memory_mb: int) -> None:
        self.model, self.memory_bytes = SitingModel(catalogue), memory_mb << 20
        bounds = np.full((2, n_slots), [[0], [len(catalogue.cell) - 1]], self.model.dtype)
        self.lower, self.upper = jax.device_put(list(bounds))

    def entries(self, x: Array) -> Array:
        return x.astype(jnp.int32)

    def evaluate(self, x: Array) -> Fitness:
        entries = barrier(self.entries(x))
        fitting = self.memory_bytes // self.model.layout_bytes(entries.shape[1])
        return map_chunks(self.model.evaluate, entries, fitting)


class Siting(GivenLayouts):
    """Five variables for each slot: column, row, type, azimuth and tilt. They stand for the
    nearest candidate site and aim. A type below 1 leaves the slot empty."""

    arrays = (*GivenLayouts.arrays, "slots")
    # Slots are all alike, so there are no groups to find. A front has a solution for each price.
    suggested = (("grouping", "none"), ("population", 200))
    kernel_model = SitingKernelModel

    def __init__(self, found: Survey, memory_mb: int = MEMORY_MB) -> None:
        catalogue, n_slots, dtype = found.catalogue, found.most_sensors, jnp.result_type(float)
        super().__init__(catalogue, n_slots, memory_mb)
        self.slots = found.slots
        bounds = [np.tile(bound, n_slots).astype(dtype) for bound in self.slots.bounds]
        self.lower, self.upper = jax.device_put(bounds)
        self.blocks = tuple(variable // BLOCK for variable in range(BLOCK * n_slots))
        cover = catalogue.spec.config.cover
        self.goal = 1 - cover + ROUNDING  # the share that the plan may miss
        dearest = max(catalogue.prices(sequence.entries).sum() for sequence in found.sequences)
        self.reference_point = 1.0, float(f"{1.1 * dearest + catalogue.price.max():.3g}")
        self.starts = jax.device_put(_prefixes(found, n_slots, cover).clip(*bounds).astype(dtype))
        self.start_evaluations = sum(sequence.evaluations for sequence in found.sequences)

    def entries(self, x: Array) -> Array:
        return self.slots.entries(x)  # type: ignore[no-any-return]

    def shortlist(self, front: np.ndarray) -> tuple[np.ndarray, int]:
        """The plan stays, and a solution that covers nothing goes."""
        rows, missed = np.arange(len(front)), front[:, 0]
        return rows[(missed < 1) | (rows == 0)], max(int((missed <= self.goal).sum()) - 1, 0)


def _prefixes(found: Survey, n_slots: int, cover: float) -> np.ndarray:
    """The first sensors of each greedy sequence: the fewest that reach `cover`, all, and then
    numbers in between, in an order of which any beginning is evenly spread."""
    starts = []
    for k, sequence in enumerate(found.sequences):
        total, fewest = len(sequence.entries), sequence.fewest
        enough = np.clip(np.searchsorted(sequence.shares, cover - ROUNDING), fewest, total)
        between = fewest + (scattered(4 * total, 1)[:, 0] * (total - fewest)).astype(int)
        values = variables_of(found.catalogue.sensors[np.resize(sequence.entries, n_slots)])
        for place, number in enumerate(dict.fromkeys([enough, total, fewest, *between])):
            starts.append((place, k, values.copy()))
            starts[-1][-1][number:, TYPE] = 0
    starts.sort(key=lambda start: start[:2])
    return np.array([values.ravel() for *_, values in starts[:_MOST_STARTS]])
