"""The algorithms, by name."""

from collections.abc import Callable
from typing import NamedTuple

from jaxdpcc.algorithms.algorithm import Algorithm
from jaxdpcc.algorithms.baselines.ccgde3 import ccgde3
from jaxdpcc.algorithms.baselines.clonalg import clonalg
from jaxdpcc.algorithms.baselines.cmode import cmode
from jaxdpcc.algorithms.baselines.nsga3 import nsga3
from jaxdpcc.algorithms.dpccmolsia.generation import dpccmolsia
from jaxdpcc.algorithms.plus.generation import dpccmolsia_plus
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.errors import InputError, suggestion
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel.allocation import Island, list_islands
from jaxdpcc.parallel.communicator import ALONE, Communicator
from jaxdpcc.parallel.sharding import IslandShard, Replica, Shard


class Entry(NamedTuple):
    assemble: Callable[..., Algorithm]
    allocation: str | None = None  # the default of that setting; None without islands
    walks: bool = False  # whether it has walkers

    def islands(
        self, grouping: Grouping, settings: Settings, starts: int = 0
    ) -> tuple[Island, ...]:
        assert self.allocation
        allocation = settings.allocation or self.allocation
        counts = [max(count, grouping.fewest_islands) for count in grouping.counts]
        size, offspring = settings.population, settings.offspring if self.walks else None
        return list_islands(counts, size, settings.omega, allocation, offspring, starts)

    def shard(self, islands: tuple[Island, ...], comm: Communicator) -> tuple[Shard, IslandShard]:
        """What a rank keeps, and the islands in that. With walkers, every rank has them all."""
        held = IslandShard.of(islands, ALONE if self.walks else comm)
        return Replica(comm, held) if self.walks else held, held


ALGORITHMS = {
    "dpccmolsia": Entry(dpccmolsia, "ranks"),
    "dpccmolsia-plus": Entry(dpccmolsia_plus, "evaluations", walks=True),
    "nsga3": Entry(nsga3),
    "cmode": Entry(cmode),
    "ccgde3": Entry(ccgde3),
    "clonalg": Entry(clonalg),
}
DEFAULT_ALGORITHM = "dpccmolsia-plus"


def algorithm_named(name: str) -> Entry:
    if name not in ALGORITHMS:
        raise InputError(f"There is no algorithm '{name}'. {suggestion(str(name), ALGORITHMS)}")
    return ALGORITHMS[name]
