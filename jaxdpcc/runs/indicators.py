"""The quality of a front, from moocore."""

import warnings
from collections.abc import Sequence

import moocore
import numpy as np

# The exact algorithm's time grows exponentially with the objectives.
_MOST_EXACT_OBJECTIVES = 6


def hypervolume(points: np.ndarray, reference: Sequence[float], warn: bool = True) -> float:
    points = np.asarray(points, float).reshape(-1, len(reference))
    inside = points[(points < np.asarray(reference)).all(axis=1)]
    if not len(inside):
        if warn and len(points):
            warnings.warn(
                f"No solution is better than the reference point {tuple(reference)} in every "
                "objective, so the hypervolume is 0. Run for longer, or set a reference_point "
                "further out.",
                stacklevel=2,
            )
        return 0.0
    if len(reference) > _MOST_EXACT_OBJECTIVES:
        return float(moocore.hv_approx(inside, ref=reference))
    return float(moocore.hypervolume(inside, ref=reference))


def distances(points: np.ndarray, true_front: np.ndarray | None) -> dict[str, float]:
    """IGD and IGD+, where the true front is known."""
    if true_front is None or not len(points):
        return {}
    points = np.asarray(points, float)
    return {
        "igd": float(moocore.igd(points, ref=true_front)),
        "igd_plus": float(moocore.igd_plus(points, ref=true_front)),
    }
