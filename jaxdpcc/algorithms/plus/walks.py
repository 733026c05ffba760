"""A walk: annealed steps in which each walker tries several values for one of its blocks.

Every so often the walkers try to swap two blocks instead. That takes three steps of the one
compiled kind. The first block takes the second's values. The second tries the first's, and values
close to them. Then the first is tried again, with its old values among the candidates where the
swap was refused. The first of these steps tries nothing: its scores are thrown away unseen.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdpcc.algorithms.plus.schedule import Aims, Energy
from jaxdpcc.core.arrays import chosen, indices, put, stored, take
from jaxdpcc.core.incremental import PROPOSAL_DRAWS, Incremental
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import Fitness
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ranking import first_highest

_SWAP_EVERY = 8
_OPENS, _SWAPS, _CLOSES = range(3)
# A walker's unit follows its last so many steps.
_UNIT_STEPS = 128
# Objectives are shares, so a larger change in the energy is a penalty.
_PENALTY = 0.5


class Walkers(NamedTuple):
    x: Float[Array, "walkers blocks block"]
    aim: Aims
    # How much a step typically changes the energy. Temperatures are multiples of it, which makes
    # them the same for all problems.
    unit: Float[Array, " walkers"]
    energy: Float[Array, " walkers"]


class Route(NamedTuple):
    """What all walkers do in each step."""

    block: Int[Array, " steps"]
    source: Int[Array, " steps"]  # the block whose values it starts from
    phase: Int[Array, " steps"]


class Log(NamedTuple):
    """Enough to rebuild every candidate of a walk from its start."""

    kept: Float[Array, "walkers steps block"]  # the block's values after the step
    tried: Float[Array, "walkers steps*candidates block"]
    fitness: Fitness  # [walkers, steps*candidates]


class _Swap(NamedTuple):
    values: Float[Array, "walkers block"]  # of the first block, before
    refused: Bool[Array, " walkers"]


def _phases(steps: int, swaps: bool) -> np.ndarray:
    """No swap starts unless there are steps left to end it."""
    number = np.arange(steps, dtype=np.int32)
    phase = number % _SWAP_EVERY
    return np.where((number - phase + _CLOSES < steps) & swaps, phase, _CLOSES + 1)


def scoring_steps(steps: int, swaps: bool) -> int:
    return int((_phases(steps, swaps) != _OPENS).sum())


def route(stream: Stream, n_blocks: int, steps: int, swaps: bool) -> Route:
    phase = _phases(steps, swaps)
    draw = np.arange(steps) - np.where(phase <= _CLOSES, phase, 0)
    first, second = stream.named("route").child(draw).distinct(n_blocks, 2)
    block, source = (jnp.where(phase == k, second, first) for k in (_SWAPS, _OPENS))
    return Route(block, source, jnp.asarray(phase))


def walk(
    scoring: Incremental,
    energy_of: Energy,
    walkers: Walkers,
    streams: Stream,
    heat: Float[Array, "walkers steps"],
    route: Route,
    candidates: int,
) -> tuple[Walkers, Log]:
    x, aim = walkers.x.swapaxes(0, 1), walkers.aim
    streams = streams.stored_child(indices(len(route.block))[:, None])
    draws = [streams.named(f"proposal {k}").uniform(candidates) for k in range(PROPOSAL_DRAWS)]
    plans = scoring.plan(route.block, route.phase == _SWAPS, draws)
    # The Gumbel trick: the best of the noisy energies is a draw from their Boltzmann distribution.
    gumbel = -jnp.log(-jnp.log(streams.named("acceptance").uniform(candidates + 1)))
    noise = (gumbel[..., 1:] - gumbel[..., :1]) * heat.T[..., None]

    def step(carry: Any, given: Any) -> tuple[Any, Log]:
        (x, state, swap, energy, unit), ((block, source, phase), plan, noise) = carry, given
        now = stored(x[block])
        undoing = (phase == _CLOSES) & swap.refused
        start = stored(jnp.where((undoing | (phase == _SWAPS))[:, None], swap.values, x[source]))
        exact = (undoing | (phase < _CLOSES))[:, None, None] & (indices(candidates) == 0)[
            None, :, None
        ]
        tried = stored(
            jnp.where(exact, start[:, None], scoring.propose(state, x, block, start, plan))
        )
        fitness, trial = scoring.score(state, block, tried)
        fitness = stored(fitness)

        energies = stored(energy_of(aim, fitness))
        staying = jnp.where(undoing, -jnp.inf, -energy)[:, None]
        choice = (
            first_highest(jnp.concatenate([staying, noise * unit[:, None] - energies], 1), 1) - 1
        )
        choice = stored(jnp.where(phase == _OPENS, 0, choice))
        kept = stored(jnp.where(choice[:, None] >= 0, chosen(tried, choice), now))

        change = jnp.abs(energies[:, 0] - energy)
        typical = (phase > _CLOSES) & (fitness.violation[:, 0] == 0) & (change < _PENALTY)
        unit += jnp.where(typical, (change - unit) / _UNIT_STEPS, 0)
        energy = jnp.where((choice >= 0) & (phase != _OPENS), chosen(energies, choice), energy)
        swap = _Swap(jnp.where(phase == _OPENS, now, swap.values), choice < 0)
        carry = put(x, kept, block), scoring.settle(trial, choice), swap, energy, unit
        return carry, Log(kept, tried, fitness)

    swap = _Swap(x[0], jnp.zeros(len(aim), bool))
    carry = x, scoring.begin(x), swap, walkers.energy, walkers.unit
    (x, _, _, energy, unit), log = lax.scan(step, carry, (route, plans, noise))
    return Walkers(x.swapaxes(0, 1), aim, unit, energy), _by_walker(log, route)


def _by_walker(log: Log, route: Route) -> Log:
    unseen = (route.phase == _OPENS)[:, None, None]
    fitness = log.fitness._replace(violation=jnp.where(unseen, jnp.inf, log.fitness.violation))

    def merged(array: Array) -> Array:
        return array.swapaxes(0, 1).reshape(array.shape[1], -1, *array.shape[3:])

    return Log(log.kept.swapaxes(0, 1), merged(log.tried), jax.tree.map(merged, fitness))


def rebuilt(start: Array, route: Route, log: Log, walker: Array, entry: Array) -> Population:
    """Some of the candidates in a log, as whole solutions."""
    (_, steps, size), entries = log.kept.shape, log.tried.shape[1]
    step, row = entry // (entries // steps), walker * entries + entry
    changes = route.block[:, None] == indices(start.shape[1])[None]
    last = take(lax.cummax(jnp.where(changes, indices(steps)[:, None], -1)), step)
    x = take(log.kept.reshape(-1, size), walker[:, None] * steps + last)
    x = jnp.where((last < 0)[..., None], take(start, walker), x)
    tried = take(log.tried.reshape(-1, size), row)
    x = jnp.where((last == step[:, None])[..., None], tried[:, None], x)
    fitness = (take(array.reshape(-1, *array.shape[2:]), row) for array in log.fitness)
    return Population(x.reshape(len(walker), -1), *fitness)
