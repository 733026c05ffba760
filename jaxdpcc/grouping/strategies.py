"""Ways to divide the variables into groups, all of which yield a `Grouping`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import set_at
from jaxdpcc.core.errors import InputError
from jaxdpcc.grouping import interactions
from jaxdpcc.grouping.probes import Prober
from jaxdpcc.grouping.properties import FEW_SWEEP_POINTS, SWEEP_POINTS, classify_variables
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.problems.interface import BaseProblem

# These give only the number of groups here; the run draws their members from its seed or state.
DRAWN_IN_RUN = ("random", "dynamic", "delta")


class GroupingSettings(Protocol):
    """The keys of `[algorithm]` that grouping reads."""

    @property
    def grouping(self) -> str: ...

    group_size: int
    group_limit: int | None
    pack_groups: bool
    regroup_every: int
    population: int
    memory_mb: int


@dataclass(frozen=True)
class Grouping:
    """`labels[p, v]` is the group of variable v in population p; the archive comes last."""

    labels: np.ndarray
    method: str
    evaluations: int = 0
    classes: tuple[str, ...] = ()
    fewest_islands: int = 0  # of a population; if it has fewer groups, they repeat

    @property
    def counts(self) -> list[int]:
        return [int(row.max()) + 1 for row in self.labels]

    @property
    def groups(self) -> list[list[list[int]]]:
        """For each population, the variables of each group."""
        return [
            [np.flatnonzero(row == g).tolist() for g in range(row.max() + 1)] for row in self.labels
        ]


def group_variables(
    problem: BaseProblem,
    settings: GroupingSettings,
    budget: int,
    comm: Communicator,
    thrifty: bool = False,
) -> Grouping:
    """A `thrifty` analysis has shorter sweeps, and less of the budget for interactions."""
    if settings.grouping == "analysis":
        return _by_analysis(Prober(problem, comm, settings.memory_mb), settings, budget, thrifty)
    return _same_for_all(problem, _SIMPLE[settings.grouping](problem, settings), settings.grouping)


def split_by_key(keys: Array, n_groups: int) -> Array:
    """Labels that put the lowest keys in group 0 and so on, in groups of equal size."""
    size = keys.shape[-1]
    labels = jnp.asarray(np.arange(size) * n_groups // size, jnp.int32)
    return set_at(labels, jnp.argsort(keys, stable=True), labels)


def _same_for_all(problem: BaseProblem, labels: np.ndarray, method: str) -> Grouping:
    return Grouping(np.tile(labels, (problem.n_objectives + 1, 1)), method)


def _even(units: int, n_variables: int, settings: GroupingSettings) -> np.ndarray:
    """Labels for `units` things in as many groups as `group_size` calls for, but at least two."""
    n_groups = min(max(-(-n_variables // settings.group_size), 2), units)
    return np.arange(units) * n_groups // units


def _consecutive(problem: BaseProblem, settings: GroupingSettings) -> np.ndarray:
    return _even(problem.n_variables, problem.n_variables, settings)


def _whole_blocks(problem: BaseProblem, settings: GroupingSettings) -> np.ndarray:
    if problem.blocks is None:
        raise InputError(
            "grouping = 'blocks' needs a problem that names its blocks of variables, and this "
            "one does not. Choose another grouping, or pass blocks= to the Problem."
        )
    block = np.unique(problem.blocks, return_inverse=True)[1]
    return _even(block.max() + 1, problem.n_variables, settings)[block]


_SIMPLE: dict[str, Callable[[BaseProblem, GroupingSettings], np.ndarray]] = {
    "none": lambda problem, _: np.zeros(problem.n_variables, int),
    "fixed": _consecutive,
    "blocks": _whole_blocks,
    **dict.fromkeys(DRAWN_IN_RUN, _consecutive),
}


def _by_analysis(probe: Prober, settings: GroupingSettings, budget: int, thrifty: bool) -> Grouping:
    problem = probe.problem
    allowance, share = (budget // 20, "twentieth") if thrifty else (budget // 4, "quarter")
    points = FEW_SWEEP_POINTS if thrifty else SWEEP_POINTS
    if points * problem.n_variables > budget // 2:
        method = "fixed, because the analysis would take over half of the budget"
        return _same_for_all(problem, _consecutive(problem, settings), method)
    classes = classify_variables(probe, points)
    convergence = np.flatnonzero(classes == "distance")
    own = np.arange(problem.n_variables)
    method = "analysis"
    if len(convergence) < 2:
        components = np.tile(own, (problem.n_objectives, 1))
    elif interactions.pairwise_evaluations(len(convergence)) <= allowance:
        components = interactions.pairwise_components(probe, convergence)
    else:
        components, finished = interactions.recursive_components(probe, convergence, allowance)
        method = f"recursive analysis, because all pairs would take over a {share} of the budget"
        method += "" if finished else f" (stopped at that {share})"
    archive = interactions.connect(own, np.tile(own, len(components)), components.ravel())
    labels = [_pack(row, classes == "distance", settings) for row in (*components, archive)]
    return Grouping(np.stack(labels), method, probe.evaluations, tuple(classes.tolist()))


def _pack(
    components: np.ndarray, convergence: np.ndarray, settings: GroupingSettings
) -> np.ndarray:
    """Diversity variables form group 0. Components are split if large, and packed first-fit."""
    members = np.flatnonzero(convergence)
    members = members[np.argsort(components[members], kind="stable")]
    groups = np.split(members, np.flatnonzero(np.diff(components[members])) + 1)[: len(members)]
    if settings.pack_groups:
        size = settings.group_size
        limit = settings.group_limit or round(1.2 * size)
        pieces = (np.array_split(g, -(-len(g) // size) if len(g) > limit else 1) for g in groups)
        groups = []
        for piece in (piece for split in pieces for piece in split):
            room = next((k for k, g in enumerate(groups) if len(g) + len(piece) <= size), None)
            if room is None:
                groups.append(piece)
            else:
                groups[room] = np.concatenate([groups[room], piece])
    labels = np.zeros(len(components), int)
    for label, group in enumerate(groups, start=int(not convergence.all())):
        labels[group] = label
    return labels
