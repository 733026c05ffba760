"""The siting problem as an optimiser sees it."""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.cluster.communicator import ALONE, Communicator
from jaxdpcc.core.arrays import barrier, map_chunks
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import Progress, money, unwatched
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.operators.directions import scattered
from jaxdpcc.problems.interface import MEMORY_MB, BaseProblem
from jaxdpcc.sensors.siting import candidates, reach
from jaxdpcc.sensors.siting.catalogue import Catalogue, build_catalogue
from jaxdpcc.sensors.siting.config import MOST_SENSORS, ROUNDING
from jaxdpcc.sensors.siting.greedy import PAST_SPEND, GreedySequence, greedy
from jaxdpcc.sensors.siting.kernel_model import SitingKernelModel
from jaxdpcc.sensors.siting.model import SitingModel
from jaxdpcc.sensors.siting.recount import Recount
from jaxdpcc.sensors.siting.slots import Slots, variables_of
from jaxdpcc.sensors.siting.spec import BLOCK, TYPE, SitingSpec
from jaxdpcc.sensors.siting.targets import searched_targets

OBJECTIVE_NAMES = ("uncovered", "price")
_MOST_STARTS = 256
# An entry is usual up to so many times the price of all of greedy siting, and is a luxury from
# twice that.
_MOST_USUAL = 2


class Survey(NamedTuple):
    """All that is found out before the search."""

    catalogue: Catalogue
    slots: Slots
    visible: float  # the share that the sites see
    linkable: float  # and those of them that can join the network
    sequences: list[GreedySequence]
    free: np.ndarray  # the entries that a layout may use
    recount: Recount

    @property
    def most_sensors(self) -> int:
        """A tenth more than greedy siting takes, as many cheap sensors may replace a few."""
        given = self.catalogue.spec.config.most_sensors
        most = given or MOST_SENSORS - len(self.recount.spec.kept)
        longest = max(len(s.entries) for s in self.sequences)
        new = self.catalogue.price[1 : len(self.catalogue.price) - len(self.catalogue.existing)]
        spare = 1.1 if np.ptp(new) or self.catalogue.site_price is not None else 1
        if not self.catalogue.targets.is_whole:  # the plan may have to be topped up
            return given or min(math.ceil(1.25 * longest) + 4, most)
        return min(math.ceil(spare * longest) + 1, most)

    @property
    def is_full(self) -> bool:
        """Whether greedy siting ran out of sensors."""
        return any(len(sequence.entries) == self.most_sensors for sequence in self.sequences)


def survey(spec: SitingSpec, progress: Progress = unwatched, comm: Communicator = ALONE) -> Survey:
    recount, spec = Recount(spec, progress, comm), spec.searched
    candidates.check_limits(spec, targets := searched_targets(spec))
    sites, aims, config = candidates.sites_of(spec, targets), candidates.aims_of(spec), spec.config
    sensors = np.hstack([sites.position.repeat(len(aims), 0), np.tile(aims, (len(sites.price), 1))])
    catalogue = build_catalogue(spec, spec.on_towers(sensors), targets, progress, comm)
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
    past = config.goal + (ceiling - config.goal) / 5 if ceiling >= config.goal else 0.995 * ceiling
    most = config.most_sensors or MOST_SENSORS - len(recount.spec.kept)
    least = spec.paid if len(spec.existing) else catalogue.price[free].min()
    if config.spend and config.spend < least:
        what = "the kept sites cost" if spec.paid else "the cheapest sensor costs"
        raise InputError(
            f"siting.spend is {money(config.spend)}, and {what} {money(least)}. Raise it."
        )
    spend = config.spend and PAST_SPEND * config.spend
    sequences = [greedy(catalogue, free, past, most, spend)]
    entries, shares, *_ = sequences[0]
    is_short = shares[-1] < (past if len(entries) == most else min(past, config.goal))
    if is_short and np.ptp(catalogue.price[free]):
        sequences.append(greedy(catalogue, free, past, most, spend, by_price=False))
    return Survey(catalogue, Slots(spec, sites), visible, ceiling, sequences, free, recount)


class GivenLayouts(BaseProblem):
    """For scoring given layouts: a variable is an entry of the catalogue."""

    arrays: ClassVar[tuple[str, ...]] = (*BaseProblem.arrays, "model")
    n_objectives = 2
    self_contained = True

    def __init__(
        self, catalogue: Catalogue, n_slots: int, memory_mb: int, dearest: float = np.inf
    ) -> None:
        self.model, self.memory_bytes = SitingModel(catalogue, dearest), memory_mb << 20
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

    def __init__(self, found: Survey, memory_mb: int = MEMORY_MB, n_slots: int = 0) -> None:
        """A stored run has its own `n_slots`."""
        catalogue, n_slots = found.catalogue, n_slots or found.most_sensors
        config, dtype = catalogue.spec.config, jnp.result_type(float)
        dearest = max(catalogue.prices(sequence.entries).sum() for sequence in found.sequences)
        # A luxury is of no use, and its price must not set the scale of the others.
        usual = _MOST_USUAL * max(dearest, catalogue.price[catalogue.price > 0].min())
        self.luxury = 2 * usual if catalogue.price.max() > 2 * usual else np.inf
        super().__init__(catalogue, n_slots, memory_mb, self.luxury)
        self.slots = found.slots
        bounds = [np.tile(bound, n_slots).astype(dtype) for bound in self.slots.bounds]
        self.lower, self.upper = jax.device_put(bounds)
        self.blocks = tuple(variable // BLOCK for variable in range(BLOCK * n_slots))
        self.goal = 1 - config.goal + ROUNDING  # the share that the plan may miss
        self.spend = (config.spend or np.inf) * (1 + ROUNDING)
        corner = (
            1.1 * dearest + catalogue.price[catalogue.price <= usual].max() + catalogue.spec.paid
        )
        self.reference_point = 1.0, float(f"{corner:.3g}")
        self.starts = jax.device_put(_prefixes(found, n_slots).clip(*bounds).astype(dtype))
        self.start_evaluations = sum(sequence.evaluations for sequence in found.sequences)
        if not catalogue.targets.is_whole:
            self.reported = _TrueFront(found, n_slots, self.shortlist)
            self.start_evaluations += self.reported.allowance

    def entries(self, x: Array) -> Array:
        return self.slots.entries(x)  # type: ignore[no-any-return]

    def shortlist(self, front: np.ndarray) -> tuple[np.ndarray, int]:
        """The plan stays, and a solution that covers nothing goes."""
        rows, (missed, price) = np.arange(len(front)), front.T
        is_wanted = (missed < 1) & (price < 0.99 * self.luxury)
        cheapest = max(int((missed <= self.goal).sum()) - 1, 0)
        too_dear = int(((price > self.spend) | (price >= 0.99 * self.luxury)).sum())
        plan = min(max(cheapest, too_dear), len(rows) - 1)
        return rows[is_wanted | (rows == plan)], plan


class _TrueFront:
    """Turns the front of a search on a sample into one that is counted on all targets."""

    def __init__(self, found: Survey, n_slots: int, shortlist: Any) -> None:
        self.found, self.n_slots, self.shortlist = found, n_slots, shortlist
        # So many evaluations are set aside for it.
        self.allowance = 2 * int(found.free.sum()) + _MOST_STARTS

    def __call__(self, front: Population, is_final: bool) -> tuple[Population, int]:
        """Return it, and the evaluations that it took beyond its allowance."""
        found, recount, searched = self.found, self.found.recount, self.found.catalogue
        slots, (x, objectives, violation) = jax.device_get(found.slots), map(np.asarray, front)
        entries, plan = [row[row > 0] for row in slots.entries(x)], self.shortlist(objectives)[1]
        before, may_add = recount.evaluations, is_final and not violation[plan]
        if may_add and objectives[plan, 0] <= 1 - searched.spec.config.goal + ROUNDING:
            more = recount.topped_up(searched, found.free, entries[plan], self.n_slots)
            entries, violation = [*entries, more], np.append(violation, 0).astype(violation.dtype)
        layouts = [recount.with_kept(searched, row) for row in entries]
        rows = recount.affordable(layouts[: len(x)], plan) + list(range(len(x), len(entries)))
        whole, own = recount.catalogue([layouts[row] for row in rows], recount.comm)
        scores = [(1 - whole.share(whole.tally(e)[-1]), whole.prices(e).sum()) for e in own]
        padded = np.array(
            [np.pad(entries[row], (0, self.n_slots - len(entries[row]))) for row in rows]
        )
        x = slots.variables(padded, slots.aims().astype(x.dtype))
        spent = recount.evaluations - before + len(rows)
        true: Any = x, np.array(scores, objectives.dtype), violation[rows]
        return Population(*true), max(spent - self.allowance, 0)


def plan_length(catalogue: Catalogue, sequence: GreedySequence) -> int:
    """Return how many of its first sensors reach `cover`, or are all that may be spent."""
    config, prices = catalogue.spec.config, np.cumsum(catalogue.prices(sequence.entries))
    afforded = np.searchsorted(prices + catalogue.spec.paid, config.spend or np.inf, "right")
    return max(
        int(min(np.searchsorted(sequence.shares, config.goal - ROUNDING), afforded)),
        sequence.fewest,
    )


def _prefixes(found: Survey, n_slots: int) -> np.ndarray:
    """The first sensors of each greedy sequence: those of its plan, all, and then numbers in
    between, in an order of which any beginning is evenly spread."""
    starts = []
    for k, sequence in enumerate(found.sequences):
        total, fewest = min(len(sequence.entries), n_slots), sequence.fewest
        enough = min(plan_length(found.catalogue, sequence), total)
        between = fewest + (scattered(4 * total, 1)[:, 0] * (total - fewest)).astype(int)
        values = variables_of(found.catalogue.sensors[np.resize(sequence.entries, n_slots)])
        for place, number in enumerate(dict.fromkeys([enough, total, fewest, *between])):
            starts.append((place, k, values.copy()))
            starts[-1][-1][number:, TYPE] = 0
    starts.sort(key=lambda start: start[:2])
    return np.array([values.ravel() for *_, values in starts[:_MOST_STARTS]])
