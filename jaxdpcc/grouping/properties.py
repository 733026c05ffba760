"""Section 3.1: does a variable move a solution along the front, towards it, or both?"""

import numpy as np

from jaxdpcc.evaluation.questions import Asking
from jaxdpcc.grouping.probes import Prober

SWEEP_POINTS, FEW_SWEEP_POINTS = 20, 6
_FIRST_RUNS = 32


def classify_variables(probe: Prober, points: int = SWEEP_POINTS) -> Asking[np.ndarray]:
    """Class each variable as 'position', 'distance' or 'mixed', from one sweep of each."""
    n_variables = probe.space.n_variables
    variables = np.arange(n_variables)
    values = np.tile(np.linspace(0, 1, points), n_variables)
    sweeps = yield from probe(variables, 0.5, values, moved=np.repeat(variables, points))
    return classify_sweeps(sweeps.reshape(n_variables, points, -1), probe.epsilon)


def classify_by_halving(probe: Prober, most: int, allowance: int) -> Asking[tuple[str, ...]]:
    """Do the same where few variables trade objectives off, in O(log D) sweeps for each of those.
    Whole runs of variables are swept, and those that show a trade-off are halved. There is no
    answer if over `most` do, or if that takes more evaluations than the `allowance`."""
    n_variables, limit = probe.space.n_variables, probe.evaluations + allowance
    classes, nobody = np.full(n_variables, "distance"), np.zeros(n_variables, int)
    edges = np.unique(np.arange(_FIRST_RUNS + 1) * n_variables // _FIRST_RUNS)
    start, stop, values = edges[:-1], edges[1:], np.linspace(0, 1, FEW_SWEEP_POINTS)
    while len(start):
        if probe.evaluations + len(start) * len(values) > limit:
            return ()
        first, last = np.repeat([start, stop], len(values), axis=1)
        sweeps = yield from probe(nobody, 0.5, np.tile(values, len(start)), start=first, stop=last)
        found = classify_sweeps(sweeps.reshape(len(start), len(values), -1), probe.epsilon)
        single = stop - start == 1
        classes[start[single]] = found[single]
        start, stop = (edge[~single & (found != "distance")] for edge in (start, stop))
        if len(start) + np.count_nonzero(classes != "distance") > most:
            return ()
        middle = (start + stop) // 2
        start, stop = np.append(start, middle), np.append(middle, stop)
    return tuple(classes.tolist())


def classify_sweeps(sweeps: np.ndarray, epsilon: float) -> np.ndarray:
    """Return classes from [variables, points, objectives]. Non-finite points take no part."""
    sweeps = np.where(np.isfinite(sweeps).all(axis=2, keepdims=True), sweeps, np.nan)
    a, b = sweeps[:, :, None], sweeps[:, None]
    better = (a < b - 2 * epsilon * (np.abs(a) + np.abs(b))).any(axis=3)
    worse = better.transpose(0, 2, 1)
    trades_off = (better & worse).any(axis=(1, 2))
    dominates = (better & ~worse).any(axis=(1, 2))
    return np.where(trades_off, np.where(dominates, "mixed", "position"), "distance")
