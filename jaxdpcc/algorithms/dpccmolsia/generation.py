"""One generation of DPCCMOLSIA, for one device and many ranks alike, and its parts."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Evolved
from jaxdpcc.algorithms.dpccmolsia.breeding import MatingPool, Outcome, Variation
from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands
from jaxdpcc.algorithms.dpccmolsia.parents import Elite, Selection, clone_of, parent_rows
from jaxdpcc.algorithms.dpccmolsia.regrouping import Groups
from jaxdpcc.algorithms.dpccmolsia.survival import Survival
from jaxdpcc.algorithms.selection import Rule
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import every, map_chunks
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.state import Memory, State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel import cores
from jaxdpcc.parallel.exchange import DIRECTIONS


class Stage(NamedTuple):
    """Further work on the survivors. `apply` gets a stream, the state with them and the new
    generation's number, and N_gen."""

    apply: Callable[[Stream, State, Array], Evolved]
    evaluations_after: Callable[[int], int]
    gradient_evaluations: Callable[[int], int]


class Turns(NamedTuple):
    """Other uses of a generation's evaluations. `take` gets a stream, the state, N_gen, the brood
    and a function that breeds it. It returns the offspring, its memory, and whether it bred."""

    take: Callable[..., tuple[Population, Memory, Array]]
    first_memory: Callable[[], Memory]
    gradient_evaluations: Callable[[Memory], int]


class Parts(NamedTuple):
    groups: Groups
    select: Selection
    variation: Variation
    # From the offspring's variables, those of the flat elite, and each offspring's row there.
    evaluate: Callable[[Array, Array, Array], Fitness]
    survival: Survival
    answer: Rule
    stages: tuple[Stage, ...] = ()
    turns: Turns | None = None


def generation(
    islands: Islands,
    settings: Settings,
    parts: Parts,
    stream: Stream,
    state: State,
    horizon: Array,
) -> Evolved:
    """The loop of algorithm 3. Algorithms 4 and 5 run side by side, on all of a rank's islands."""
    shard, population, number = islands.shard, state.population, state.generation + 1
    memory = parts.groups.redraw(stream, state)

    # Selection and cloning: algorithm 5, lines 1 and 2.
    elite, brood = parts.select(population), islands.brood(stream)
    parents = jax.vmap(Population.pick)(population, elite.members).flat()
    dtype = population.variables.dtype
    progress = number.astype(dtype) / horizon.astype(dtype)
    pool = MatingPool(population.flat().variables, parts.groups.varied(memory), progress, memory)

    def offspring_of(brood: Brood) -> Population:
        # Evolution: algorithm 4, lines 1 to 5, and algorithm 5, lines 3 to 7.
        x = _breed(islands, parts.variation, brood, elite, pool, settings.memory_mb)
        # Evaluation: lines 6 and 7, and 8 and 9.
        return Population.of(x, parts.evaluate(x, parents.variables, clone_of(brood, elite)))

    breed = partial(cores.map_rows, offspring_of, brood)
    if parts.turns:
        mine, walkers, bred = parts.turns.take(stream, state, horizon, brood, breed)
    else:
        mine, walkers, bred = breed(), {}, None
    offspring = shard.all_offspring(mine)

    # Survival: lines 8 and 9, and 10 and 11.
    population, survivors = parts.survival.renew(population, offspring)

    # The paper's parts learn nothing and have no further stage.
    outcome = Outcome(offspring.fitness, parents.fitness, clone_of(brood, elite), survivors, bred)
    memory = parts.variation.learn(memory, brood, outcome) | walkers
    for stage in parts.stages:
        population, memory = stage.apply(stream, State(number, population, memory), horizon)

    # Exchange: algorithm 3, line 3.
    if settings.exchange and len(shard.allocation.islands) > 1:
        direction = stream.named("direction").below(DIRECTIONS)
        population = parts.survival.admit(population, shard.neighbours(population, direction))
    if settings.merge_every:
        population = every(settings.merge_every, number, parts.survival.merge, population)
    return population, memory


def assembled(islands: Islands, settings: Settings, parts: Parts) -> Algorithm:
    def start(stream: Stream, solutions: Population) -> Evolved:
        population = parts.survival.sorted(solutions.in_islands(islands.size))
        memory = parts.groups.first_memory(stream, population) | parts.variation.first_memory()
        return population, memory | (parts.turns.first_memory() if parts.turns else {})

    def evaluations_after(generations: int) -> int:
        bred = sum(
            islands.size + generations * island.offspring
            for island in islands.shard.allocation.islands
        )
        return bred + sum(stage.evaluations_after(generations) for stage in parts.stages)

    def gradient_evaluations(state: State) -> int:
        spent = sum(stage.gradient_evaluations(int(state.generation)) for stage in parts.stages)
        return spent + (parts.turns.gradient_evaluations(state.memory) if parts.turns else 0)

    step = partial(generation, islands, settings, parts)
    return Algorithm(
        islands.first_streams,
        start,
        step,
        evaluations_after,
        parts.answer,
        gradient_evaluations=gradient_evaluations,
    )


@jax.named_scope("variation")
def _breed(
    islands: Islands,
    variation: Variation,
    brood: Brood,
    elite: Elite,
    pool: MatingPool,
    memory_mb: int,
) -> Array:
    def breed(part: Brood) -> Array:
        return variation.breed(part, parent_rows(islands, part, elite), pool)

    # Breeding holds up to a dozen temporaries of a solution's size for each offspring.
    row_bytes = 12 * pool.variables.shape[1] * pool.variables.dtype.itemsize
    return map_chunks(breed, brood, (memory_mb << 20) // row_bytes)
