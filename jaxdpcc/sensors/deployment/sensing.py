"""How well one sensor detects one visible cell. constants.h explains the polynomials."""

import jax.numpy as jnp
from jax import Array

from jaxdpcc.sensors.deployment.constants import (
    ARCTAN_OVER_RATIO,
    EVIDENCE_OVER_CHANCE,
    S_CURVE,
    S_CURVE_STRETCH,
)

VERTICAL_PER_HORIZONTAL = 4 / 3


def _horner(coefficients: list[float], x: Array) -> Array:
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value


def membership(u: Array) -> Array:
    """The model's mu: 1 up to about u = 1.2, one half at 1.5 and 0 from `REACH` on."""
    position = 1 - jnp.abs(u - 1.5) * S_CURVE_STRETCH
    tail = jnp.where(position > -1, _horner(S_CURVE, position), 0)
    return jnp.where(u <= 1.5, 1 - tail, tail)


def angle_deg(opposite: Array, adjacent: Array) -> Array:
    """|atan2(opposite, adjacent)| in degrees."""
    a, b = jnp.abs(opposite), jnp.abs(adjacent)
    steep = a > b
    ratio = jnp.where(steep, b, a) / (jnp.where(steep, a, b) + 1e-20)
    angle = ratio * _horner(ARCTAN_OVER_RATIO, ratio * ratio)
    angle = jnp.where(steep, 90 - angle, angle)
    return jnp.where(adjacent < 0, 180 - angle, angle)


def signed_angle_deg(opposite: Array, adjacent: Array) -> Array:
    """atan2(opposite, adjacent) in degrees."""
    angle = angle_deg(opposite, adjacent)
    return jnp.where(opposite < 0, -angle, angle)


def evidence(p: Array) -> Array:
    """-log(1 - p/2) for a detection probability p."""
    return p * _horner(EVIDENCE_OVER_CHANCE, p)
