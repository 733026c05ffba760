"""The quality of a front, from moocore."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import moocore
import numpy as np

from jaxdpcc.core.errors import one_line
from jaxdpcc.core.messages import RunWarning, warn
from jaxdpcc.operators.hypervolume import corner_beyond

# Outliers lie beyond a gap of so many times the span of all better values.
_FAR = 100
# The exact algorithm's time grows exponentially with the objectives.
_MOST_EXACT_OBJECTIVES = 6
# With that many objectives or more, a larger front gets a quick estimate, good to about 0.1%.
_MOST_INTERIM_POINTS, _INTERIM_SAMPLES = 200, 1 << 15
_LEAST_GAIN = 1e-4


def usual_corner(points: np.ndarray) -> tuple[float, ...]:
    """Return a reference point just beyond these, but for any that a penalty has put far out."""
    limits = []
    for values in np.sort(points, axis=0).T:
        below, gap, above = values[:-1] - values[0], np.diff(values), values[-1] - values[1:]
        # Few points may lie close together by chance, but then the others are not all alike.
        is_telling = (2 * np.arange(1, len(values)) >= len(values)) | (_FAR * above < gap)
        leaps = np.flatnonzero((below > 0) & (gap > _FAR * below) & is_telling)
        limits.append(values[leaps[0]] if len(leaps) else values[-1])
    usual = points[(points <= limits).all(axis=1)]
    return tuple(corner_beyond((usual if len(usual) > 1 else points).T).tolist())


def hypervolume(
    points: np.ndarray, reference: Sequence[float], warns: bool = True, is_interim: bool = False
) -> float:
    """An interim figure is estimated where the exact one would take longer than the search."""
    points = np.asarray(points, float).reshape(-1, len(reference))
    inside = points[(points < np.asarray(reference)).all(axis=1)]
    if not len(inside):
        if warns and len(points):
            warn(
                RunWarning,
                "No solution is better than the reference point in every "
                "objective, so the hypervolume is 0. Run for longer, or set a reference_point "
                "further out.",
            )
        return 0.0
    if len(reference) == 1:
        return float(reference[0] - inside.min())
    measure: Any = (
        moocore.hv_approx if len(reference) > _MOST_EXACT_OBJECTIVES else moocore.hypervolume
    )
    if (
        is_interim
        and len(inside) > _MOST_INTERIM_POINTS
        and len(reference) >= _MOST_EXACT_OBJECTIVES
    ):
        measure = partial(moocore.hv_approx, nsamples=_INTERIM_SAMPLES)
    try:
        return float(measure(inside, ref=reference))
    except Exception as error:  # a missing indicator must not cost the front
        if warns:
            warn(RunWarning, f"There is no hypervolume for this front ({one_line(error)}).")
        return np.nan


def has_moved(then: np.ndarray, now: np.ndarray) -> bool:
    """Whether a front is better than an earlier one. Rows are objectives and the violation."""
    if not (len(then) and len(now)) or now[0, -1] != then[0, -1]:
        return not len(then) or not len(now) or now[0, -1] < then[0, -1]
    then, now = then[:, :-1].astype(float), now[:, :-1].astype(float)
    low, span = now.min(axis=0), np.ptp(now, axis=0)
    span = np.where(span > 0, span, np.where(low, 0.01 * np.abs(low), 1))
    before, after = (hypervolume((f - low) / span, [1.1] * len(low), False) for f in (then, now))
    return not after <= before * (1 + _LEAST_GAIN)


def distances(points: np.ndarray, true_front: np.ndarray | None) -> dict[str, float]:
    """IGD and IGD+, where the true front is known."""
    if true_front is None or not len(points):
        return {}
    points = np.asarray(points, float)
    return {
        "igd": float(moocore.igd(points, ref=true_front)),
        "igd_plus": float(moocore.igd_plus(points, ref=true_front)),
    }
