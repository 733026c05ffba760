"""Section 3.1: does a variable move a solution along the front, towards it, or both?"""

import numpy as np

from jaxdpcc.grouping.probes import Prober

SWEEP_POINTS, FEW_SWEEP_POINTS = 20, 6


def classify_variables(probe: Prober, points: int = SWEEP_POINTS) -> np.ndarray:
    """'position', 'distance' or 'mixed' for each variable, from one sweep of each."""
    n_variables = probe.problem.n_variables
    variables = np.arange(n_variables)
    values = np.tile(np.linspace(0, 1, points), n_variables)
    sweeps = probe(variables, 0.5, values, moved=np.repeat(variables, points))
    return classify_sweeps(sweeps.reshape(n_variables, points, -1), probe.epsilon)


def classify_sweeps(sweeps: np.ndarray, epsilon: float) -> np.ndarray:
    """Classes from [variables, points, objectives]. Non-finite points take no part."""
    sweeps = np.where(np.isfinite(sweeps).all(axis=2, keepdims=True), sweeps, np.nan)
    a, b = sweeps[:, :, None], sweeps[:, None]
    better = (a < b - 2 * epsilon * (np.abs(a) + np.abs(b))).any(axis=3)
    worse = better.transpose(0, 2, 1)
    trades_off = (better & worse).any(axis=(1, 2))
    dominates = (better & ~worse).any(axis=(1, 2))
    return np.where(trades_off, np.where(dominates, "mixed", "position"), "distance")
