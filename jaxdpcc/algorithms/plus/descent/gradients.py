"""A generation of Adam, within the bounds and under a penalty that adapts to the constraints."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.plus.descent import scalarizing
from jaxdpcc.algorithms.plus.descent.scalarizing import Scalarization, Start
from jaxdpcc.algorithms.refinement import EVALUATIONS_PER_GRADIENT
from jaxdpcc.core.arrays import indices, repeat, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.variation import clip
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.parallel.evaluation import HostCalls
from jaxdpcc.problems.batching import STANDARD
from jaxdpcc.problems.interface import BaseProblem

STEPS_A_ROUND = 200
_TRIALS = 4
TRIAL_EVALUATIONS = _TRIALS * EVALUATIONS_PER_GRADIENT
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


def begin(problem: BaseProblem, stream: Stream, start: Start) -> AdamWalkers:
    x = start.solutions.variables
    share = _LONGEST * jnp.exp(
        stream.named("rate").uniform(len(x)) * float(np.log(_SHORTEST / _LONGEST))
    )
    rate = jnp.where(start.fresh, _LONGEST, share)[:, None] * (problem.upper - problem.lower)[None]
    return AdamWalkers(
        x, start.solutions, start.scalarization, jnp.where(start.movable, rate, 0), 0 * x, 0 * x
    )


def descend(
    problem: BaseProblem,
    split: AdamSplit,
    shared: Callable[..., Any],
    walkers: AdamWalkers,
    since: Array,
    length: Array,
) -> tuple[AdamWalkers, Array]:
    """Generation `since` of a round of `length`, and whether any walker had a gradient. `shared`
    maps a batched function over the ranks, and each takes its walkers through all of the steps."""
    import optax

    adam = optax.scale_by_adam(b1=0.8, b2=0.95, eps=1e-20)

    def step(k: Array, carry: tuple[AdamWalkers, Array]) -> tuple[AdamWalkers, Array]:
        (x, best, scalarization, rate, mean, square), sloped = carry
        number = since * split.steps + k
        fitness, slope = gradient(problem, x, scalarization.packed())
        slope = jnp.where(jnp.isfinite(slope), jnp.clip(slope, -1e15, 1e15), 0)
        best = scalarizing.better(scalarization, best, Population.of(x, fitness))
        update, (_, mean, square) = adam.update(slope, optax.ScaleByAdamState(number, mean, square))
        passed = number.astype(x.dtype) / (length * split.steps).astype(x.dtype)
        x = clip(x - update * rate * (1 - passed) ** 3, problem.lower, problem.upper)
        penalty = scalarization.penalty * jnp.where(
            fitness.violation[:, None] > 0, 1.3, 0.9
        ).astype(x.dtype)
        scalarization = scalarization._replace(penalty=jnp.clip(penalty, 1e-6, 1e9))
        sloped |= (slope * rate != 0).any(axis=1)
        return AdamWalkers(x, best, scalarization, rate, mean, square), sloped

    flat = jnp.zeros(split.walkers, bool)
    walkers, sloped = shared(partial(repeat, split.steps, step), (walkers, flat))
    return walkers, sloped.any()


def finds(
    problem: BaseProblem,
    split: AdamSplit,
    shared: Callable[..., Any],
    stream: Stream,
    walkers: AdamWalkers,
) -> Population:
    """The walkers' best are scored, since a gradient's own values may round differently."""
    row, best = indices(split.finds), walkers.best.variables
    own = take(best, row % split.walkers)
    other = take(best, stream.named("other").below(split.walkers, split.finds))
    along = jnp.where(row < split.walkers, 0, stream.named("along").uniform(split.finds))
    x = clip(own + along[:, None] * (other - own), problem.lower, problem.upper)
    return Population.of(x, shared(problem.evaluate, x))


def gradient(problem: BaseProblem, x: Array, scalarizations: Array) -> tuple[Fitness, Array]:
    return problem.gradient(scalarizing.energy, x, scalarizations)


def has_slope(problem: BaseProblem, comm: Communicator) -> bool | None:
    """Whether the gradient is finite and not zero anywhere in a few random solutions; None if the
    function has no derivative, which costs no evaluation to find."""
    if problem.external:
        return None
    random, dtype = np.random.RandomState(0), problem.lower.dtype
    x = random.uniform(problem.lower, problem.upper, (_TRIALS, problem.n_variables))
    weights, one = random.random((_TRIALS, problem.n_objectives)), np.ones((_TRIALS, 1))
    rows = [x.astype(dtype), np.hstack([0 * weights, weights, one, one]).astype(dtype)]
    try:
        slope = HostCalls(problem, comm).call(gradient, rows)[1]
    except jax.errors.JaxRuntimeError:
        raise
    except Exception:  # each construct without a derivative has an error of its own
        return None
    return bool((np.isfinite(slope) & (slope != 0)).any())
