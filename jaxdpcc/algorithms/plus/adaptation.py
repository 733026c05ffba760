"""Shares of the variation operators that follow their recent success, island by island.

The tallies are integers, so they are the same in whatever order offspring are counted.
"""

import jax.numpy as jnp
from jax import Array

from jaxdpcc.core.arrays import add_at, count, indices, take
from jaxdpcc.operators.draws import Stream

TALLIES = ("trials", "successes")
_ONE = 1 << 10
# A tally loses a 32nd of itself in each generation.
_FORGETTING = 5
# This share of the offspring is divided evenly, so that an idle operator can come back.
_EVEN_SHARE = 0.2


def start(n_islands: int, n_operators: int) -> dict[str, Array]:
    nothing = jnp.zeros((n_islands, n_operators), jnp.int32)
    return dict.fromkeys(TALLIES, nothing)


def shares(memory: dict[str, Array]) -> Array:
    """Return [islands, operators] integer weights, in proportion to the success rates."""
    rate = (memory["successes"] + 1).astype(jnp.float32) / (memory["trials"] + _ONE).astype(
        jnp.float32
    )
    best = rate.max(axis=1, keepdims=True)
    # On a GPU, x / x may fall just short of 1. One part less would change all draws of an island.
    weight = jnp.where(rate == best, _ONE, (rate / best * _ONE).astype(jnp.int32))
    floor = count(weight)[:, None] // round(weight.shape[1] * (1 - _EVEN_SHARE) / _EVEN_SHARE)
    return weight + floor + 1


def choose(streams: Stream, slot: Array, memory: dict[str, Array], priors: Array) -> Array:
    """Draw an operator for each offspring, whose island is `slot`."""
    weight = shares(memory) * priors[None]
    order = indices(weight.shape[1])
    ends = take(count(jnp.where((order[None] <= order[:, None])[None], weight[:, None], 0)), slot)
    return count(ends <= streams.named("operator").below(ends[:, -1])[:, None])


def learn(
    memory: dict[str, Array], slot: Array, operator: Array, success: Array
) -> dict[str, Array]:
    def tally(name: str, amount: Array | int) -> Array:
        old = memory[name]
        faded = (old - (old >> _FORGETTING)).ravel()
        return add_at(faded, slot * old.shape[1] + operator, amount).reshape(old.shape)

    return {
        "trials": tally("trials", _ONE),
        "successes": tally("successes", jnp.where(success, _ONE, 0).astype(jnp.int32)),
    }
