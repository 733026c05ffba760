"""The paper's rule: the crowding distance of equations 10 and 11."""

import numpy as np

from jaxdpcc.algorithms.selection import Rule
from jaxdpcc.operators.ranking import crowding_distance
from jaxdpcc.operators.survival import thin_by_crowding


def rule(reference_point: tuple[float, ...] | None = None) -> Rule:
    return Rule(crowding_distance, thin_by_crowding, _final_worth)


def _final_worth(points: np.ndarray) -> np.ndarray:
    distance = np.zeros(len(points))
    for column in points.T:
        order = np.argsort(column, kind="stable")
        if span := np.ptp(column):
            distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / span
            distance[order[[0, -1]]] = np.inf
    return distance
