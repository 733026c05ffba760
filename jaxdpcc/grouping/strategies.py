"""Ways to divide the variables into groups, all of which yield a `Grouping`."""

from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import set_at
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.parts import Part
from jaxdpcc.evaluation.questions import EVALUATIONS_PER_GRADIENT, Asking
from jaxdpcc.grouping import interactions
from jaxdpcc.grouping.own import OwnGrouping, labels_of
from jaxdpcc.grouping.probes import Prober
from jaxdpcc.grouping.properties import FEW_SWEEP_POINTS, SWEEP_POINTS, classify_variables
from jaxdpcc.grouping.settings import GroupingSettings
from jaxdpcc.problems.space import Space

# A first look at a function's gradient takes so many random solutions.
LOOKS = 4


@dataclass(frozen=True)
class Grouping:
    """`labels[p, v]` is the group of variable v in population p; the archive comes last."""

    labels: np.ndarray
    method: str
    evaluations: int = 0
    classes: tuple[str, ...] = ()
    fewest_islands: int = 0  # of a population; if it has fewer groups, they repeat
    # What a look at the function's gradient has shown. It is empty before any look.
    gradient: Literal["", "none", "flat", "sloped"] = ""
    code: str = ""  # the digest of the user's function after it made these groups, if one did

    @property
    def counts(self) -> list[int]:
        return [int(row.max()) + 1 for row in self.labels]

    @property
    def n_islands(self) -> list[int]:
        return [max(count, self.fewest_islands) for count in self.counts]

    @property
    def gradient_cost(self) -> int:
        """What the look at the gradient has cost, beside the `evaluations`."""
        return LOOKS * EVALUATIONS_PER_GRADIENT if self.gradient in ("flat", "sloped") else 0

    @property
    def groups(self) -> list[list[list[int]]]:
        """For each population, the variables of each group."""
        return [
            [np.flatnonzero(row == g).tolist() for g in range(row.max() + 1)] for row in self.labels
        ]


def group_variables(
    space: Space, settings: GroupingSettings, budget: int, thrifty: bool = False
) -> Asking[Grouping]:
    """A `thrifty` analysis has shorter sweeps, and less of the budget for interactions."""
    match method := settings.grouping:
        case "analysis":
            return (yield from _by_analysis(Prober(space), settings, budget, thrifty))
        case Part():
            groups, evaluations, code = yield OwnGrouping(method.code, budget)
            return Grouping(labels_of(groups, space), method.name, evaluations, code=code)
        case tuple():
            return Grouping(labels_of(method, space), "given")
        case "none":
            return _same_for_all(space, np.zeros(space.n_variables, int), method)
        case "blocks":
            return _same_for_all(space, _whole_blocks(space, settings), method)
    return _same_for_all(space, _consecutive(space, settings), method)


def split_by_key(keys: Array, n_groups: int) -> Array:
    """Return labels that put the lowest keys in group 0 and so on, in groups of equal size."""
    size = keys.shape[-1]
    labels = jnp.asarray(np.arange(size) * n_groups // size, jnp.int32)
    return set_at(labels, jnp.argsort(keys, stable=True), labels)


def _same_for_all(space: Space, labels: np.ndarray, method: str) -> Grouping:
    return Grouping(np.tile(labels, (space.n_objectives + 1, 1)), method)


def _even(units: int, n_variables: int, settings: GroupingSettings) -> np.ndarray:
    """Label `units` things, in as many groups as `group_size` calls for, but at least two."""
    n_groups = min(max(-(-n_variables // settings.group_size), 2), units)
    return np.arange(units) * n_groups // units


def _consecutive(space: Space, settings: GroupingSettings) -> np.ndarray:
    return _even(space.n_variables, space.n_variables, settings)


def _whole_blocks(space: Space, settings: GroupingSettings) -> np.ndarray:
    if space.blocks is None:
        raise InputError(
            "grouping = 'blocks' needs a problem that names its blocks of variables, and this "
            "one does not. Choose another grouping, or pass blocks= to the Problem."
        )
    block = np.unique(space.blocks, return_inverse=True)[1]
    return _even(block.max() + 1, space.n_variables, settings)[block]


def _by_analysis(
    probe: Prober, settings: GroupingSettings, budget: int, thrifty: bool
) -> Asking[Grouping]:
    space = probe.space
    allowance, share = (budget // 20, "twentieth") if thrifty else (budget // 4, "quarter")
    points = FEW_SWEEP_POINTS if thrifty else SWEEP_POINTS
    if points * space.n_variables > budget // 2:
        method = "fixed, because the analysis would take over half of the budget"
        return _same_for_all(space, _consecutive(space, settings), method)
    classes = yield from classify_variables(probe, points)
    convergence = np.flatnonzero(classes == "distance")
    own = np.arange(space.n_variables)
    method = "analysis"
    if len(convergence) < 2:
        components = np.tile(own, (space.n_objectives, 1))
    elif interactions.pairwise_evaluations(len(convergence)) <= allowance:
        components = yield from interactions.pairwise_components(probe, convergence)
    else:
        components, finished = yield from interactions.recursive_components(
            probe, convergence, allowance
        )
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
