"""CMODE: our reading of Wang, Zhang and Zhang (2016)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxdpcc.algorithms.algorithm import Algorithm, Now
from jaxdpcc.core.arrays import barrier, count, indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ordering import first
from jaxdpcc.operators.ranking import best_front, crowding_distance
from jaxdpcc.operators.variation import binomial_crossover, clip

_SUBPOPULATION = 20
_LEARNING = 0.1  # JADE's c
_RENEWAL = 0.1  # jDE's tau
_WHOLE = 1 << 24


class Cmode(Algorithm):
    """The population holds the archive's NP slots and then the subpopulations. The archive's
    members come first in its slots, and `members` counts them."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.size += _SUBPOPULATION * self.space.n_objectives

    def init(self, stream: Stream, first: Population) -> State:
        slots, dtype = self.settings.population, first.variables.dtype
        kept, members = _archive(first, slots)
        memory = {
            "members": members,
            "means": jnp.full((self.space.n_objectives, 2), 0.5, dtype),
            "controls": jnp.tile(jnp.array([0.5, 0.9], dtype), (slots, 1)),
        }
        return State.first(first.pick(jnp.concatenate([kept, indices(self.size)[slots:]])), memory)

    def ask(self, now: Now, state: State) -> tuple[Array, tuple[State, Array]]:
        slots, rows = self.settings.population, indices(self.size)
        streams, subs = now.stream.child(rows), state.population.pick(rows[slots:])
        bred = [
            _breed_archive(jax.tree.map(lambda a: a[:slots], streams), state),
            _breed_subpopulations(jax.tree.map(lambda a: a[slots:], streams), subs, state),
        ]
        targets, mutants, controls = map(jnp.concatenate, zip(*barrier(bred), strict=True))
        crossed = binomial_crossover(streams, targets, mutants, controls[:, 1])
        if self.space.discrete:
            mates = take(
                state.population.variables, streams.named("mate").below(state.memory["members"])
            )
            crossed = self.space.with_discrete_bred(streams, crossed, targets, mates)
        # Fused into a terrain's lookups of its variables, the breeding takes minutes to compile.
        return barrier(clip(crossed, self.space.lower, self.space.upper)), (state, controls)

    def tell(self, now: Now, held: tuple[State, Array], trials: Population) -> State:
        (state, controls), slots, rows = held, self.settings.population, indices(self.size)
        challengers, subs = trials.pick(rows[slots:]), state.population.pick(rows[slots:])
        new, old = _own_objective(challengers), _own_objective(subs)
        level = challengers.violation == subs.violation
        freer = challengers.violation < subs.violation
        subs = challengers.where(freer | (level & (new <= old)), subs)
        means = _learn(state.memory["means"], controls[slots:], freer | (level & (new < old)))

        candidates = trials.join(state.population.pick(rows[:slots]))
        kept, members = _archive(candidates, slots)
        controls = take(jnp.concatenate([controls, state.memory["controls"]]), kept)
        memory = {"members": members, "means": means, "controls": controls}
        return State(state.generation, candidates.pick(kept).join(subs), memory)


def _own_objective(subs: Population) -> Array:
    row = indices(len(subs.violation))
    return subs.objectives[row, row // _SUBPOPULATION]


def _breed_archive(streams: Stream, state: State) -> tuple[Array, Array, Array]:
    """Breed by DE/rand/1 with jDE's F and CR. A small archive breeds its members several times."""
    size, members = len(streams.high), state.memory["members"]
    variables, target = state.population.variables, indices(size) % members
    u = streams.named("controls").uniform(4)
    fresh = jnp.stack([0.1 + 0.9 * u[:, 0], u[:, 1]], axis=1)
    controls = jnp.where(u[:, 2:] < _RENEWAL, fresh, take(state.memory["controls"], target))
    donors = streams.distinct(jnp.where(members >= 4, members, len(variables)), 3)
    a, b, c = (take(variables, row) for row in donors)
    return take(variables, target), a + controls[:, :1] * (b - c), controls


def _breed_subpopulations(
    streams: Stream, subs: Population, state: State
) -> tuple[Array, Array, Array]:
    """Breed x + F (best - x) + F (r1 - r2) + F (a - x), with JADE's F and CR."""
    row = indices(len(subs.violation))
    which, start = row // _SUBPOPULATION, row - row % _SUBPOPULATION
    keys = (key.reshape(-1, _SUBPOPULATION) for key in (subs.violation, _own_objective(subs)))
    best = start + take(jax.vmap(lambda *keys: first(1, *keys)[0])(*keys), which)
    mean, u = take(state.memory["means"], which), streams.named("controls").uniform(2)
    # The Cauchy distribution's positive part, by inversion instead of rejection.
    lowest = jnp.arctan(-mean[:, 0] / 0.1)
    scale = mean[:, 0] + 0.1 * jnp.tan(lowest + u[:, 0] * (jnp.pi / 2 - lowest))
    controls = jnp.clip(jnp.stack([scale, mean[:, 1] + 0.1 * ndtri(u[:, 1])], axis=1), 0, 1)
    picks = (start + pick for pick in streams.distinct(_SUBPOPULATION - 1, 2))
    r1, r2 = (take(subs.variables, pick + (pick >= row)) for pick in picks)
    guide = take(state.population.variables, streams.named("guide").below(state.memory["members"]))
    x = subs.variables
    pull = (take(x, best) - x) + (r1 - r2) + (guide - x)
    return x, x + controls[:, :1] * pull, controls


def _archive(candidates: Population, size: int) -> tuple[Array, Array]:
    """Fill the slots with the non-dominated, cut by crowding, and count those."""
    front = best_front(candidates.fitness)
    distance = jnp.where(front, crowding_distance(candidates.objectives, front), -1)
    return first(size, -distance), jnp.minimum(count(front), size)


def _learn(means: Array, controls: Array, success: Array) -> Array:
    """As in JADE, move towards the Lehmer mean of successful F and the mean of successful CR."""
    success = success.reshape(len(means), -1)
    scale, rate = (jnp.where(success, column.reshape(success.shape), 0) for column in controls.T)
    ratios = [_total(scale * scale) / _total(scale), _total(rate) / _total(success)]
    target = jnp.stack(ratios, axis=1).astype(means.dtype)
    return jnp.where(jnp.isfinite(target), means + _LEARNING * (target - means), means)


def _total(shares: Array) -> Array:
    """Sum in integers, because XLA orders a sum of floats by how many seeds run together."""
    return count((shares * _WHOLE).astype(jnp.int32)).astype(jnp.float32)
