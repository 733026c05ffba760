"""What the paper's algorithm and its successor share: an island for each group of variables."""

from typing import Any, ClassVar

import numpy as np

from jaxdpcc.algorithms.algorithm import Algorithm
from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.dpccmolsia.settings import PaperSettings
from jaxdpcc.algorithms.dpccmolsia.survival import Survival
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.evaluation.budget import Budget
from jaxdpcc.evaluation.questions import Asking
from jaxdpcc.grouping.regrouping import Groups, fixed_groups
from jaxdpcc.grouping.strategies import Grouping, group_variables
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel.sharding import IslandShard
from jaxdpcc.problems.interface import BaseProblem


class Coevolution(Algorithm):
    """The islands are dealt to the ranks of `comm`."""

    arrays: ClassVar[tuple[str, ...]] = ("space", "fixed_groups")

    def __init__(
        self,
        problem: BaseProblem,
        settings: PaperSettings,
        comm: Communicator,
        grouping: Grouping,
        n_starts: int,
    ) -> None:
        super().__init__(problem, settings, comm, grouping, n_starts)
        islands = settings.islands(grouping.n_islands, n_starts)
        self._drawn, self._offspring = (
            sum(i.drawn for i in islands),
            sum(i.offspring for i in islands),
        )
        self.shard = IslandShard.of(islands, comm, self.space)
        self.islands = Islands(self.shard, settings.population, problem.n_objectives)
        self.fixed_groups: Any = fixed_groups(grouping, self.shard)

    @classmethod
    def analysed(
        cls, problem: BaseProblem, settings: Any, budget: Budget, known: Grouping | None
    ) -> Asking[Grouping]:
        """Sections 3.1 and 3.2."""
        return known or (yield from group_variables(problem.space, settings, budget.left))

    @property
    def groups(self) -> Groups:
        return Groups(self.space, self.settings, self.islands.shard, self.fixed_groups)

    @property
    def survival(self) -> Survival:
        return Survival(self.islands, self.rule.thin)

    def first_draws(self, stream: Stream) -> tuple[Stream, np.ndarray]:
        return self.islands.first_draws(stream)

    def init(self, stream: Stream, first: Population) -> State:
        population = self.survival.sorted(self.islands.filled(first))
        return State.first(population, self.groups.first_memory(stream, population))

    def cost_after(self, generations: int) -> int:
        return self._drawn + generations * self._offspring
