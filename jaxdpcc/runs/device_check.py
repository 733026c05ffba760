"""Whether a device computes a generation of each algorithm as the CPU does."""

from itertools import pairwise
from typing import Any

import jax
import numpy as np

from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.algorithms.optimizer import Optimizer, next_state
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core import backend
from jaxdpcc.core.population import Population
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.problems.problem import Problem, unwrapped
from jaxdpcc.runs.fused import seed_key

# Rounding may decide a near tie the other way, so one of these generations may differ.
GENERATIONS = 4
_ALIKE = 1e-4
# The ranges differ, so that a value in another variable's place is seen.
_LOWER = np.arange(-12.0, 12)
_UPPER = _LOWER + 1 + np.arange(24) % 5
_POINTS = _LOWER + np.arange(72).reshape(3, 24) * 0.618 % 1 * (_UPPER - _LOWER)
# The walkers amplify rounding. The annealing ones have a check of their own.
_SETTINGS = Settings(population=120, omega=(1, 6), grouping="none", width=0)


def generation_fault(algorithm: str) -> str:
    """How the device's generations differ from the CPU's; empty if they do not.

    Each starts from the CPU's state. The CPU compiles in its quick way and the device in its full
    one, so there is something to compare where the device is the CPU.
    """
    key, differing = seed_key(1), []
    with backend.on_the_cpu():
        problem = unwrapped(Problem(_distances, _LOWER, _UPPER))
        optimizer = jax.device_get(fit_optimizer(problem, algorithm, _SETTINGS, 10**4, ALONE)[0])
        step = backend.compiled(next_state, quick=True)
        states = [jax.device_get(backend.compiled(Optimizer.init, quick=True)(optimizer, key))]
        for _ in range(GENERATIONS):
            states.append(jax.device_get(step(optimizer, key, states[-1])))
    step = backend.compiled(next_state)
    for before, after in pairwise(states):
        found = jax.device_get(step(optimizer, key, before)).population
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
    """How many solutions of either population have no like on the same island of the other."""
    ours, theirs = (np.asarray(population.variables) for population in (found, expected))
    alike = _is_near(ours[..., :, None, :], theirs[..., None, :, :]).all(axis=-1)
    return int(max(np.sum(~alike.any(axis=-1)), np.sum(~alike.any(axis=-2))))
