"""Whether a device computes a generation of each algorithm as the CPU does."""

from itertools import pairwise
from typing import Any

import jax
import numpy as np

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.core.population import Population
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.problems.problem import Problem, unwrapped
from jaxdpcc.runs.optimizer import Optimizer, fitted
from jaxdpcc.runs.settings import RunConfig, resolve

# Rounding may decide a near tie the other way, so one of these generations may differ.
GENERATIONS = 4
_ALIKE = 1e-4
# The ranges differ, so that a value in another variable's place is seen.
_LOWER = np.arange(-12.0, 12)
_UPPER = _LOWER + 1 + np.arange(24) % 5
_POINTS = _LOWER + np.arange(72).reshape(3, 24) * 0.618 % 1 * (_UPPER - _LOWER)
# The walkers amplify rounding. The annealing ones have a check of their own.
_SETTINGS = {"population": 120, "omega": (1, 6), "grouping": "none", "width": 0}


def generation_fault(algorithm: str) -> str:
    """Say how the device's generations differ from the CPU's, or nothing if they do not.

    Each starts from the CPU's state. The CPU compiles in its quick way and the device in its full
    one, so there is something to compare where the device is the CPU.
    """
    key, differing = np.uint32([0, 1]), []  # type: ignore[arg-type]
    with backend.on_the_cpu():
        problem, run = (
            unwrapped(Problem(_distances, _LOWER, _UPPER)),
            RunConfig(algorithm=algorithm, evaluations=10**4),
        )
        optimizer = jax.device_get(
            Evaluator(problem).complete(fitted(resolve(problem, run, _SETTINGS)))[0]
        )
        step = compiled(Optimizer.step, quick=True)
        states = [jax.device_get(compiled(Optimizer.init, quick=True)(optimizer, key))]
        for _ in range(GENERATIONS):
            states.append(jax.device_get(step(optimizer, key, states[-1])[0]))
    step = compiled(Optimizer.step)
    for before, after in pairwise(states):
        found = jax.device_get(step(optimizer, key, before)[0]).population
        x = np.asarray(found.variables)
        if outside := np.sum(~((x >= _LOWER) & (x <= _UPPER))):
            return f"{outside} variables left their bounds"
        if wrong := np.sum(~_is_near(found.objectives, np.array(_distances(x)).T).all(axis=-1)):
            return f"{wrong} solutions have scores that are not their own"
        if strangers := _strangers(found, after.population):
            differing.append(strangers)
    if len(differing) > 1:
        return f"{sum(differing)} solutions in {len(differing)} generations are not the CPU's"
    return ""


def _distances(x: Any) -> list[Any]:
    """The objectives: the taxicab distances from three points. They are sums in a written-out
    order, with no product, so that every device gives a copy of a solution that solution's bits."""
    return [sum(abs(x - point.astype(x.dtype)).T) for point in _POINTS]


def _is_near(a: Any, b: Any) -> Any:
    return np.abs(a - b) <= _ALIKE


def _strangers(found: Population, expected: Population) -> int:
    """Count the solutions of either population that have no like on that island of the other."""
    ours, theirs = (np.asarray(population.variables) for population in (found, expected))
    alike = _is_near(ours[..., :, None, :], theirs[..., None, :, :]).all(axis=-1)
    return int(max(np.sum(~alike.any(axis=-1)), np.sum(~alike.any(axis=-2))))
