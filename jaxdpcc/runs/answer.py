"""The final gather's choice among all solutions, on the host."""

from collections.abc import Callable

import moocore
import numpy as np

# With many objectives, nearly all members of all islands are non-dominated.
_CROWD = 1000
# Of a large answer, one in so many may go at once, since few of those are neighbours.
_SPARSE = 200


def choose(
    objectives: np.ndarray,
    violation: np.ndarray,
    size: int,
    worth: Callable[[np.ndarray], np.ndarray],
    shortlist: Callable[[np.ndarray], tuple[np.ndarray, int | None]] | None = None,
) -> np.ndarray:
    """Return the indices of at most `size` distinct non-dominated solutions of least violation,
    sorted by their objectives. The one of least `worth` is dropped until they fit."""
    candidates = np.flatnonzero(np.isfinite(violation) & (violation == violation.min()))
    if not len(candidates):
        return candidates
    candidates = candidates[_undominated(objectives[candidates])]
    points, index = np.unique(objectives[candidates].astype(float), axis=0, return_index=True)
    kept, pinned = shortlist(points) if shortlist else (np.arange(len(points)), None)
    while len(kept) > size:
        # From a great many, several go at once: recomputing after each would take minutes.
        parts = 2 if points.shape[1] > 3 and len(kept) > _CROWD else 16
        leaving = max((len(kept) - 2 * size) // parts, min(size // _SPARSE, len(kept) - size), 1)
        order = np.argsort(worth(points[kept]), kind="stable")
        kept = np.delete(kept, order[kept[order] != pinned][:leaving])
    return candidates[index[kept]]


def _undominated(points: np.ndarray) -> np.ndarray:
    if points.shape[1] == 1:
        return points[:, 0] == points.min()
    return moocore.is_nondominated(points, keep_weakly=True)
