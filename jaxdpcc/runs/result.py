"""What `minimize` returns."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.problems.interface import signed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    """The non-dominated solutions of a run, best first in their first objective.

    Attributes:
        variables: a row for each solution. If the bounds are a pytree, so is this, with a leading
            axis in every leaf.
        objectives: a row for each solution, with the function's own signs.
        violation: a number for each solution, which is 0 where it is feasible.
        feasible: if False, no solution was, these are the least infeasible ones, and a warning
            was issued.
        hypervolume: of the feasible solutions.
        reference_point: its corner. Unless the problem has one, each run takes it from its first
            population, so equal fronts get different hypervolumes.
        evaluations: how many were spent.
        seconds: how long the run took.
        history: dictionaries of `evaluations`, `seconds` and `hypervolume` at about 40 points of
            the run, with `best` for one objective.
        groups: for each population, the variables of each group; None without islands.
        gradient_evaluations: the part of `evaluations` that was charged for gradients.
        stopped_by: budget, time, stagnation or callback; empty while the run goes on.
        maximized: the indices of the objectives that were maximised.
    """

    variables: Any
    objectives: np.ndarray
    violation: np.ndarray
    feasible: bool
    hypervolume: float
    reference_point: tuple[float, ...] | None
    evaluations: int
    seconds: float
    history: list[dict[str, float]]
    groups: list[list[list[int]]] | None
    gradient_evaluations: int = 0
    stopped_by: str = "budget"
    maximized: tuple[int, ...] = ()

    def pick(
        self, weights: Sequence[float] | None = None, limits: Sequence[float | None] | None = None
    ) -> int:
        """The row of the best compromise among the solutions within `limits`.

        Each objective is scaled to the front's span. The row whose worst weighted distance from
        the best values is least wins.

        Args:
            weights: how much each objective matters. By default they are equal.
            limits: each objective's worst allowed value, or None. So
                `pick(weights=[1, 0], limits=[None, 10])` is the row with the best first objective,
                among those whose second is 10 or better.

        Raises:
            InputError: if no solution is within the limits.
        """
        total = self.objectives.shape[1]
        for name, given in (("weights", weights), ("limits", limits)):
            if given is not None and len(given) != total:
                raise InputError(f"Give {name} one entry for each of the {total} objectives.")
        weight = np.ones(total) if weights is None else np.array(weights, float)
        if not (np.isfinite(weight).all() and weight.min() >= 0 and weight.any()):
            raise InputError("Give weights of 0 or more, and at least one above 0.")
        values = signed(self.objectives, self.maximized)
        worst = np.array([None] * total if limits is None else limits, values.dtype)
        worst = signed(worst, self.maximized)
        rows = np.flatnonzero(~(values > worst).any(axis=1))
        if not len(rows):
            best = (
                f" The best values are {signed(values.min(axis=0), self.maximized).tolist()}."
                if len(values)
                else ""
            )
            raise InputError(f"No solution is within these limits. Loosen them.{best}")
        span = np.ptp(values, axis=0)
        distance = weight * (values[rows] - values.min(axis=0)) / np.where(span > 0, span, 1)
        return int(rows[np.lexsort((distance.sum(axis=1), distance.max(axis=1)))[0]])

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The front, or for one objective its convergence. It is saved if there is a `path`."""
        from jaxdpcc.reports import charts

        names = [f"f{m + 1}" for m in range(self.objectives.shape[1])]
        if len(names) == 1:
            figure = charts.progress(self.history, "best so far")
        else:
            figure = charts.fronts(
                {"front": self.objectives}, names, f"{len(self.objectives)} solutions"
            )
        if path:
            figure.savefig(path, dpi=110)
        return figure
