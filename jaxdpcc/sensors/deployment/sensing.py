"""How well one sensor detects one visible cell.

exp, tan, pow and atan2 would take most of an evaluation's time, so each is replaced by a
polynomial that is fitted to the exact function when this module is imported.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

# Below this argument the S-curve g is under 3e-7 and is taken as 0.
_S_CURVE_START = 0.42
# Detection ends at this multiple of the range and of the half angles, not quite at 2.
REACH = 2 - _S_CURVE_START / 2
VERTICAL_PER_HORIZONTAL = 4 / 3
# Evidence is -log(1 - p/2), so that it adds up over sensors. A cell is covered above this.
COVERED_EVIDENCE = float(-np.log(0.55))


def _fit(function: Callable[[np.ndarray], np.ndarray], degree: int, low: float) -> list[float]:
    fitted = Chebyshev.interpolate(function, degree, domain=[low, 1])
    return [float(c) for c in fitted.convert(kind=Polynomial).coef[::-1]]


def _s_curve(position: np.ndarray) -> np.ndarray:
    """g, with its useful span mapped to [-1, 1], where float32 sums the powers accurately."""
    t = _S_CURVE_START + (position + 1) / 2 * (1 - _S_CURVE_START)
    return 0.5 * np.exp(np.tan(np.pi / 2 * (t**3.6 - 1)))


_S_CURVE = _fit(_s_curve, 13, -1)
_ARCTAN = _fit(lambda square: np.degrees(np.arctan(np.sqrt(square))) / np.sqrt(square), 6, 0)
_EVIDENCE = _fit(lambda p: -np.log1p(-p / 2) / p, 6, 0)


def _horner(coefficients: list[float], x: Array) -> Array:
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value


def membership(u: Array) -> Array:
    """The model's mu: 1 up to about u = 1.2, one half at 1.5 and 0 from `REACH` on."""
    position = 1 - jnp.abs(u - 1.5) * (4 / (1 - _S_CURVE_START))
    tail = jnp.where(position > -1, _horner(_S_CURVE, position), 0)
    return jnp.where(u <= 1.5, 1 - tail, tail)


def angle_deg(opposite: Array, adjacent: Array) -> Array:
    """|atan2(opposite, adjacent)| in degrees."""
    a, b = jnp.abs(opposite), jnp.abs(adjacent)
    steep = a > b
    ratio = jnp.where(steep, b, a) / (jnp.where(steep, a, b) + 1e-20)
    angle = ratio * _horner(_ARCTAN, ratio * ratio)
    angle = jnp.where(steep, 90 - angle, angle)
    return jnp.where(adjacent < 0, 180 - angle, angle)


def signed_angle_deg(opposite: Array, adjacent: Array) -> Array:
    """atan2(opposite, adjacent) in degrees."""
    angle = angle_deg(opposite, adjacent)
    return jnp.where(opposite < 0, -angle, angle)


def evidence(p: Array) -> Array:
    """-log(1 - p/2) for a detection probability p."""
    return p * _horner(_EVIDENCE, p)
