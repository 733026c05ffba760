"""Where a walker starts, what it descends, and whether its finds were worth their cost.

A free walker moves all variables, and lowers a smooth maximum of the objectives beyond a point
near its start. An anchored one keeps the variables that set its place along the front, and lowers
the objectives' sum. It cannot flee to an edge of the front, where most variables stop mattering.
A free walker at an end of the front lowers that end's objective alone.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxdpcc.core.arrays import count, in_tiles, indices, mean_of_rows, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ordering import first_highest
from jaxdpcc.operators.variation import uniform_solutions
from jaxdpcc.problems.interface import BaseProblem

# In units of the front's extent: how soft the maximum is, how far its corner lies from the start,
# and by how much a find must beat a member, or lie beyond them all, to pay.
_SOFTNESS, _OFFSET, _DEEPER, _BEYOND = 0.1, 1.0, 0.01, 0.3
# For each objective, so many walkers can spare one for its end of the front in every round.
_ENOUGH_WALKERS = 4
# For each objective, more position variables than this do not stand for a place along the front.
FEW_POSITIONS = 4
# At an end, the other objectives weigh only enough to break ties.
_TIES = 1e-3


class Scalarization(NamedTuple):
    corner: Float[Array, "*walkers objectives"]
    per_unit: Float[Array, "*walkers objectives"]
    summed: Float[Array, "*walkers 1"]  # 1 for a weighted sum, and 0 for a smooth maximum
    penalty: Float[Array, "*walkers 1"]  # for a unit of violation

    def packed(self) -> Array:
        return jnp.concatenate(self, axis=-1)

    @classmethod
    def unpacked(cls, array: Array) -> "Scalarization":
        size = array.shape[-1] // 2 - 1
        return cls(*jnp.split(array, [size, 2 * size, 2 * size + 1], axis=-1))

    def height(self, objectives: Array) -> Array:
        scaled = (objectives - self.corner) * self.per_unit
        smooth = _SOFTNESS * jax.nn.logsumexp(scaled * (1 / _SOFTNESS), axis=-1)
        return jnp.where(self.summed[..., 0] > 0, scaled.sum(axis=-1), smooth)

    def change(self, old: Fitness, new: Fitness) -> Array:
        """Negative if `new` is better: by its violation, or else by its height. Differences are
        taken first, so that a large objective does not round a small one away."""
        total = ((new.objectives - old.objectives) * self.per_unit).sum(axis=-1)
        rise = self.height(new.objectives) - self.height(old.objectives)
        rise = jnp.where(self.summed[..., 0] > 0, total, rise)
        change = jnp.where(new.violation == old.violation, rise, new.violation - old.violation)
        return jnp.where(jnp.isnan(change), jnp.inf, change)


def energy(scalarization: Array, fitness: Fitness) -> Array:
    own = Scalarization.unpacked(scalarization)
    return own.height(fitness.objectives) + own.penalty[..., 0] * fitness.violation


class Start(NamedTuple):
    solutions: Population  # an unscored one has an infinite violation
    scalarization: Scalarization
    movable: Bool[Array, "walkers variables"]
    fresh: Bool[Array, " walkers"]  # whether it starts at a new place along the front


def extent(members: Population) -> Float[Array, " objectives"]:
    """The mean distance from the best, or a little of the values' size if the front is a point."""
    sound = jnp.isfinite(members.objectives)
    best = members.objectives.min(axis=0)
    mean = mean_of_rows(jnp.where(sound, members.objectives - best[None], 0))
    size = jnp.maximum(mean, 1e-4 * jnp.abs(jnp.where(jnp.isfinite(best), best, 0)))
    return jnp.where(size > 1e-30, size, 1)


def start(
    problem: BaseProblem,
    stream: Stream,
    members: Population,
    positions: Array,
    walkers: int,
    first: Array,
    roams: Array | bool = True,
) -> Start:
    """Clones of random members. Where a few variables are `positions` along the front and the
    rest are not, most walkers are anchored, and in the `first` round all. If they may
    roam, most of those start at new positions.

    That round also sends one to the best member for each objective. Until these ends have
    converged, members with one fine value and other absurd ones crowd out the good ones."""
    streams = stream.child_behind_barrier(indices(walkers))
    spare = first | (walkers >= _ENOUGH_WALKERS * problem.n_objectives)
    at_end = spare & (indices(walkers) < problem.n_objectives)
    ends = take(first_highest(-members.objectives, 0), indices(walkers))
    anyone = streams.named("member").below(len(members.violation))
    clones = members.pick(jnp.where(at_end, ends, anyone))
    u, unit = streams.named("kind").uniform(2), extent(members)
    most = FEW_POSITIONS * problem.n_objectives
    few = positions.any() & ~positions.all() & (count(positions) <= most)
    anchored = few & (first | (u[:, 0] < 0.75))
    fresh = roams & anchored & (first | (u[:, 1] < 0.4))
    anywhere = uniform_solutions(streams.child(0), problem.lower, problem.upper)
    x = jnp.where((fresh & ~at_end)[:, None] & positions[None], anywhere, clones.variables)
    offset = (
        _OFFSET * unit[None] * (2 * streams.named("corner").uniform(problem.n_objectives) - 1) ** 3
    )
    best = members.objectives.min(axis=0)[None]
    summed, extreme = (anchored | at_end)[:, None], (at_end & ~anchored)[:, None]
    others = indices(walkers)[:, None] != indices(problem.n_objectives)[None]
    corner = jnp.where(summed, best, clones.objectives + offset)
    scalarization = Scalarization(
        jnp.where(jnp.isfinite(corner), corner, 0),
        jnp.where(extreme & others, _TIES, 1) / unit[None],
        summed.astype(x.dtype),
        jnp.ones_like(x[:, :1]),
    )
    solutions = Population(x, clones.objectives, jnp.where(fresh, jnp.inf, clones.violation))
    return Start(solutions, scalarization, ~(anchored[:, None] & positions[None]), fresh)


def pays(finds: Population, members: Population) -> Array:
    """Whether any find clearly dominates a member, or lies well beyond them all."""
    unit = extent(members)

    def is_deeper(found: Array) -> Array:
        gains = [
            (theirs[None] - ours[:, None]) / size
            for ours, theirs, size in zip(found.T, members.objectives.T, unit, strict=True)
        ]
        least, most = reduce(jnp.minimum, gains), reduce(jnp.maximum, gains)
        return ((least >= 0) & (most > _DEEPER)).any(axis=1) | (most.min(axis=1) > _BEYOND)

    deeper = in_tiles(is_deeper, len(members.violation), finds.objectives)
    best = members.violation.min()
    return count((finds.violation < 0.9 * best) | ((finds.violation == best) & deeper)) > 0


def better(scalarization: Scalarization, old: Population, new: Population) -> Population:
    return new.where(scalarization.change(old.fitness, new.fitness) < 0, old)


def of_walkers(scalarization: Scalarization, walker: Array) -> Scalarization:
    return Scalarization(*(take(array, walker) for array in scalarization))
