"""Refusing a run that does not fit its memory or its budget, with settings that do fit."""

import json
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxdpcc.algorithms.dpccmolsia.coevolution import Coevolution
from jaxdpcc.algorithms.dpccmolsia.generation import Dpccmolsia
from jaxdpcc.cluster.communicator import ALONE
from jaxdpcc.core.errors import InputError
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.runs.settings import Setup, resolve

# A generation holds about six copies of the populations.
MOST_STATE_BYTES = 2 << 30
# All algorithms take even populations from 8 up.
_POPULATIONS = range(8, 1 << 15, 2)
# What a remedy leaves for the walkers' look at the gradient and the position variables.
_SPARE_SHARE = 0.04


def cost_before(problem: BaseProblem, grouping: Grouping | None) -> int:
    """Return what is spent before the first population."""
    analysis = grouping.evaluations + grouping.gradient_cost if grouping else 0
    return problem.start_evaluations + analysis


@dataclass(frozen=True)
class Limits:
    setup: Setup
    earlier: int  # evaluations of the run that this one extends
    n_starts: int
    ranks: int

    def check(self, grouping: Grouping | None) -> None:
        """Without a `grouping`, check for as many groups as the settings lead one to expect."""
        setup = self.setup
        if (size := self._bytes(grouping or self._expected())) > MOST_STATE_BYTES:
            raise InputError(
                f"Populations of {setup.settings.population:,} solutions with "
                f"{setup.problem.n_variables:,} variables take {size / 2**30:.1f} GB on a rank, "
                f"and the limit is {MOST_STATE_BYTES >> 30} GB. "
                f"{self._remedy() or 'Use fewer variables'}."
            )
        if (least := self._cost(grouping or self._with_groups(1))) > setup.budget:
            cost = f"{least:,} or more" if self._has_islands and not grouping else f"{least:,}"
            remedy = self._remedy()
            raise InputError(
                f"{setup.budget:,} evaluations are too few: the start and one generation take "
                f"{cost}. {f'{remedy}, or raise' if remedy else 'Raise'} the evaluations."
            )

    @property
    def _has_islands(self) -> bool:
        return issubclass(self.setup.algorithm, Coevolution)

    def _remedy(self) -> str:
        """Name the fewest changes with which the run fits both limits."""
        settings, anneals = self.setup.settings, bool(self.setup.problem.walkers)
        keys: dict[str, Any] = {"width": 0} if anneals else {}
        if anneals or (self._has_islands and settings.grouping != "none"):
            keys["grouping"] = "none"

        def shrunk(size: int) -> dict[str, Any]:
            brood = {"offspring": size} if self.setup.given.get("offspring", 0) > size else {}
            return keys | {"population": size} | brood

        if not self._fits(keys):
            sizes = [size for size in _POPULATIONS if size < settings.population]
            if not (fitting := bisect_right(sizes, False, key=lambda n: not self._fits(shrunk(n)))):
                return ""
            keys = shrunk(sizes[fitting - 1])
        lines = (f"algorithm.{key} = {json.dumps(value)}" for key, value in keys.items())
        return f"Set {' and '.join(lines)}" if keys else ""

    def _fits(self, keys: dict[str, Any]) -> bool:
        setup, own = self.setup, getattr(self.setup.settings, "algorithm", None)
        run = setup.run.model_copy(update={"algorithm": own.code}) if own else setup.run
        other = replace(
            self, setup=resolve(setup.problem.replace(walkers=None), run, setup.given | keys)
        )
        spare = int(_SPARE_SHARE * setup.budget) if getattr(other.setup.settings, "width", 0) else 0
        expected = Limits._expected(other)
        return (
            Limits._bytes(other, expected) <= MOST_STATE_BYTES
            and spare + Limits._cost(other, expected) <= setup.budget
        )

    def _expected(self) -> Grouping:
        settings = self.setup.settings
        if not self._has_islands or "group_size" in settings.idle_for_grouping():
            return self._with_groups(1)
        return self._with_groups(-(-self.setup.problem.n_variables // settings.group_size))

    def _with_groups(self, number: int) -> Grouping:
        """Return a grouping of which only the counts are right."""
        return Grouping(np.full((self.setup.problem.n_objectives + 1, 1), number - 1), "")

    def _bytes(self, grouping: Grouping) -> int:
        """Count the solutions, and the bit for each pair that survival by dominance holds."""
        problem, settings, islands, archives = self.setup.problem, self.setup.settings, 1, 1
        if self._has_islands:
            listed = settings.islands(grouping.n_islands)
            archives = sum(island.population == problem.n_objectives for island in listed)
            ranks = self.ranks if self.setup.algorithm is Dpccmolsia else 1
            islands, archives = (-(-number // ranks) for number in (len(listed), archives))
        return int(
            settings.population
            * (islands * problem.lower.nbytes + archives * settings.population / 2)
        )

    def _cost(self, grouping: Grouping) -> int:
        """Return what is spent by the end of the first generation."""
        problem, settings = self.setup.problem, self.setup.settings
        algorithm = self.setup.algorithm(problem, settings, ALONE, grouping, self.n_starts)
        return self.earlier + cost_before(problem, grouping) + algorithm.cost_after(1)
