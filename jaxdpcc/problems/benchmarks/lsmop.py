"""LSMOP1 to 9 (Cheng, Jin, Olhofer and Sendhoff), and their shifted forms.

The suite has an optimum at the lower corner of its box. The shifted form moves each distance
variable's optimum by an offset of its own, in a box twice as wide, and keeps the fronts.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.errors import InputError
from jaxdpcc.problems.benchmarks import fronts
from jaxdpcc.problems.problem import Problem

FRONTS = {
    k: fronts.plane if k <= 4 else fronts.sphere if k <= 8 else fronts.patches for k in range(1, 10)
}
_SUBCOMPONENTS = 5


def _sphere(x: Array) -> Array:
    return (x**2).sum(axis=1)


def _schwefel(x: Array) -> Array:
    return jnp.abs(x).max(axis=1)


def _rosenbrock(x: Array) -> Array:
    return (100 * (x[:, :-1] ** 2 - x[:, 1:]) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1)


def _rastrigin(x: Array) -> Array:
    return (x**2 - 10 * jnp.cos(2 * jnp.pi * x) + 10).sum(axis=1)


def _griewank(x: Array) -> Array:
    return (
        _sphere(x) / 4000
        - jnp.cos(x / jnp.sqrt(jnp.arange(1.0, x.shape[1] + 1))[None]).prod(axis=1)
        + 1
    )


def _ackley(x: Array) -> Array:
    bowl = 20 - 20 * jnp.exp(-0.2 * jnp.sqrt((x**2).mean(axis=1)))
    return bowl + jnp.e - jnp.exp(jnp.cos(2 * jnp.pi * x).mean(axis=1))


# The landscapes of the odd and of the even objectives' variables.
_LANDSCAPES = {
    1: (_sphere, _sphere),
    2: (_griewank, _schwefel),
    3: (_rastrigin, _rosenbrock),
    4: (_ackley, _griewank),
    5: (_sphere, _sphere),
    6: (_rosenbrock, _schwefel),
    7: (_ackley, _rosenbrock),
    8: (_griewank, _sphere),
    9: (_sphere, _ackley),
}


def _subcomponent_sizes(variables: int, objectives: int) -> list[int]:
    """Each objective's share of the distance variables follows a logistic map."""
    chaos = [3.8 * 0.1 * 0.9]
    while len(chaos) < objectives:
        chaos.append(3.8 * chaos[-1] * (1 - chaos[-1]))
    return [int(c / sum(chaos) * (variables - objectives + 1) / _SUBCOMPONENTS) for c in chaos]


def _objectives(number: int, n_objectives: int, x: Array) -> Array:
    position = x[: n_objectives - 1]
    ratio = np.arange(n_objectives, len(x) + 1) / len(x)
    linkage = 1 + (ratio if number <= 4 else np.cos(ratio * np.pi / 2))
    linked = jnp.asarray(linkage, x.dtype) * x[n_objectives - 1 :] - 10 * x[0]
    terms, start = [], 0
    for m, size in enumerate(_subcomponent_sizes(len(x), n_objectives)):
        part = linked[start : start + size * _SUBCOMPONENTS].reshape(_SUBCOMPONENTS, size)
        terms.append(_LANDSCAPES[number][m % 2](part).sum() / part.size)
        start += part.size
    g = jnp.stack(terms)
    if number <= 4:
        return (1 + g) * fronts.on_plane(position)
    if number <= 8:
        return (1 + g + jnp.append(g[1:], 0)) * fronts.on_sphere(position)
    return fronts.on_patches(position, 2 + g.sum())


def _shifted(number: int, n_objectives: int, x: Array) -> Array:
    offset = 10 * (0.6180339887 * np.arange(len(x)) % 1)
    offset[: n_objectives - 1] = 0
    return _objectives(number, n_objectives, x - offset.astype(x.dtype))


def true_groups(number: int, variables: int, objectives: int) -> np.ndarray:
    """[objectives, variables] labels, equal for distance variables that interact in an objective,
    directly or through others. Sphere and Rastrigin terms are separable."""
    labels = np.tile(np.arange(variables), (objectives, 1))
    start = objectives - 1
    for m, size in enumerate(_subcomponent_sizes(variables, objectives)):
        part = np.arange(start, start := start + size * _SUBCOMPONENTS)
        felt_by = [m] if number <= 4 else [m, max(m - 1, 0)] if number <= 8 else [objectives - 1]
        if _LANDSCAPES[number][m % 2] not in (_sphere, _rastrigin):
            labels[np.array(felt_by)[:, None], part] = np.repeat(part[::size], size)
    return labels


def problem(number: int, variables: int | None, objectives: int, shifted: bool = False) -> Problem:
    variables = 100 * objectives if variables is None else variables
    if min(_subcomponent_sizes(variables, objectives)) < 1:
        raise InputError(
            f"{variables} variables are too few for lsmop{number} with {objectives} objectives. "
            f"Give more; {100 * objectives} is usual."
        )
    upper = np.where(np.arange(variables) < objectives - 1, 1.0, 20.0 if shifted else 10.0)
    return Problem(partial(_shifted if shifted else _objectives, number, objectives), 0.0, upper)
