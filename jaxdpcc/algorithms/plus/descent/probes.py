"""A generation of coordinate search. A walker tries many variables side by side: a step up, a step
down, and the vertex of the parabola through those. Then it tries all that helped together."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.plus.descent import scalarizing
from jaxdpcc.algorithms.plus.descent.scalarizing import Scalarization, Start
from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.operators.directions import scattered
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ordering import first_highest
from jaxdpcc.problems.interface import BaseProblem

SWEEPS_A_ROUND = 5
# Steps as shares of a variable's range. Now and then one of any size looks for another valley.
_LONGEST, _SHORTEST, _ANY_SIZE = 0.3, 1e-5, 0.25
# A walker that lowers a sum is unfinished while a sweep takes this share off an objective's
# distance from the best value known at its start, or off its size once it has passed that.
_STILL_FALLING = 0.03
# Falls are summed as integers, so that their order does not matter.
_WHOLE = 1 << 24


class ProbeSplit(NamedTuple):
    """What a generation's evaluations are spent on."""

    walkers: int
    variables: int  # that a walker tries in a generation
    finds: int  # evaluations of changes together

    @classmethod
    def of(cls, evaluations: int, fewest: int, n_variables: int) -> "ProbeSplit":
        walkers = max(fewest, -(-evaluations // (3 * n_variables + 2)))
        walkers = max(min(walkers, evaluations // 5), 1)
        variables = min((evaluations // walkers - 2) // 3, n_variables)
        return cls(walkers, variables, evaluations - 3 * walkers * variables)


class ProbingWalkers(NamedTuple):
    here: Population
    scalarization: Scalarization
    step: Array  # [walkers, variables], and 0 for those that stay
    falls: Array  # [walkers, variables]: each one's part of the last sweep's fall

    @property
    def unfinished(self) -> Array:
        return (self.scalarization.summed[:, 0] > 0) & (count(self.falls) > _STILL_FALLING * _WHOLE)


def begin(problem: BaseProblem, _stream: Stream, start: Start) -> ProbingWalkers:
    step = (
        jnp.where(start.fresh[:, None], _LONGEST, _LONGEST / 8)
        * (problem.upper - problem.lower)[None]
    )
    step = jnp.where(start.movable, step, 0)
    return ProbingWalkers(
        start.solutions, start.scalarization, step, jnp.zeros(step.shape, jnp.int32)
    )


def probe(
    problem: BaseProblem,
    split: ProbeSplit,
    shared: Callable[..., Any],
    stream: Stream,
    walkers: ProbingWalkers,
    turn: Array,
) -> tuple[ProbingWalkers, Population]:
    """The `turn`-th stretch of variables. Returns the finds too."""
    (here, scalarization, steps, falls), n_variables = walkers, problem.n_variables
    first, order = turn % n_variables * split.variables % n_variables, _order(n_variables)
    variable = take(order, (first + indices(split.variables)) % n_variables)
    # Of each variable among those tried.
    place = (np.argsort(order).astype(np.int32) - first) % n_variables
    old = here.variables[:, variable]
    lower = take(problem.lower, variable)
    upper = take(problem.upper, variable)
    step = _varied(stream, steps[:, variable], upper - lower)
    if problem.integer is not None:
        step = jnp.where(
            take(problem.integer, variable)[None] & (step > 0), jnp.maximum(step, 1), step
        )
    # Beside a bound, both steps go inwards.
    up = jnp.where(old < upper[None], old + step, old - 2 * step)
    down = jnp.where(old > lower[None], old - step, old + 2 * step)
    # A walker at a new position has no score yet. Its finds give it one.
    unscored = ~jnp.isfinite(here.violation)[:, None]
    pairs = jnp.indices(old.shape, jnp.int32)
    trials = _Trials(pairs[0], take(variable, pairs[1]), old, up, down, step > 0)
    tried = shared(partial(_tried, problem, walkers), jax.tree.map(jnp.ravel, trials))
    values, changes = (part.T.reshape(3, *old.shape) for part in tried)
    changes = jnp.where(unscored[None], jnp.inf, changes)
    change = changes.min(axis=0)
    value = jnp.where(
        changes[0] == change, values[0], jnp.where(changes[1] == change, values[1], values[2])
    )
    # On a plateau, the vertex leads away from the wall, which makes room for other variables.
    level = (changes[0] == 0) | (changes[1] == 0)
    flat = (changes[0] == 0) & (changes[1] == 0)
    value = jnp.where(
        change < 0, value, jnp.where(level & ~flat & (changes[2] == 0), values[2], old)
    )

    def spread(tried: Array, others: Array) -> Array:
        return jnp.where(
            place[None] < tried.shape[1], tried[:, place.clip(max=tried.shape[1] - 1)], others
        )

    walker = indices(split.finds) % split.walkers
    x = spread(_together(stream, split, old, value, change), take(here.variables, walker))
    finds = Population.of(x, shared(problem.evaluate, x))
    gain = -scalarizing.of_walkers(scalarization, walker).change(
        here.pick(walker).fitness, finds.fitness
    )
    best = first_highest(
        jnp.where(walker[None] == indices(split.walkers)[:, None], gain[None], -jnp.inf), 1
    )
    sized = _resized(steps[:, variable], value - old, level, flat, upper - lower)
    steps = spread(jnp.where((step > 0) & ~unscored, sized, steps[:, variable]), steps)
    found = finds.pick(best)
    rise = scalarization.change(here.fitness, found.fitness)
    fall = _fall(scalarization, here, found, rise < 0) * (_WHOLE / split.variables)
    fall = jnp.minimum(fall, _WHOLE / n_variables).astype(jnp.int32)
    falls = spread(jnp.broadcast_to(fall[:, None], old.shape), falls)
    return ProbingWalkers(found.where(rise <= 0, here), scalarization, steps, falls), finds


class _Trials(NamedTuple):
    """A row for each walker and variable."""

    walker: Array
    variable: Array
    old: Array
    up: Array
    down: Array
    moves: Array


def _tried(problem: BaseProblem, walkers: ProbingWalkers, trials: _Trials) -> tuple[Array, Array]:
    """[rows, 3] values and their changes: up, down and at the vertex. A row needs no other's, so
    the ranks send one message for all three."""

    def scored(own: _Trials, value: Array) -> tuple[Array, Array]:
        bounds = (take(bound, own.variable) for bound in (problem.lower, problem.upper))
        value, here = (
            jnp.clip(jnp.where(own.moves, value, own.old), *bounds),
            walkers.here.pick(own.walker),
        )
        alone = indices(problem.n_variables)[None] == own.variable[:, None]
        fitness = problem.evaluate(jnp.where(alone, value[:, None], here.variables))
        return value, scalarizing.of_walkers(walkers.scalarization, own.walker).change(
            here.fitness, fitness
        )

    twice = jax.tree.map(lambda array: jnp.tile(array, 2), trials)
    values, changes = (
        a.reshape(2, -1) for a in scored(twice, jnp.concatenate([trials.up, trials.down]))
    )
    vertex, change = scored(trials, trials.old + _vertex(*(values - trials.old[None]), *changes))
    return jnp.column_stack([*values, vertex]), jnp.column_stack([*changes, change])


def _resized(step: Array, moved: Array, level: Array, flat: Array, span: Array) -> Array:
    """A step follows the last move down. It stays if one side was `level`, and doubles if both."""
    shrunk = jnp.maximum(jnp.maximum(jnp.abs(moved) / 2, step / 4), _SHORTEST * span[None])
    grown = jnp.minimum(jnp.where(flat, 2, 1) * step, _LONGEST * span[None])
    return jnp.where(level, grown, shrunk)


def _fall(scalarization: Scalarization, old: Population, new: Population, better: Array) -> Array:
    """The largest share by which an objective fell, as `_STILL_FALLING` measures it."""
    above = new.objectives - scalarization.corner
    fall = (old.objectives - new.objectives) / jnp.where(above > 0, above, jnp.abs(new.objectives))
    return jnp.where(better[:, None] & (fall > 0), fall, 0).max(axis=1)


def _order(n_variables: int) -> np.ndarray:
    """Neighbouring variables interact most often, so they are tried in different turns."""
    return np.argsort(scattered(n_variables, 1)[:, 0]).astype(np.int32)


def _varied(stream: Stream, step: Array, span: Array) -> Array:
    u, v = (stream.named(name).uniform(*step.shape) for name in ("size", "any size"))
    any_size = _LONGEST * span[None] * jnp.exp(-4 * u)
    return jnp.where(
        (v < _ANY_SIZE) & (step > 0), jnp.maximum(any_size, step), step * (0.6 + 0.8 * u)
    )


def _vertex(a: Array, b: Array, at_a: Array, at_b: Array) -> Array:
    """Of the parabola through 0 and two offsets, or past the better if it has no lowest point."""
    curve = (at_a / a - at_b / b) / (a - b)
    lowest, reach = (a - at_a / a / curve) / 2, 8 * jnp.maximum(jnp.abs(a), jnp.abs(b))
    onward = 2.5 * jnp.where(at_a < at_b, a, b)
    return jnp.where((curve > 0) & jnp.isfinite(lowest), jnp.clip(lowest, -reach, reach), onward)


def _together(stream: Stream, split: ProbeSplit, old: Array, new: Array, change: Array) -> Array:
    """A walker's first find has all of its changes, and its others a random share. The best
    change is always among them."""
    row = indices(split.finds)
    walker, leads = row % split.walkers, change == change.min(axis=1, keepdims=True)
    share = jnp.where(row < split.walkers, 1, stream.named("share").uniform(split.finds) ** 2)
    taken = stream.named("taken").uniform(split.finds, split.variables) < share[:, None]
    return jnp.where(taken | take(leads, walker), take(new, walker), take(old, walker))
