"""The maturation stage: clones of the best solutions walk, and what they find is remembered.

At the start of each of the `rounds`, a walker gets new weights for the objectives, and becomes a
clone of the memory cell that is best under those. It anneals their weighted sum until the round
ends.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.algorithm import Evolved
from jaxdpcc.algorithms.dpccmolsia import rounds, walks
from jaxdpcc.algorithms.dpccmolsia.generation import Stage
from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.dpccmolsia.memory_cells import CELLS, Compass
from jaxdpcc.algorithms.dpccmolsia.sizing import walkers_and_candidates
from jaxdpcc.algorithms.dpccmolsia.walks import Walkers
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import indices, map_chunks, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import BaseProblem, Fitness
from jaxdpcc.core.state import COMMON, Memory, State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ranking import first_highest
from jaxdpcc.parallel import cores


def maturation(problem: BaseProblem, settings: Settings, islands: Islands) -> Stage:
    scoring, shard, steps = problem.incremental(), islands.shard, settings.walk_steps
    assert scoring and steps and settings.width and problem.reference_point
    n_walkers, candidates = walkers_and_candidates(settings.width)
    compass, n_blocks = Compass(problem.reference_point), problem.n_variables // scoring.block_size

    def first_memory(_stream: Stream) -> Memory:
        def full(value: float, *shape: int) -> Array:
            return jnp.full(shape, value, problem.lower.dtype)

        n_objectives = problem.n_objectives
        cells = Population(
            full(0, CELLS, problem.n_variables),
            full(np.inf, CELLS, n_objectives),
            full(np.inf, CELLS),
        )
        x, unit = full(0, n_walkers, n_blocks, scoring.block_size), full(0.15 / n_blocks, n_walkers)
        return _as_memory(
            cells, Walkers(x, full(0, n_walkers, n_objectives), unit, full(0, n_walkers))
        )

    @jax.named_scope("maturation")
    def apply(stream: Stream, state: State, horizon: Array) -> Evolved:
        stream, cells = stream.named("maturation").child(0), _restored(Population, state.memory)

        # What the islands have bred is offered to the memory cells.
        members = Population.unpacked(
            shard.all_islands(state.population.packed()), problem.n_variables
        )
        island, member = compass.winners(members.fitness, compass.furthest(members.fitness))
        cells = compass.admit(cells, members.flat().pick(island * islands.size + member))

        number, begins, heat = rounds.at(state.generation - 1, horizon, steps)
        walkers = _restored(Walkers, state.memory)
        clones = _clones(
            cells, rounds.weights(number, n_walkers, cells.objectives, compass.reference), walkers
        )
        walkers = jax.tree.map(lambda new, old: jnp.where(begins, new, old), clones, walkers)
        route = walks.route(stream, n_blocks, heat.astype(problem.lower.dtype))

        def walk(part: tuple[Walkers, Stream]) -> tuple[Walkers, walks.Log, Array]:
            after, log = walks.walk(scoring, *part, route, candidates)
            return after, log, compass.furthest(log.fitness)

        fitting = (settings.memory_mb << 20) // scoring.walker_bytes(candidates)
        rows = walkers, stream.named("walkers").child(indices(n_walkers))
        after, log, furthest = cores.map_rows(
            lambda mine: map_chunks(walk, mine, fitting), rows, shard.comm
        )
        cells = compass.admit(
            cells, walks.rebuilt(walkers.x, route, log, *compass.winners(log.fitness, furthest))
        )
        return _returned(stream, islands, state.population, cells), state.memory | _as_memory(
            cells, after
        )

    evaluations = n_walkers * candidates * walks.scoring_steps(steps)
    return Stage(apply, lambda generations: generations * evaluations, first_memory)


def cells_in(memory: Memory) -> Population | None:
    return _restored(Population, memory) if f"{COMMON}variables" in memory else None


def _as_memory(cells: Population, walkers: Walkers) -> Memory:
    return {COMMON + name: array for name, array in (cells._asdict() | walkers._asdict()).items()}


def _restored(kind: Any, memory: Memory) -> Any:
    return kind(*(memory[COMMON + name] for name in kind._fields))


def _clones(cells: Population, weights: Array, walkers: Walkers) -> Walkers:
    energy = walks.energy_of(
        weights, Fitness(cells.objectives[None], cells.violation[None]), walkers.x.shape[1]
    )
    best = first_highest(-energy, 1)
    return Walkers(
        take(cells.variables, best).reshape(walkers.x.shape),
        weights,
        walkers.unit,
        energy.min(axis=1),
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
    arrivals = cells.pick(stream.named("returning").child(island).below(CELLS, number))
    return jax.tree.map(
        lambda old, new: old.at[side.slots, -number:].set(new), population, arrivals
    )
