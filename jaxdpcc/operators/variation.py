"""Crossover and mutation, for a batch of solutions with a stream for each."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core.arrays import count, indices, set_at, take
from jaxdpcc.operators.draws import Stream, to_uniform


def _power(base: Array, exponent: float) -> Array:
    """For a positive base. `pow` is a scalar library call on a CPU, while these vectorise."""
    if float(exponent).is_integer() and 1 <= exponent <= 128:
        return lax.integer_pow(base, int(exponent))
    return jnp.exp(jnp.log(base) * exponent)


def clip(x: Array, lower: Array, upper: Array) -> Array:
    """Bounds for a batch. A variable with equal bounds gets exactly that value, even from NaN."""
    return jnp.where(x > lower[None], jnp.where(x < upper[None], x, upper[None]), lower[None])


def uniform_solutions(streams: Stream, lower: Array, upper: Array) -> Array:
    return clip(lower[None] + streams.uniform(len(lower)) * (upper - lower)[None], lower, upper)


def sbx(bits: Array, a: Array, b: Array, lower: Array, upper: Array, index: float) -> Array:
    """One of the two children of bounded simulated binary crossover, by the lowest of `bits`,
    for each variable. Where the parents coincide, it is their value."""
    u, upward = to_uniform(bits), (bits & 1) == 1
    near = jnp.where(upward == (a > b), a, b)
    gap = jnp.abs(a - b)
    room = jnp.where(upward, upper[None] - near, near - lower[None])
    scaled = u * (2 - _power(gap / (gap + 2 * room), index + 1))
    # The logarithm of the spread factor is log(s) or -log(2 - s), over index + 1.
    logarithm = jnp.log(jnp.where(scaled <= 1, scaled, 2 - scaled))
    spread = jnp.exp(jnp.where(scaled <= 1, logarithm, -logarithm) * (1 / (index + 1)))
    child = near + (spread - 1) * jnp.where(upward, gap, -gap) * 0.5
    return jnp.where(gap > 0, clip(child, lower, upper), a)


def polynomial_step(u: Array, x: Array, lower: Array, upper: Array, index: float) -> Array:
    """Bounded polynomial mutation of every value; all arguments have one shape."""
    span = upper - lower
    downward = u < 0.5
    room = jnp.where(downward, x - lower, upper - x) / span
    tail = 2 * jnp.where(downward, u, 1 - u)
    size = 1 - _power(tail + (1 - tail) * _power(1 - room, index + 1), 1 / (index + 1))
    moved = x + jnp.where(downward, -size, size) * span
    return jnp.where(span > 0, jnp.clip(moved, lower, upper), lower)


def polynomial_mutation(
    streams: Stream, x: Array, lower: Array, upper: Array, index: float, rate: float
) -> Array:
    """Mutate each variable with probability `rate`, by drawing the gaps between the sites."""
    n_variables = x.shape[1]
    if rate <= 0:
        return x
    # More sites than this occur in fewer than one solution in a million.
    most = min(math.ceil(rate * n_variables + 5 * math.sqrt(rate * n_variables) + 3), n_variables)
    per_gap = 1 / math.log1p(-rate) if rate < 1 else 0.0
    gaps = jnp.log(streams.named("mutation sites").uniform(most)) * per_gap
    gaps = jnp.minimum(gaps, n_variables).astype(jnp.int32) + 1
    # The sites ascend, so none occurs twice. Those past the last variable are dropped.
    variable = count(jnp.where(np.tri(most, dtype=bool)[None], gaps[:, None, :], 0)) - 1
    row = indices(len(x))[:, None]
    old = x.at[row, variable].get(mode="clip", wrap_negative_indices=False)
    u = streams.named("mutation steps").uniform(most)
    new = polynomial_step(u, old, take(lower, variable), take(upper, variable), index)
    return set_at(x, (row, variable), new)


def binomial_crossover(streams: Stream, target: Array, mutant: Array, rate: Array | float) -> Array:
    """Differential evolution's crossover; one variable always comes from the mutant."""
    n_variables = target.shape[1]
    forced = indices(n_variables)[None] == streams.named("forced").below(n_variables)[:, None]
    chosen = streams.named("crossover").uniform(n_variables) < jnp.reshape(rate, (-1, 1))
    return jnp.where(forced | chosen, mutant, target)


def whole_steps(old: Array, new: Array, integer: Array | None, lower: Array, upper: Array) -> Array:
    """`new`, with each change to an integer variable large enough to survive the rounding."""
    if integer is None:
        return new
    step = jnp.sign(new - old) * jnp.maximum(jnp.abs(new - old), 1)
    return jnp.where(integer[None] & (new != old), clip(jnp.round(old) + step, lower, upper), new)
