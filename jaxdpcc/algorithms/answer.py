"""The final gather's choice among all solutions, on the host."""

from collections.abc import Callable

import moocore
import numpy as np


def choose(
    objectives: np.ndarray,
    violation: np.ndarray,
    size: int,
    worth: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Indices of at most `size` distinct non-dominated solutions of least violation, sorted by
    their objectives. The one of least `worth` is dropped until they fit."""
    candidates = np.flatnonzero(np.isfinite(violation) & (violation == violation.min()))
    if not len(candidates):
        return candidates
    points, index = np.unique(objectives[candidates].astype(float), axis=0, return_index=True)
    kept = np.flatnonzero(moocore.is_nondominated(points))
    while len(kept) > size:
        # From a great many, several go at once: recomputing after each would take minutes.
        leaving = max((len(kept) - 2 * size) // 16, 1)
        kept = np.delete(kept, np.argsort(worth(points[kept]), kind="stable")[:leaving])
    return candidates[index[kept]]


def crowding(points: np.ndarray) -> np.ndarray:
    distance = np.zeros(len(points))
    for column in points.T:
        order = np.argsort(column, kind="stable")
        if span := np.ptp(column):
            distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / span
            distance[order[[0, -1]]] = np.inf
    return distance


def hypervolume_worth(reference: tuple[float, ...] | None) -> Callable[[np.ndarray], np.ndarray]:
    """The host's form of `operators.hypervolume.contributions`."""

    def worth(points: np.ndarray) -> np.ndarray:
        corner = points.max(axis=0) + 0.1 * np.where(
            np.ptp(points, axis=0), np.ptp(points, axis=0), 1
        )
        if reference is not None and (points < reference).all(axis=1).any():
            corner = np.array(reference)
        if points.shape[1] <= 3:
            return moocore.hv_contributions(points, ref=corner)
        scaled = (points / (corner - points.min(axis=0))).T
        squared = sum(np.maximum(f[None] - f[:, None], 0) ** 2 for f in scaled)
        return np.where(np.eye(len(points), dtype=bool), np.inf, squared).min(axis=1)

    return worth
