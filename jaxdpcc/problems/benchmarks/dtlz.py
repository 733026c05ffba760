"""DTLZ1 to 7 (Deb, Thiele, Laumanns and Zitzler)."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.errors import InputError
from jaxdpcc.problems.benchmarks import fronts
from jaxdpcc.problems.problem import Problem

FRONTS: dict[int, Callable[[int], np.ndarray]] = {
    1: lambda objectives: fronts.plane(objectives) / 2,
    **dict.fromkeys((2, 3, 4), fronts.sphere),
    **dict.fromkeys((5, 6), fronts.curve),
    7: fronts.patches,
}


def _objectives(number: int, n_objectives: int, x: Array) -> Array:
    position, distance = x[: n_objectives - 1], x[n_objectives - 1 :]
    if number == 7:
        return fronts.on_patches(position, 2 + 9 * distance.mean())
    centred = distance - 0.5
    if number in (1, 3):
        # 2 sin^2 is 1 - cos without the cancellation, which float32 could not afford.
        g = 100 * (centred**2 + 2 * jnp.sin(10 * jnp.pi * centred) ** 2).sum()
    else:
        g = (distance**0.1 if number == 6 else centred**2).sum()
    if number == 1:
        return (1 + g) / 2 * fronts.on_plane(position)
    if number == 4:
        position = position**100
    if number in (5, 6):
        position = position.at[1:].set((1 + 2 * g * position[1:]) / (2 * (1 + g)))
    return (1 + g) * fronts.on_sphere(position)


def problem(number: int, variables: int | None, objectives: int) -> Problem:
    if variables is None:
        variables = objectives - 1 + {1: 5, 7: 20}.get(number, 10)
    if variables < objectives:
        raise InputError(
            f"dtlz{number} needs at least as many variables as objectives ({objectives})."
        )
    return Problem(partial(_objectives, number, objectives), np.zeros(variables), 1.0)
