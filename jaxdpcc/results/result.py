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
        variables, objectives, violation: a row for each solution, with the function's own signs.
            If the bounds are a pytree, so is `variables`, with a leading axis in every leaf.
        feasible: if False, no solution was, and these are the least infeasible ones.
        hypervolume, reference_point: of the feasible solutions, and its corner.
        evaluations, seconds: what was spent.
        history: `evaluations`, `seconds` and `hypervolume` at about 40 points of the run.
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
        the best values is least wins. A limit is the worst value allowed, or None.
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
