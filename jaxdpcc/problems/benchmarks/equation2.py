"""The paper's example of position, mixed and distance variables."""

import jax.numpy as jnp
from jax import Array

from jaxdpcc.problems.problem import Problem


def objectives(x: Array) -> Array:
    x1, x2, x3, x4, x5 = x
    f1 = x1 + jnp.sin(4 * jnp.pi * x2) + jnp.exp(x3 * (x4 - 0.05)) + x5**2
    f2 = 1 - x1 - jnp.cos(4 * jnp.pi * x2) + x3**2 + x4**3 + x5**2
    return jnp.stack([f1, f2])


def problem() -> Problem:
    return Problem(objectives, [0.0] * 5, 1.0)
