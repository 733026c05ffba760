"""Section 3.2: which variables interact in which objective.

Both methods return, for each objective, a label per variable that is equal within a connected
component of the interaction graph.
"""

import numpy as np

from jaxdpcc.evaluation.questions import Asking
from jaxdpcc.grouping.probes import FROZEN, Prober

# Fractions of each range. Neither is central nor the other's mirror image, where symmetric
# functions would hide their interactions.
_BASE, _MOVED = 0.31, 0.83
_PAIRS_AT_ONCE = 1 << 18


def pairwise_evaluations(n_variables: int) -> int:
    return 1 + n_variables + n_variables * (n_variables - 1) // 2


def _interact(
    probe: Prober, base: np.ndarray, a: np.ndarray, b: np.ndarray, both: np.ndarray
) -> np.ndarray:
    """Tell whether moving a has another effect after moving b, by more than rounding explains."""
    with np.errstate(invalid="ignore"):
        size = np.abs(base) + np.abs(a) + np.abs(b) + np.abs(both)
        rounding = probe.epsilon * (1 + np.sqrt(probe.space.n_variables) / 8) * size
        return np.abs((both - b) - (a - base)) > rounding


def connect(labels: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Join the components of each a and b. A label is its component's lowest variable."""
    labels = labels.copy()
    while (apart := labels[a] != labels[b]).any():
        a, b = a[apart], b[apart]
        np.minimum.at(labels, np.maximum(labels[a], labels[b]), np.minimum(labels[a], labels[b]))
        while (labels[labels] != labels).any():
            labels = labels[labels]
    return labels


def pairwise_components(probe: Prober, variables: np.ndarray) -> Asking[np.ndarray]:
    """Test every pair of `variables`, as graph-based differential grouping does."""
    own = np.arange(probe.space.n_variables)
    components = np.tile(own, (probe.space.n_objectives, 1))
    points = yield from probe(own, _BASE, _MOVED, moved=np.append(-1, variables))
    base, single = points[0], points[1:]
    n = len(variables)
    rows = max(_PAIRS_AT_ONCE // n, 1)
    for top in range(0, n - 1, rows):
        i, j = np.nonzero(np.arange(top, min(top + rows, n))[:, None] < np.arange(n))
        i += top
        a, b = variables[i], variables[j]
        both = yield from probe(own, _BASE, _MOVED, moved=a, start=b, stop=b + 1)
        for m, linked in enumerate(_interact(probe, base, single[i], single[j], both).T):
            components[m] = connect(components[m], a[linked], b[linked])
    return components


def recursive_components(
    probe: Prober, variables: np.ndarray, budget: int
) -> Asking[tuple[np.ndarray, bool]]:
    """Recursive differential grouping, for all components at once, in O(n log n) evaluations.

    In a round every component is tested against all the other variables, bisects its way to one
    that it interacts with, and joins it. Also returns whether `budget` allowed it to finish.
    """
    n_variables, n_objectives = probe.space.n_variables, probe.space.n_objectives
    components = np.tile(np.arange(n_variables), (n_objectives, 1))
    limit = probe.evaluations + budget
    (base,) = yield from probe(components[0], _BASE, _MOVED)
    searching = [variables] * n_objectives
    while any(len(seeds) for seeds in searching):
        for m, seeds in enumerate(searching):
            affordable = (limit - probe.evaluations) // (3 + 2 * n_variables.bit_length())
            if len(seeds) and affordable <= 0:
                return components, False
            if len(seeds):
                seeds, waiting = seeds[:affordable], seeds[affordable:]
                a, b = yield from _find_partners(probe, base, m, components[m], variables, seeds)
                components[m] = connect(components[m], a, b)
                searching[m] = np.unique(components[m][np.concatenate([a, waiting])])
    return components, True


def _find_partners(
    probe: Prober,
    base: np.ndarray,
    m: int,
    components: np.ndarray,
    variables: np.ndarray,
    seeds: np.ndarray,
) -> Asking[tuple[np.ndarray, np.ndarray]]:
    """Find the seeds whose components interact with a variable in objective m, and one such."""
    labels = np.full(len(components), FROZEN)
    labels[variables] = components[variables]
    alone = yield from probe(labels, _BASE, _MOVED, moved=seeds)

    def interacts_below(stop: np.ndarray) -> Asking[np.ndarray]:
        others = yield from probe(labels, _BASE, _MOVED, stop=stop, spared=seeds)
        both = yield from probe(labels, _BASE, _MOVED, moved=seeds, stop=stop)
        return _interact(probe, base, alone, others, both)[:, m]

    linked = yield from interacts_below(np.full(len(seeds), len(components)))
    seeds, alone = seeds[linked], alone[linked]
    low, high = np.zeros(len(seeds), int), np.full(len(seeds), len(components))
    while (high - low > 1).any():
        middle = (low + high + 1) // 2
        found = yield from interacts_below(middle)
        low, high = np.where(found, low, middle), np.where(found, middle, high)
    real = (components[low] != seeds) & np.isin(low, variables)
    return seeds[real], low[real]
