"""Equations 3 to 6 in whole numbers: which ranks serve which island."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Island(NamedTuple):
    """One variable group of one population. The archive is population M, after the others."""

    population: int
    group: int
    offspring: int
    weight: float
    drawn: int = 0  # the solutions of its first population


@dataclass(frozen=True)
class Allocation:
    """`teams[i]` are the ranks of island i. A rank has whole islands, or a share of just one."""

    islands: tuple[Island, ...]
    teams: tuple[tuple[int, ...], ...]
    ranks: int

    def islands_of(self, rank: int) -> tuple[int, ...]:
        return tuple(i for i, team in enumerate(self.teams) if rank in team)

    @property
    def loads(self) -> list[int]:
        """Evaluations in a generation on each rank (equation 6, rounded up)."""
        loads = [0] * self.ranks
        for island, team in zip(self.islands, self.teams, strict=True):
            for rank in team:
                loads[rank] += -(-island.offspring // len(team))
        return loads

    @property
    def imbalance(self) -> float:
        """The busiest rank's load over an even share: 1 is perfect, 2 halves the speed."""
        return max(self.loads) * self.ranks / sum(island.offspring for island in self.islands)


def list_islands(
    groups: Sequence[int],
    size: int,
    omega: tuple[float, float],
    unit: str,
    most_offspring: int | None = None,
    starts: int = 0,
) -> tuple[Island, ...]:
    """The islands of populations with these numbers of groups, subpopulations first.
    `unit` is what omega shares out: ranks or evaluations. With fewer offspring than `size`, an
    island begins with two broods' worth, and the heavier side with all of the known `starts`."""
    islands, most = [], most_offspring or size
    for population, n_groups in enumerate(groups):
        weight = omega[population == len(groups) - 1]
        if unit == "ranks" or weight > 0:
            offspring = most if unit == "ranks" else max(round(most * weight / max(omega)), 1)
            wanted = max(2 * offspring, starts * (weight == max(omega))) if most < size else size
            own = offspring, weight, min(wanted, size)
            islands += [Island(population, group, *own) for group in range(n_groups)]
    return tuple(islands)


def allocate(islands: tuple[Island, ...], ranks: int) -> Allocation:
    """Share out the ranks in proportion to the islands' weights."""
    weights = np.array([island.weight for island in islands], float)
    if ranks < len(islands):
        return Allocation(islands, tuple((rank,) for rank in _pack(weights, ranks)), ranks)
    sizes = _apportion(weights, ranks)
    teams = (
        tuple(range(end - size, end)) for size, end in zip(sizes, np.cumsum(sizes), strict=True)
    )
    return Allocation(islands, tuple(teams), ranks)


def _pack(weights: np.ndarray, ranks: int) -> list[int]:
    """The heaviest island that is left goes to the rank with the least weight so far."""
    held = [(0.0, 0)] * ranks
    owner = [0] * len(weights)
    for island in np.argsort(-weights, kind="stable"):
        rank = owner[island] = held.index(min(held))
        held[rank] = (held[rank][0] + weights[island], held[rank][1] + 1)
    return owner


def _apportion(weights: np.ndarray, ranks: int) -> np.ndarray:
    """One rank each, then every further one to the island that is furthest below its quota."""
    quotas = weights / weights.sum() * ranks
    sizes = np.ones(len(weights), int)
    for _ in range(ranks - len(weights)):
        sizes[np.argmax(quotas - sizes)] += 1
    return sizes
