"""The shapes that DTLZ and LSMOP share: as functions of the position, and as about 3,000 points."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.operators.directions import simplex_lattice

_POINTS = 3000


def _products(keep: Array, turn: Array) -> Array:
    leading = jnp.concatenate([jnp.ones(1, keep.dtype), jnp.cumprod(keep)])
    return (leading * jnp.append(turn, 1))[::-1]


def on_plane(position: Array) -> Array:
    return _products(position, 1 - position)


def on_sphere(position: Array) -> Array:
    # sin(pi/2 (1 - x)) is exactly 0 at x = 1, where the cosine rounds to a negative number.
    return _products(jnp.sin((1 - position) * jnp.pi / 2), jnp.sin(position * jnp.pi / 2))


def on_patches(position: Array, height: Array) -> Array:
    waves = (position / height * (1 + jnp.sin(3 * jnp.pi * position))).sum()
    return jnp.append(position, height * (len(position) + 1 - waves))


def plane(objectives: int) -> np.ndarray:
    return simplex_lattice(objectives, _POINTS)


def sphere(objectives: int) -> np.ndarray:
    return plane(objectives) / np.linalg.norm(plane(objectives), axis=1, keepdims=True)


def curve(objectives: int) -> np.ndarray:
    angle = np.linspace(0, np.pi / 2, _POINTS)
    return np.column_stack(
        [np.cos(angle) / np.sqrt(objectives - 1)] * (objectives - 1) + [np.sin(angle)]
    )


def patches(objectives: int) -> np.ndarray:
    """A position is optimal where x (1 + sin 3 pi x) is higher than at any smaller x."""
    x = np.linspace(0, 1, 200_001)
    gain = x * (1 + np.sin(3 * np.pi * x))
    optimal = x[gain >= np.maximum.accumulate(gain)]
    per_axis = round(_POINTS ** (1 / (objectives - 1)))
    if per_axis >= 4:
        axis = optimal[np.linspace(0, len(optimal) - 1, per_axis).astype(int)]
        position = np.stack(np.meshgrid(*[axis] * (objectives - 1)), -1).reshape(-1, objectives - 1)
    else:
        position = np.random.default_rng(0).choice(optimal, (_POINTS, objectives - 1))
    last = 2 * objectives - (position * (1 + np.sin(3 * np.pi * position))).sum(axis=1)
    return np.column_stack([position, last])
