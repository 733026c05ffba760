"""Known solutions for a first population."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.problems.interface import BaseProblem


def checked_starts(problem: BaseProblem, rows: Any, population: int) -> np.ndarray:
    """Of more than a population, an evenly spaced choice."""
    if problem.tree:
        rows = problem.tree.ravelled(np, rows)
    try:
        x = np.atleast_2d(np.asarray(rows, float))
    except (TypeError, ValueError):
        raise InputError("Give the start as an earlier result, or as rows of numbers.") from None
    if x.ndim != 2 or x.shape[1] != problem.n_variables or not len(x):
        raise InputError(
            f"The start has the shape {x.shape}. Give one or more rows of {problem.n_variables} "
            "variables."
        )
    lower, upper = np.asarray(problem.lower), np.asarray(problem.upper)
    with np.errstate(over="ignore"):
        rounded = x.astype(jnp.result_type(float))  # as the bounds were
    for row, k in np.argwhere(~((rounded >= lower) & (rounded <= upper)))[:1]:
        raise InputError(
            f"Variable {k} of starting solution {row} is {x[row, k]:g}. Keep it within its "
            f"bounds, {lower[k]:g} and {upper[k]:g}."
        )
    x = x.clip(lower, upper).astype(lower.dtype)
    return x[np.linspace(0, len(x) - 1, min(len(x), population)).round().astype(int)]
