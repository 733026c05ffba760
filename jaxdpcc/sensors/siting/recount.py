"""Counting a search's layouts again on all targets, and making its plan reach `cover` there.

A search on a sample favours the layouts that happen to suit that sample, so its own figures are a
little too good. They are never reported.
"""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from jaxdpcc.cluster.communicator import ALONE, Communicator
from jaxdpcc.core.messages import Progress
from jaxdpcc.operators.directions import scattered
from jaxdpcc.sensors.siting import targets
from jaxdpcc.sensors.siting.catalogue import Catalogue, build_catalogue, pooled
from jaxdpcc.sensors.siting.config import ROUNDING
from jaxdpcc.sensors.siting.footprints import footprints
from jaxdpcc.sensors.siting.greedy import greedy
from jaxdpcc.sensors.siting.spec import FIELDS, SitingSpec

# Layouts are reported while their sensors have so many bits, which take about a minute to trace on
# two cores. A link budget takes so many times longer than sight.
_MOST_BITS, _RADIO_COST = 2.2e9, 8
# And while all of them together have so many targets to draw.
_MOST_DRAWN, _FEWEST_LAYOUTS = 3e8, 8
_MOST_SAMPLES = 4
_STAGE = "Counting on all cells"


class Recount:
    """It keeps each footprint that it has traced. All ranks of `comm` top a plan up together."""

    def __init__(self, spec: SitingSpec, progress: Progress, comm: Communicator) -> None:
        self.spec, self.progress, self.comm = spec, progress, comm
        self.evaluations = 0
        self._traced: dict[bytes, np.ndarray] = {}

    @cached_property
    def targets(self) -> targets.Targets:
        return targets.all_targets(self.spec)

    def with_kept(self, searched: Catalogue, entries: np.ndarray) -> np.ndarray:
        """Return the layout that these entries of the search's catalogue stand for."""
        return np.vstack([self.spec.kept, searched.sensors[entries]])

    def catalogue(
        self, layouts: list[np.ndarray], comm: Communicator = ALONE
    ) -> tuple[Catalogue, list[np.ndarray]]:
        """Return the tables of these layouts' sensors on all targets, and each layout's entries."""
        sensors, entries = pooled(layouts)
        rows = self._footprints(np.vstack([sensors, self.spec.existing]), comm)
        table = np.stack([np.zeros(self.targets.frame.window[::-1], np.uint32), *rows])
        return build_catalogue(self.spec, sensors, self.targets, table=table), entries

    def affordable(self, layouts: list[np.ndarray], plan: int) -> list[int]:
        """Choose the layouts to report: the plan, its neighbours, and others all over the front."""
        cost = _RADIO_COST if self.spec.senses_by_radio else 1
        room = _MOST_BITS / (32 * self.targets.frame.words * cost)
        most = max(_MOST_DRAWN // self.spec.targets.size, _FEWEST_LAYOUTS)
        spread = (scattered(4 * len(layouts), 1)[:, 0] * len(layouts)).astype(int).tolist()
        chosen, sensors = list[int](), set[bytes]()
        for row in dict.fromkeys([plan, max(plan - 1, 0), *spread, *range(len(layouts))]):
            more = sensors | {sensor.tobytes() for sensor in layouts[row]}
            # Each sensor that the plan takes buys room for half a one in the other layouts.
            if row == plan or len(more) <= max(room, 1.5 * len(layouts[plan])):
                chosen, sensors = [*chosen, row], more
        return chosen[: int(most)]

    def topped_up(
        self, searched: Catalogue, free: np.ndarray, entries: np.ndarray, most: int
    ) -> np.ndarray:
        """Return the entries of the search's catalogue with those added that it takes to reach
        `cover`. When the sample has no more to gain, another is drawn from what is not covered."""
        goal = self.spec.config.goal - ROUNDING

        def count(own: np.ndarray) -> tuple[float, np.ndarray]:
            whole, (layout,) = self.catalogue([self.with_kept(searched, own)], self.comm)
            self.evaluations += 1
            return whole.share(covered := whole.tally(layout)[-1]), whole.marks(covered)

        share, covered = count(entries)
        for turn in range(_MOST_SAMPLES):
            if share >= goal or len(entries) >= most:
                break
            searched = self._on_the_rest(searched, covered) if turn else searched
            more = greedy(searched, free, 1, most, self.spec.config.spend, first=entries)
            self.evaluations += more.evaluations
            if turn and len(more.entries) == len(entries):
                break
            # A sample of the rest has only its share of the whole weight.
            gains = more.shares * (1 - share if turn else 1)
            while share < goal and (done := len(entries)) < len(more.entries):
                enough = np.searchsorted(gains, gains[done] + 0.7 * (goal - share))
                entries = more.entries[: max(enough, done + 1)]
                share, covered = count(entries)
        return entries

    def _on_the_rest(self, searched: Catalogue, covered: np.ndarray) -> Catalogue:
        rest = self.targets.places(self.spec, ~covered)
        sample = targets.sample_of(searched.spec, rest)
        progress = partial(self.progress, "Tracing lines to the blind spots")
        table = footprints(searched.spec, sample, searched.sensors[1:], progress, self.comm)
        return replace(searched, targets=sample, footprints=table)

    def _footprints(self, sensors: np.ndarray, comm: Communicator) -> list[np.ndarray]:
        keys = [sensor[: FIELDS - 1].tobytes() for sensor in sensors]  # a name changes nothing
        new = [k for k, key in enumerate(keys) if key not in self._traced]
        is_long = len(new) * math.prod(self.targets.frame.window_cells) > _MOST_BITS / 50
        progress = partial(self.progress, _STAGE) if is_long else None
        table = footprints(self.spec, self.targets, sensors[new], progress, comm)
        self._traced |= zip((keys[k] for k in new), table[1:], strict=True)
        return [self._traced[key] for key in keys]
