"""A generation of Adam, within the bounds and under a penalty that adapts to the constraints."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.plus.descent import scalarizing
from jaxdpcc.algorithms.plus.descent.scalarizing import Scalarization, Start
from jaxdpcc.algorithms.refinement import EVALUATIONS_PER_GRADIENT
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.population import Population
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.variation import clip, uniform_solutions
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
    stream: Stream,
    walkers: AdamWalkers,
    since: Array,
    length: Array,
) -> tuple[AdamWalkers, Population, Array]:
    """Generation `since` of a round of `length`. Returns the finds too, and whether any walker had
    a gradient. `shared` maps a batched function over the ranks."""
    import optax

    adam = optax.scale_by_adam(b1=0.8, b2=0.95, eps=1e-20)

    def step(walkers: AdamWalkers, number: Array) -> tuple[AdamWalkers, Array]:
        x, best, scalarization, rate, mean, square = walkers
        fitness, slope = shared(
            lambda rows: problem.gradient(scalarizing.energy, *rows), (x, scalarization.packed())
        )
        slope = jnp.where(jnp.isfinite(slope), jnp.clip(slope, -1e15, 1e15), 0)
        best = scalarizing.better(scalarization, best, Population.of(x, fitness))
        update, (_, mean, square) = adam.update(slope, optax.ScaleByAdamState(number, mean, square))
        passed = number.astype(x.dtype) / (length * split.steps).astype(x.dtype)
        x = clip(x - update * rate * (1 - passed) ** 3, problem.lower, problem.upper)
        penalty = scalarization.penalty * jnp.where(
            fitness.violation[:, None] > 0, 1.3, 0.9
        ).astype(x.dtype)
        scalarization = scalarization._replace(penalty=jnp.clip(penalty, 1e-6, 1e9))
        return AdamWalkers(x, best, scalarization, rate, mean, square), (slope * rate != 0).any()

    walkers, sloped = lax.scan(step, walkers, since * split.steps + indices(split.steps))
    # A gradient's own values may round differently from an evaluation's, so the best are scored.
    row, best = indices(split.finds), walkers.best.variables
    own = take(best, row % split.walkers)
    other = take(best, stream.named("other").below(split.walkers, split.finds))
    along = jnp.where(row < split.walkers, 0, stream.named("along").uniform(split.finds))
    x = clip(own + along[:, None] * (other - own), problem.lower, problem.upper)
    return walkers, Population.of(x, shared(problem.evaluate, x)), sloped.any()


def is_differentiable(problem: BaseProblem) -> bool:
    leaves, structure = jax.tree.flatten(problem)
    return _traces(structure, *(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves))


@functools.lru_cache(64)  # JAX does not remember a trace that failed
def _traces(structure: Any, *leaves: Any) -> bool:
    try:
        jax.eval_shape(_trial.__wrapped__, jax.tree.unflatten(structure, leaves))  # type: ignore[attr-defined]
    except Exception:  # each construct without a derivative has an error of its own
        return False
    return True


def has_slope(problem: BaseProblem) -> bool:
    """Whether the gradient is finite and not zero anywhere in a few random solutions."""
    slope = np.asarray(_trial(problem))
    return bool((np.isfinite(slope) & (slope != 0)).any())


@compiled
def _trial(problem: BaseProblem) -> Array:
    streams = Stream.from_key(jnp.zeros(2, jnp.uint32)).child(indices(_TRIALS))
    x, weights = uniform_solutions(streams, problem.lower, problem.upper), streams.named("weights")
    one = jnp.ones_like(x[:, :1])
    scalarization = Scalarization(0 * (w := weights.uniform(problem.n_objectives)), w, one, one)
    return problem.gradient(scalarizing.energy, x, scalarization.packed())[1]
