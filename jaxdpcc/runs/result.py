"""What `minimize` returns."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.evaluation.trials import Trials
from jaxdpcc.problems.interface import BaseProblem, signed
from jaxdpcc.problems.variables import Variables

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True)
class Result:
    """The non-dominated solutions of a run, best first in their first objective.

    Attributes:
        variables: a row for each solution. If the bounds are a pytree, so is this, with a leading
            axis in every leaf. Named variables come as a dictionary of arrays.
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
        stopped_by: budget, time, stagnation, callback, or workers if their executor broke; empty
            while the run goes on.
        maximized: the indices of the objectives that were maximised.
        objective_names: those of the problem, or f1, f2 and so on.
        trials: with `trials=True`, a dictionary of columns with a row for each evaluation: the
            variables, the objectives, the violation, any further outputs, and any `error`.
        variable_names: those of the problem's `variables`, if it has any.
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
    objective_names: tuple[str, ...] = ()
    trials: dict[str, Any] | None = None
    variable_names: tuple[str, ...] = ()

    def to_pandas(self, trials: bool = False) -> "DataFrame":
        """A table with a row for each solution, of its variables, objectives and violation.

        Args:
            trials: give all trials instead, if the run has kept them.

        Raises:
            InputError: if pandas is not installed, or no trials were kept.
        """
        try:
            import pandas as pd
        except ImportError:
            raise InputError("to_pandas needs pandas. Install jaxdpcc[pandas].") from None
        if trials and self.trials is None:
            raise InputError("This run has kept no trials. Pass trials=True to minimize.")
        scores = np.column_stack([self.objectives, self.violation])
        columns = (trials and self.trials) or _table(
            self.variables, bool(self.variable_names), self._names, scores
        )
        return pd.DataFrame({k: list(v) if v.ndim > 1 else v for k, v in columns.items()})

    @property
    def _names(self) -> Sequence[str]:
        return self.objective_names or [f"f{m + 1}" for m in range(self.objectives.shape[1])]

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

        if len(names := self._names) == 1:
            figure = charts.progress(self.history, f"best {names[0]} so far")
        else:
            figure = charts.fronts(
                {"front": self.objectives}, names, f"{len(self.objectives)} solutions"
            )
        if path:
            figure.savefig(path, dpi=110)
        return figure


def trials_table(problem: BaseProblem, trials: Trials) -> dict[str, Any]:
    """An output that has the name of another column gets `outputs.` before it."""
    is_named = isinstance(problem.tree, Variables)
    variables = problem.tree.unravelled(trials.points) if problem.tree else trials.points
    table, outputs = _table(variables, is_named, problem.names, trials.values), trials.outputs or []
    for name in dict.fromkeys(name for own in outputs for name in own):
        cells = [own.get(name) for own in outputs]
        are_numbers = all(isinstance(cell, int | float | np.number | None) for cell in cells)
        column = np.array(cells, float if None in cells else None) if are_numbers else None
        table[f"outputs.{name}" if name in table else name] = (
            np.fromiter(cells, object) if column is None else column
        )
    return table


def _table(
    variables: Any, is_named: bool, names: Sequence[str], values: np.ndarray
) -> dict[str, Any]:
    if not is_named:
        leaves = (
            leaf.reshape(len(leaf), math.prod(leaf.shape[1:]))
            for leaf in jax.tree.leaves(variables)
        )
        variables = {f"x{k + 1}": column for k, column in enumerate(np.hstack([*leaves]).T)}
    return variables | dict(zip((*names, "violation"), values.T, strict=True))  # type: ignore[no-any-return]
