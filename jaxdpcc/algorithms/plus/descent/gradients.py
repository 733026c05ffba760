"""A generation of Adam, within the bounds and under a penalty that adapts to the constraints."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.plus.descent import scalarizing
from jaxdpcc.algorithms.plus.descent.scalarizing import Start
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.evaluation.questions import EVALUATIONS_PER_GRADIENT, Gradient
from jaxdpcc.grouping.strategies import LOOKS
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.scalarization import Scalarization
from jaxdpcc.operators.variation import clip
from jaxdpcc.problems.batching import STANDARD
from jaxdpcc.problems.space import Space

STEPS_A_ROUND = 200
# The first steps, as shares of the ranges. A clone's lies anywhere between these.
_LONGEST, _SHORTEST = 0.08, 0.002


class AdamSplit(NamedTuple):
    """What a generation's evaluations are spent on."""

    walkers: int
    steps: int
    finds: int  # evaluations: of each walker's best, and the rest of points between two of those

    @classmethod
    def of(cls, evaluations: int, width: int) -> "AdamSplit":
        walkers = max(min(width, evaluations // (1 + 2 * EVALUATIONS_PER_GRADIENT)), 1)
        if walkers > STANDARD:  # whole batches, since padding costs a gradient's time
            walkers -= walkers % STANDARD
        steps = (evaluations - walkers) // (EVALUATIONS_PER_GRADIENT * walkers)
        return cls(walkers, steps, evaluations - EVALUATIONS_PER_GRADIENT * walkers * steps)


class AdamWalkers(NamedTuple):
    x: Array
    best: Population
    scalarization: Scalarization
    rate: Array  # [walkers, variables], and 0 for those that stay
    mean: Array
    square: Array

    @property
    def unfinished(self) -> Array:
        """A round's steps decay to nothing."""
        return jnp.zeros(len(self.x), bool)


def begin(space: Space, stream: Stream, start: Start) -> AdamWalkers:
    x = start.solutions.variables
    share = _LONGEST * jnp.exp(
        stream.named("rate").uniform(len(x)) * float(np.log(_SHORTEST / _LONGEST))
    )
    rate = jnp.where(start.fresh, _LONGEST, share)[:, None] * (space.upper - space.lower)[None]
    return AdamWalkers(
        x, start.solutions, start.scalarization, jnp.where(start.movable, rate, 0), 0 * x, 0 * x
    )


def stepped(
    space: Space, walkers: AdamWalkers, fitness: Fitness, slope: Array, number: Array, steps: Array
) -> tuple[AdamWalkers, Array]:
    """Take step `number` of a round of so many `steps`, and tell which walkers had a slope."""
    import optax

    x, best, scalarization, rate, mean, square = walkers
    slope = jnp.where(jnp.isfinite(slope), jnp.clip(slope, -1e15, 1e15), 0)
    best = scalarizing.better(scalarization, best, Population.of(x, fitness))
    adam = optax.scale_by_adam(b1=0.8, b2=0.95, eps=1e-20)
    update, (_, mean, square) = adam.update(slope, optax.ScaleByAdamState(number, mean, square))
    passed = number.astype(x.dtype) / steps.astype(x.dtype)
    x = clip(x - update * rate * (1 - passed) ** 3, space.lower, space.upper)
    factor = jnp.where(fitness.violation[:, None] > 0, 1.3, 0.9).astype(x.dtype)
    scalarization = scalarization._replace(
        penalty=jnp.clip(scalarization.penalty * factor, 1e-6, 1e9)
    )
    return AdamWalkers(x, best, scalarization, rate, mean, square), (slope * rate != 0).any(axis=1)


def finds(space: Space, split: AdamSplit, stream: Stream, walkers: AdamWalkers) -> Array:
    """The walkers' best are scored, since a gradient's own values may round differently."""
    row, best = indices(split.finds), walkers.best.variables
    own = take(best, row % split.walkers)
    other = take(best, stream.named("other").below(split.walkers, split.finds))
    along = jnp.where(row < split.walkers, 0, stream.named("along").uniform(split.finds))
    return clip(own + along[:, None] * (other - own), space.lower, space.upper)


class FirstLook:
    """The question whether a function has a gradient, and a slope at a few random solutions."""

    def answer_on_host(self, evaluator: Evaluator) -> str:
        problem, random = evaluator.problem, np.random.RandomState(0)
        x = random.uniform(problem.lower, problem.upper, (LOOKS, problem.n_variables))
        weights, one = random.random((LOOKS, problem.n_objectives)), np.ones((LOOKS, 1))
        rows = x, np.hstack([0 * weights, weights, one, one])
        try:
            _, slope = evaluator.answer(Gradient(*(a.astype(problem.lower.dtype) for a in rows)))
        except jax.errors.JaxRuntimeError:
            raise
        except Exception:  # each construct without a derivative has an error of its own
            return "none"
        return "sloped" if (np.isfinite(slope) & (slope != 0)).any() else "flat"
