"""A solution is worth its crowding distance: the gaps between its neighbours on the front."""

from functools import partial

import numpy as np

from jaxdpcc.operators.ranking import crowding_distance
from jaxdpcc.operators.survival import Rule, thin_by_crowding


def rule() -> Rule:
    """As in NSGA-II, both ends of each objective are infinite."""
    return _rule(high_end=np.inf)


def paper_rule() -> Rule:
    """Equations 10 and 11: only the low end of each objective is infinite. The paper leaves the
    high end undefined, and in the authors' program it adds 0."""
    return _rule(high_end=0.0)


def _rule(high_end: float) -> Rule:
    return Rule(
        partial(crowding_distance, high_end=high_end),
        partial(thin_by_crowding, high_end=high_end),
        partial(_final_worth, high_end=high_end),
    )


def _final_worth(points: np.ndarray, high_end: float) -> np.ndarray:
    distance = np.zeros(len(points))
    for column in points.T:
        order = np.argsort(column, kind="stable")
        if span := np.ptp(column):
            distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / span
            distance[order[[0, -1]]] += np.inf, high_end
    return distance
