"""Solutions that the user gives, as for a first population."""

from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.problems.interface import BaseProblem


def checked_solutions(problem: BaseProblem, rows: Any, noun: str) -> np.ndarray:
    """Return the rows in the problem's precision, if they lie within its bounds."""
    try:
        x = np.atleast_2d(np.asarray(rows, float))
    except (TypeError, ValueError):
        raise InputError(f"Give {noun}s as rows of numbers.") from None
    if x.ndim != 2 or x.shape[1] != problem.n_variables:
        raise InputError(
            f"The shape {x.shape} does not suit {noun}s. Give rows of {problem.n_variables} "
            "variables."
        )
    lower, upper = np.asarray(problem.lower), np.asarray(problem.upper)
    with np.errstate(over="ignore"):
        rounded = x.astype(lower.dtype)  # as the bounds were
        # Stored solutions may lie on bounds that had passed through float32.
        on_bound = (x == lower.astype(np.float32)) | (x == upper.astype(np.float32))
    for row, k in np.argwhere(~((rounded >= lower) & (rounded <= upper) | on_bound))[:1]:
        raise InputError(
            f"Variable {k} of {noun} {row} is {x[row, k]:g}. Keep it within its bounds, "
            f"{lower[k]:g} and {upper[k]:g}."
        )
    return x.clip(lower, upper).astype(lower.dtype)


def checked_starts(problem: BaseProblem, rows: Any, population: int) -> np.ndarray:
    """Of more than a population, return an evenly spaced choice."""
    if not len(x := checked_solutions(problem, rows, "starting solution")):
        raise InputError("The start is empty. Give one or more solutions, or no start.")
    return x[np.linspace(0, len(x) - 1, min(len(x), population)).round().astype(int)]
