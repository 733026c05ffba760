"""The search on a problem that has a model for the annealing kernel.

A generation is one launch of the kernel. Each walker anneals a solution of its own, and offers the
best that it passed to an archive. When a round begins, it starts again from one of the archive's.
Every so often the islands breed as well: they get some of the archive, and offer theirs to it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxdpcc.algorithms.algorithm import Algorithm, Evolved
from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.plus.weighted_sums import WeightedSums
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import COMMON, Memory, State
from jaxdpcc.kernels.schedule import Schedule
from jaxdpcc.kernels.walking import KernelModel, opened, packed_orders, walk
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel import cores
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.problems.interface import BaseProblem

# A step at first changes the energy by about this much, over the number of blocks.
_FIRST_UNIT = 0.15
_ARCHIVE, _WALKERS = f"{COMMON}archive.", f"{COMMON}walkers."


class AnnealingWalkers(NamedTuple):
    variables: Float[Array, "walkers variables"]
    # How much a step typically changes the energy. Temperatures are multiples of it, which makes
    # them the same for all problems.
    unit: Float[Array, " walkers"]


def counted_in_broods(islands: Islands, settings: Settings, model: KernelModel) -> Settings:
    """The settings for the islands' own algorithm, which counts only the generations that it runs.
    What is due more often than they breed happens each time that they do."""
    interval = _breeding_interval(islands, settings, model)
    broods = {
        name: max(round(generations / interval), 1)
        for name in ("refine_every", "merge_every", "regroup_every")
        if (generations := getattr(settings, name))
    }
    return settings.model_copy(update=broods)


def _breeding_interval(islands: Islands, settings: Settings, model: KernelModel) -> int:
    assert settings.width
    assert settings.walk_steps
    offspring = islands.evaluations_after(1) - islands.evaluations_after(0)
    return sizing.breeding_interval(offspring, settings.width * settings.walk_steps, model.n_blocks)


def with_annealing(
    breeding: Algorithm,
    islands: Islands,
    problem: BaseProblem,
    settings: Settings,
    model: KernelModel,
    comm: Communicator,
) -> Algorithm:
    """`breeding` is the islands' own algorithm, and counts only the generations that it runs."""
    assert settings.width
    assert settings.walk_steps
    assert problem.reference_point
    width, steps = settings.width, settings.walk_steps
    schedule = model.schedule or WeightedSums(problem.reference_point, model.n_blocks)
    interval = _breeding_interval(islands, settings, model)

    def bred(generations: Any) -> Any:
        return (generations + interval - 1) // interval

    def start(stream: Stream, solutions: Population) -> Evolved:
        population, memory = breeding.start(stream, solutions)
        dtype = problem.lower.dtype
        held = schedule.archive.empty(problem.n_variables, problem.n_objectives, dtype)
        unit = jnp.full(width, _FIRST_UNIT / model.n_blocks, jnp.float32)
        walkers = AnnealingWalkers(jnp.zeros((width, problem.n_variables), dtype), unit)
        return population, memory | as_memory(held, walkers)

    def generation(stream: Stream, state: State, horizon: Array) -> Evolved:
        def breed(population: Population, memory: Memory) -> Evolved:
            held, walkers = _restored(memory)
            before = _with_arrivals(stream, islands, population, held)
            own = State(state.generation // interval, before, memory)
            after, memory = breeding.generation(stream, own, bred(horizon))
            # Survival may drop a known solution of the first population, so those are offered too.
            both = jax.vmap(Population.join)(population, after).flat()
            held = schedule.archive.offer(held, both.fitness, partial(take, both.variables))
            return after, memory | as_memory(held, walkers)

        population, memory = lax.cond(
            state.generation % interval == 0, breed, lambda *same: same, *state[1:]
        )
        anneal = partial(_anneal, model, schedule, steps, comm, stream)
        return population, memory | as_memory(
            *anneal(*_restored(memory), state.generation, horizon)
        )

    def gradient_evaluations(state: State) -> int:
        return breeding.gradient_evaluations(state._replace(generation=bred(int(state.generation))))

    return breeding._replace(
        start=start,
        generation=generation,
        evaluations_after=lambda n: breeding.evaluations_after(bred(n)) + n * width * steps,
        kept=lambda memory: _restored(memory)[0],
        gradient_evaluations=gradient_evaluations,
    )


def as_memory(held: Population, walkers: AnnealingWalkers) -> Memory:
    named = (_ARCHIVE, held._asdict()), (_WALKERS, walkers._asdict())
    return {prefix + name: array for prefix, part in named for name, array in part.items()}


def _restored(memory: Memory) -> tuple[Population, AnnealingWalkers]:
    return (
        Population(*(memory[_ARCHIVE + name] for name in Population._fields)),
        AnnealingWalkers(*(memory[_WALKERS + name] for name in AnnealingWalkers._fields)),
    )


@jax.named_scope("annealing")
def _anneal(
    model: KernelModel,
    schedule: Schedule,
    steps: int,
    comm: Communicator,
    stream: Stream,
    held: Population,
    walkers: AnnealingWalkers,
    done: Array,
    horizon: Array,
) -> tuple[Population, AnnealingWalkers]:
    width, now = len(walkers.unit), schedule.round(done, horizon)
    energies, source = schedule.assign(now.number, held, width)
    starts = jnp.where(now.begins, take(held.variables, source), walkers.variables)
    streams = stream.named("walkers").child(indices(width))
    rows = packed_orders(energies, now, steps, walkers.unit, streams), model.encoded(starts)

    stretches = sizing.stretches(width, steps)
    reports = cores.map_rows(lambda mine: walk(model, *mine, steps, stretches), rows, comm)

    unit, records = opened(model, reports)
    found = records.reshape(-1, model.record_words)
    held = schedule.archive.offer(
        held, model.fitness(found), lambda rows: model.variables(take(found, rows))
    )
    return held, AnnealingWalkers(model.variables(records[:, -1]), unit)


def _with_arrivals(
    stream: Stream, islands: Islands, population: Population, held: Population
) -> Population:
    """Half of each archive island makes way for random cells of the archive, once it has any."""
    side, number = islands.sides[-1], islands.size // 2
    if not side.archive:
        return population
    island = np.array(islands.shard.mine)[side.slots]
    arrivals = held.pick(stream.named("arrivals").child(island).below(len(held.violation), number))
    leaving = jax.tree.map(lambda array: array[side.slots, -number:], population)
    arrivals = arrivals.where(jnp.isfinite(arrivals.violation), leaving)
    return jax.tree.map(
        lambda old, new: old.at[side.slots, -number:].set(new), population, arrivals
    )
