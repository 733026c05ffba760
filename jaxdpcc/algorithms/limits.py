"""Refusing a run that does not fit its memory or its budget, with settings that do fit."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdpcc.algorithms.plus.sizing import annealing_evaluations
from jaxdpcc.algorithms.registry import Entry
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.errors import InputError
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.parallel.sharding import Replica
from jaxdpcc.problems.interface import BaseProblem

# A generation holds about five copies of the populations.
MOST_STATE_BYTES = 2 << 30
# All algorithms take even populations from 8 up.
_POPULATIONS = range(8, 1 << 15, 2)
# What a remedy leaves for the walkers' look at the gradient and the position variables.
_SPARE_SHARE = 0.04


@dataclass(frozen=True)
class Fit:
    entry: Entry
    problem: BaseProblem
    budget: int
    earlier: int  # evaluations of the run that this one extends
    starts: int
    ranks: int

    def check(self, settings: Settings, grouping: Grouping | None = None, spent: int = 0) -> None:
        """Without a `grouping`, for as many groups as `settings` lead one to expect."""
        if (size := self._bytes(settings, grouping)) > MOST_STATE_BYTES:
            raise InputError(
                f"Populations of {settings.population:,} solutions with "
                f"{self.problem.n_variables:,} variables take {size / 2**30:.1f} GB on a rank, and "
                f"the limit is {MOST_STATE_BYTES >> 30} GB. "
                f"{self._remedy(settings) or 'Use fewer variables'}."
            )
        fewest = self._expected(settings.model_copy(update={"grouping": "none"}))
        if (least := spent + self._evaluations(settings, grouping or fewest)) > self.budget:
            remedy = self._remedy(settings)
            raise InputError(
                f"{self.budget:,} evaluations are too few: the start and one generation take "
                f"{least:,}{' or more' * (self._has_islands(settings) and not grouping)}. "
                f"{f'{remedy}, or raise' if remedy else 'Raise'} the evaluations."
            )

    def _has_islands(self, settings: Settings) -> bool:
        return bool(self.entry.allocation) and not (settings.walk_steps and settings.width)

    def _remedy(self, settings: Settings) -> str:
        """The fewest changes with which the run fits both limits."""
        keys: dict[str, Any] = {}
        if settings.walk_steps:
            keys["width"] = 0
        if self.entry.allocation and settings.grouping != "none":
            keys["grouping"] = "none"
        if not self._fits(settings, keys):
            sizes = [size for size in _POPULATIONS if size < settings.population]
            fitting = bisect_right(
                sizes, False, key=lambda size: not self._fits(settings, keys | {"population": size})
            )
            if not fitting:
                return ""
            keys["population"] = sizes[fitting - 1]
            if (settings.offspring or 0) > keys["population"]:
                keys["offspring"] = keys["population"]
        lines = (f"algorithm.{key} = {value!r}".replace("'", '"') for key, value in keys.items())
        return f"Set {' and '.join(lines)}" if keys else ""

    def _fits(self, settings: Settings, keys: dict[str, Any]) -> bool:
        settings = settings.model_copy(update=keys)
        spare = self.entry.walks * int(_SPARE_SHARE * self.budget)
        least = spare + self._evaluations(settings, self._expected(settings))
        return least <= self.budget and self._bytes(settings, None) <= MOST_STATE_BYTES

    def _expected(self, settings: Settings) -> Grouping:
        """Only its counts are right."""
        groups = (
            1
            if settings.grouping == "none"
            else -(-self.problem.n_variables // settings.group_size)
        )
        return Grouping(np.full((self.problem.n_objectives + 1, 1), groups - 1), "")

    def _bytes(self, settings: Settings, grouping: Grouping | None) -> int:
        """The solutions, and the bit for each pair that survival by dominance holds."""
        size, islands, archives = settings.population, 1.0, 1.0
        if self._has_islands(settings):
            listed = self.entry.islands(grouping or self._expected(settings), settings)
            archives = sum(island.population == self.problem.n_objectives for island in listed)
            ranks = 1 if self.entry.walks else self.ranks
            islands, archives = (-(-number // ranks) for number in (len(listed), archives))
        return int(size * (islands * self.problem.lower.nbytes + archives * size / 2))

    def _evaluations(self, settings: Settings, grouping: Grouping) -> int:
        """Of the first population and one generation."""
        spent = self.earlier + self.problem.start_evaluations
        if not self.entry.allocation:
            algorithm = self.entry.assemble(self.problem, settings, Replica(ALONE))
            return spent + algorithm.evaluations_after(1)
        if not self._has_islands(settings):
            return spent + annealing_evaluations(settings, 1)
        shard, _ = self.entry.shard(self.entry.islands(grouping, settings, self.starts), ALONE)
        return spent + self.entry.assemble(self.problem, settings, shard, None).evaluations_after(1)
