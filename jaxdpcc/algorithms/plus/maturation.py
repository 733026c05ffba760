"""The maturation stage: clones of the best solutions walk, and what they find is remembered.

At the start of a round, the schedule gives a walker a new aim, and it becomes a clone of the memory
cell that is best for that. It anneals until the round ends.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.algorithm import Evolved
from jaxdpcc.algorithms.dpccmolsia.generation import Stage
from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.plus import quotas, rounds, walks
from jaxdpcc.algorithms.plus.schedule import Energy, Orders
from jaxdpcc.algorithms.plus.sizing import walkers_and_candidates
from jaxdpcc.algorithms.plus.walks import Walkers
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import indices, map_chunks, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import BaseProblem, Fitness
from jaxdpcc.core.state import COMMON, Memory, State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ranking import first_highest
from jaxdpcc.parallel import cores

_STRETCH_STEPS = 16


def maturation(problem: BaseProblem, settings: Settings, islands: Islands) -> Stage:
    scoring, shard, steps = problem.incremental(), islands.shard, settings.walk_steps
    assert scoring and steps and settings.width and problem.reference_point
    n_walkers, candidates = walkers_and_candidates(settings.width, problem.goal is not None)
    n_blocks = problem.n_variables // scoring.block_size
    compass, energy_of, orders_for = (
        rounds.schedule(problem.reference_point, n_blocks, steps)
        if problem.goal is None
        else quotas.schedule(problem.reference_point, problem.goal, n_blocks, steps)
    )

    # A cell's winner is looked for only in the stretch of a walk that reaches furthest.
    stretch = candidates * math.gcd(steps, _STRETCH_STEPS)

    def in_stretches(fitness: Fitness) -> Fitness:
        return Fitness(*(array.reshape(-1, stretch, *array.shape[2:]) for array in fitness))

    def first_memory(_stream: Stream) -> Memory:
        def full(value: float, *shape: int) -> Array:
            return jnp.full(shape, value, problem.lower.dtype)

        n_objectives = problem.n_objectives
        cells = Population(
            full(0, compass.cells, problem.n_variables),
            full(np.inf, compass.cells, n_objectives),
            full(np.inf, compass.cells),
        )
        x, unit = full(0, n_walkers, n_blocks, scoring.block_size), full(0.15 / n_blocks, n_walkers)
        return _as_memory(
            cells, Walkers(x, full(0, n_walkers, n_objectives), unit, full(0, n_walkers))
        )

    @jax.named_scope("maturation")
    def apply(stream: Stream, state: State, horizon: Array) -> Evolved:
        stream = stream.named("maturation").stored_child(0)
        cells = _restored(Population, state.memory)

        # What the islands have bred is offered to the memory cells.
        members = Population.unpacked(
            shard.all_islands(state.population.packed()), problem.n_variables
        )
        island, member = compass.winners(members.fitness, compass.furthest(members.fitness))
        cells = compass.admit(cells, members.flat().pick(island * islands.size + member))

        walkers = _restored(Walkers, state.memory)
        orders = orders_for(state.generation - 1, horizon, cells, walkers.aim)
        walkers = _cloned(cells, walkers, orders, energy_of)
        route = walks.route(stream, n_blocks, steps, scoring.swaps)

        def walk(part: tuple[Walkers, Stream, Array]) -> tuple[Walkers, walks.Log, Array]:
            after, log = walks.walk(scoring, energy_of, *part, route, candidates)
            return (
                after,
                log,
                compass.furthest(in_stretches(log.fitness)).reshape(
                    len(after.x), -1, compass.cells
                ),
            )

        fitting = (settings.memory_mb << 20) // scoring.walker_bytes(candidates)
        rows = walkers, stream.named("walkers").child(indices(n_walkers)), orders.heat
        after, log, furthest = cores.map_rows(
            lambda mine: map_chunks(walk, mine, fitting), rows, shard.comm
        )
        group, entry = compass.winners(
            in_stretches(log.fitness), furthest.reshape(-1, compass.cells)
        )
        walker, entry = jnp.divmod(group * stretch + entry, steps * candidates)
        cells = compass.admit(cells, walks.rebuilt(walkers.x, route, log, walker, entry))
        return _returned(stream, islands, state.population, cells), state.memory | _as_memory(
            cells, after
        )

    evaluations = n_walkers * candidates * walks.scoring_steps(steps, scoring.swaps)
    return Stage(apply, lambda generations: generations * evaluations, first_memory)


def cells_in(memory: Memory) -> Population | None:
    return _restored(Population, memory) if f"{COMMON}variables" in memory else None


def _as_memory(cells: Population, walkers: Walkers) -> Memory:
    return {COMMON + name: array for name, array in (cells._asdict() | walkers._asdict()).items()}


def _restored(kind: Any, memory: Memory) -> Any:
    return kind(*(memory[COMMON + name] for name in kind._fields))


def _cloned(cells: Population, walkers: Walkers, orders: Orders, energy_of: Energy) -> Walkers:
    energy = energy_of(orders.aims, Fitness(cells.objectives[None], cells.violation[None]))
    x = take(cells.variables, first_highest(-energy, 1)).reshape(walkers.x.shape)
    clones = Walkers(x, orders.aims, walkers.unit, energy.min(axis=1))
    return jax.tree.map(
        lambda new, old: jax.vmap(jnp.where)(orders.begins, new, old), clones, walkers
    )


def _returned(
    stream: Stream, islands: Islands, population: Population, cells: Population
) -> Population:
    """A quarter of each archive island makes way for random memory cells. Whatever was worth
    keeping among those members is in a cell by now."""
    side, number = islands.sides[-1], islands.size // 4
    if not side.archive:
        return population
    island = np.array(islands.shard.mine)[side.slots]
    arrivals = cells.pick(
        stream.named("returning").child(island).below(len(cells.violation), number)
    )
    return jax.tree.map(
        lambda old, new: old.at[side.slots, -number:].set(new), population, arrivals
    )
