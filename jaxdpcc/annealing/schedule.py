"""What each walker minimises in a generation, and how hot it is."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdpcc.annealing.loop import OBJECTIVES
from jaxdpcc.core.arrays import count, take
from jaxdpcc.core.population import Population
from jaxdpcc.operators.archives import Archive
from jaxdpcc.operators.draws import Stream


class Energies(NamedTuple):
    """A weighted sum of the objectives and the violation. An objective above its ceiling adds 1,
    and `overrun_weight` times the excess."""

    weights: Float[Array, "walkers objectives"]
    ceilings: Float[Array, "walkers objectives"]
    overrun_weight: Float[Array, " walkers"]
    violation_weight: Float[Array, " walkers"]


class Round(NamedTuple):
    """Where a generation stands in its round, which is one anneal from hot to cold."""

    number: Int[Array, ""]
    begins: Bool[Array, ""]
    # At the generation's first step and after its last, in each walker's unit.
    first_temperature: Float[Array, ""]
    last_temperature: Float[Array, ""]


def packed_orders(
    energies: Energies, now: Round, steps: Array, unit: Array, streams: Stream
) -> Int[Array, "walkers words"]:
    """Return each walker's `Order` of loop.py, as a row of words."""
    unused = (0, 0), (0, OBJECTIVES - energies.weights.shape[1])
    cooling = (now.last_temperature / now.first_temperature) ** (1 / steps.astype(jnp.float32))
    numbers = [
        *(jnp.pad(energies.weights, unused), jnp.pad(energies.ceilings, unused)),
        *(energies.overrun_weight, energies.violation_weight),
        *jnp.broadcast_arrays(now.first_temperature, cooling, unit),
    ]
    parts = jnp.column_stack(numbers).astype(jnp.float32), jnp.column_stack(streams)
    return jnp.hstack([lax.bitcast_convert_type(part, jnp.int32) for part in parts])


class Schedule(Protocol):
    """It is a pytree, so that its numbers may change without a new program."""

    @property
    def archive(self) -> Archive: ...

    def round(self, done: Array, horizon: Array, steps: Array) -> Round:
        """After so many generations, of so many in all, with so many steps in each."""

    def assign(
        self, number: Array, held: Population, walkers: int
    ) -> tuple[Energies, Int[Array, " walkers"]]:
        """For a round: each walker's energy, and the cell of the archive that it starts from."""


class Phase(NamedTuple):
    """A share of the run, cut into equal rounds."""

    share: float
    rounds: int
    hot: float
    cold: float
    quench: float = 1  # a further factor, by which a round cools in about its last tenth


def round_among(phases: Sequence[Phase], done: Array, horizon: Array) -> Round:
    """In a short run, rounds of under a generation are skipped."""
    shares, rounds, hot, cold, quench = map(np.array, zip(*phases, strict=True))
    reached = np.cumsum(np.repeat(shares / rounds, rounds))[:-1].astype(np.float32)
    ends = jnp.ceil(reached * horizon.astype(jnp.float32)).astype(jnp.int32)
    number = count(ends <= done)
    start, end = jnp.where(ends <= done, ends, 0).max(), jnp.where(ends > done, ends, horizon).min()
    passed = (done - start + np.arange(2, dtype=np.int32)).astype(jnp.float32)
    passed /= jnp.maximum(end - start, 1).astype(jnp.float32)
    logs = np.log(np.repeat([hot, cold / hot, quench], rounds, axis=1).T).astype(np.float32)
    first, fall, last_fall = take(logs, number)
    return Round(number, done == start, *jnp.exp(first + fall * passed + last_fall * passed**16))
