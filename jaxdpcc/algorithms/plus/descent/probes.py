"""A generation of coordinate search. A walker tries many variables side by side: a step up, a step
down, and the vertex of the parabola through those. Then it tries all that helped together."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.plus.descent.scalarizing import Start
from jaxdpcc.core.arrays import count, indices, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.operators.directions import scattered
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ordering import first_highest
from jaxdpcc.operators.scalarization import Scalarization
from jaxdpcc.problems.space import Space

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

    def variables_due(self, n_variables: int, done: Array) -> Array:
        """Return the variables that are tried after so many generations."""
        places = self._first(n_variables, done) + indices(self.variables)
        return take(_order(n_variables), places % n_variables)

    def places(self, n_variables: int, done: Array) -> Array:
        """Return each variable's place among those, or a place beyond them."""
        order = jnp.asarray(np.argsort(_order(n_variables)), jnp.int32)
        return (order - self._first(n_variables, done)) % n_variables

    def _first(self, n_variables: int, done: Array) -> Array:
        return done % n_variables * self.variables % n_variables


class ProbingWalkers(NamedTuple):
    here: Population
    scalarization: Scalarization
    step: Array  # [walkers, variables], and 0 for those that stay
    falls: Array  # [walkers, variables]: each one's part of the last sweep's fall

    @property
    def unfinished(self) -> Array:
        return (self.scalarization.summed[:, 0] > 0) & (count(self.falls) > _STILL_FALLING * _WHOLE)


def begin(space: Space, _stream: Stream, start: Start) -> ProbingWalkers:
    step = (
        jnp.where(start.fresh[:, None], _LONGEST, _LONGEST / 8) * (space.upper - space.lower)[None]
    )
    step = jnp.where(start.movable, step, 0)
    return ProbingWalkers(
        start.solutions, start.scalarization, step, jnp.zeros(step.shape, jnp.int32)
    )


class ProbeTrials(NamedTuple):
    """A row for each walker and each variable that it tries."""

    walker: Array
    variable: Array
    old: Array
    up: Array
    down: Array
    moves: Array


def trials(
    space: Space, split: ProbeSplit, stream: Stream, walkers: ProbingWalkers, done: Array
) -> ProbeTrials:
    """Choose the steps for the stretch of variables that is due after so many generations."""
    variable = split.variables_due(space.n_variables, done)
    old, lower, upper = (
        walkers.here.variables[:, variable],
        take(space.lower, variable),
        take(space.upper, variable),
    )
    step = _varied(stream, walkers.step[:, variable], upper - lower)
    if space.integer is not None:
        step = jnp.where(
            take(space.integer, variable)[None] & (step > 0), jnp.maximum(step, 1), step
        )
    # Beside a bound, both steps go inwards.
    up = jnp.where(old < upper[None], old + step, old - 2 * step)
    down = jnp.where(old > lower[None], old - step, old + 2 * step)
    walker, column = jnp.indices(old.shape, jnp.int32)
    return ProbeTrials(*map(jnp.ravel, (walker, take(variable, column), old, up, down, step > 0)))


def stepped(space: Space, walkers: ProbingWalkers, own: ProbeTrials) -> tuple[Array, Array]:
    """Return the points a step up and then those a step down, and their variables' values."""
    twice = jax.tree.map(lambda array: jnp.tile(array, 2), own)
    return _points(space, walkers, twice, jnp.concatenate([own.up, own.down]))


def vertices(
    space: Space, walkers: ProbingWalkers, own: ProbeTrials, values: Array, fitness: Fitness
) -> tuple[Array, Array, Array]:
    """Return the points at the vertices, each trial's three values, and its first two changes."""
    values, found = (
        values.reshape(2, -1),
        changes(walkers, jnp.tile(own.walker, 2), fitness).reshape(2, -1),
    )
    x, vertex = _points(space, walkers, own, own.old + _vertex(*(values - own.old[None]), *found))
    return x, jnp.column_stack([*values, vertex]), found.T


def changes(walkers: ProbingWalkers, walker: Array, fitness: Fitness) -> Array:
    """Return by how much each row's fitness is worse than its walker's."""
    return walkers.scalarization.pick(walker).change(walkers.here.pick(walker).fitness, fitness)


def together(
    space: Space,
    split: ProbeSplit,
    stream: Stream,
    walkers: ProbingWalkers,
    place: Array,
    tried: ProbeTrials,
    values: Array,
    changes: Array,
) -> tuple[Array, ProbingWalkers]:
    """Return the finds, which join the changes that helped, and the walkers with new steps."""
    shape, variable = (split.walkers, split.variables), tried.variable[: split.variables]
    old, values = tried.old.reshape(shape), values.T.reshape(3, *shape)
    # A walker at a new position has no score yet. Its finds give it one.
    unscored = ~jnp.isfinite(walkers.here.violation)[:, None]
    changes = jnp.where(unscored[None], jnp.inf, changes.T.reshape(3, *shape))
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
    here = take(walkers.here.variables, indices(split.finds) % split.walkers)
    x = _spread(place, _joined(stream, split, old, value, change), here)
    step, span = (
        walkers.step[:, variable],
        take(space.upper, variable) - take(space.lower, variable),
    )
    step = jnp.where(
        tried.moves.reshape(shape) & ~unscored, _resized(step, value - old, level, flat, span), step
    )
    return x, walkers._replace(step=_spread(place, step, walkers.step))


def moved_on(
    split: ProbeSplit, walkers: ProbingWalkers, place: Array, finds: Population
) -> ProbingWalkers:
    """Take each walker to its best find, unless that is worse."""
    (here, scalarization, steps, falls), walker = walkers, indices(split.finds) % split.walkers
    is_own, gain = (
        walker[None] == indices(split.walkers)[:, None],
        -changes(walkers, walker, finds.fitness),
    )
    found = finds.pick(first_highest(jnp.where(is_own, gain[None], -jnp.inf), 1))
    rise = scalarization.change(here.fitness, found.fitness)
    fall = _fall(scalarization, here, found, rise < 0) * (_WHOLE / split.variables)
    fall = jnp.minimum(fall, _WHOLE / len(place)).astype(jnp.int32)
    falls = _spread(place, jnp.broadcast_to(fall[:, None], (split.walkers, split.variables)), falls)
    return ProbingWalkers(found.where(rise <= 0, here), scalarization, steps, falls)


def _points(
    space: Space, walkers: ProbingWalkers, own: ProbeTrials, value: Array
) -> tuple[Array, Array]:
    bounds = (take(bound, own.variable) for bound in (space.lower, space.upper))
    value = jnp.clip(jnp.where(own.moves, value, own.old), *bounds)
    alone = indices(space.n_variables)[None] == own.variable[:, None]
    return jnp.where(alone, value[:, None], take(walkers.here.variables, own.walker)), value


def _spread(place: Array, tried: Array, others: Array) -> Array:
    """Return `others`, with the columns of the variables that were tried replaced."""
    return jnp.where(
        place[None] < tried.shape[1], tried[:, place.clip(max=tried.shape[1] - 1)], others
    )


def _resized(step: Array, moved: Array, level: Array, flat: Array, span: Array) -> Array:
    """A step follows the last move down. It stays if one side was `level`, and doubles if both."""
    shrunk = jnp.maximum(jnp.maximum(jnp.abs(moved) / 2, step / 4), _SHORTEST * span[None])
    grown = jnp.minimum(jnp.where(flat, 2, 1) * step, _LONGEST * span[None])
    return jnp.where(level, grown, shrunk)


def _fall(scalarization: Scalarization, old: Population, new: Population, better: Array) -> Array:
    """Return the largest share by which an objective fell, as `_STILL_FALLING` measures it."""
    above = new.objectives - scalarization.corner
    fall = (old.objectives - new.objectives) / jnp.where(above > 0, above, jnp.abs(new.objectives))
    return jnp.where(better[:, None] & (fall > 0), fall, 0).max(axis=1)


def _order(n_variables: int) -> np.ndarray:
    """Neighbouring variables interact most often, so they are tried in different generations."""
    return np.argsort(scattered(n_variables, 1)[:, 0]).astype(np.int32)


def _varied(stream: Stream, step: Array, span: Array) -> Array:
    u, v = (stream.named(name).uniform(*step.shape) for name in ("size", "any size"))
    any_size = _LONGEST * span[None] * jnp.exp(-4 * u)
    return jnp.where(
        (v < _ANY_SIZE) & (step > 0), jnp.maximum(any_size, step), step * (0.6 + 0.8 * u)
    )


def _vertex(a: Array, b: Array, at_a: Array, at_b: Array) -> Array:
    """Find the lowest point of the parabola through 0 and two offsets, or go past the better."""
    curve = (at_a / a - at_b / b) / (a - b)
    lowest, reach = (a - at_a / a / curve) / 2, 8 * jnp.maximum(jnp.abs(a), jnp.abs(b))
    onward = 2.5 * jnp.where(at_a < at_b, a, b)
    return jnp.where((curve > 0) & jnp.isfinite(lowest), jnp.clip(lowest, -reach, reach), onward)


def _joined(stream: Stream, split: ProbeSplit, old: Array, new: Array, change: Array) -> Array:
    """A walker's first find has all of its changes, and its others a random share. The best
    change is always among them."""
    row = indices(split.finds)
    walker, leads = row % split.walkers, change == change.min(axis=1, keepdims=True)
    share = jnp.where(row < split.walkers, 1, stream.named("share").uniform(split.finds) ** 2)
    taken = stream.named("taken").uniform(split.finds, split.variables) < share[:, None]
    return jnp.where(taken | take(leads, walker), take(new, walker), take(old, walker))
