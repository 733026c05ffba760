"""DPCCMOLSIA-plus on a problem that has a model for the annealing kernel. It has no islands.

A generation is one launch. Each walker anneals a solution of its own, and offers the best that it
passed to an archive. When a round begins, it starts again from one of the archive's. `Plan.ask`
gives the walkers their orders, and `Plan.tell` takes their reports.

Solutions stay in the kernel's whole numbers. A state's population shows the archive as variables.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Evolved
from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.plus.weighted_sums import WeightedSums
from jaxdpcc.algorithms.selection import rule_named
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.annealing.model import KernelModel, Reports
from jaxdpcc.annealing.schedule import Schedule, packed_orders
from jaxdpcc.annealing.walking import Walkers
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.state import COMMON, Memory, State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel.sharding import Replica
from jaxdpcc.problems.interface import BaseProblem

# A step at first changes the energy by about this much, over the number of blocks.
_FIRST_UNIT = 0.15
_ARCHIVE, _WALKERS, _UNITS, _FIRST = (
    COMMON + name for name in ("archive.solutions", "walkers.solutions", "walkers.unit", "first.")
)


class AnnealingSearch(NamedTuple):
    archive: Population  # with solutions in the place of variables
    walkers: Any  # each one's solution
    # How much a step typically changes each walker's energy. Temperatures are multiples of it,
    # which makes them the same for all problems.
    units: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Plan:
    """All that the search knows of its problem and its settings."""

    schedule: Schedule
    steps: Any  # of a walker in a generation
    width: int = field(metadata={"static": True})
    stretches: int = field(metadata={"static": True})

    @classmethod
    def of(cls, problem: BaseProblem, settings: Settings, model: KernelModel) -> "Plan":
        assert problem.reference_point
        schedule = model.schedule or WeightedSums(problem.reference_point, model.n_blocks)
        width, steps = settings.width or 0, settings.walk_steps or 0
        return cls(schedule, np.int32(steps), width, sizing.stretches(width, steps))

    def empty(self, model: KernelModel, n_objectives: int) -> AnnealingSearch:
        """Return a search that knows no solution yet, in NumPy's arrays."""
        archive = self.schedule.archive.empty(model.solution_words, n_objectives)
        units = np.full(self.width, _FIRST_UNIT / model.n_blocks, np.float32)
        return AnnealingSearch(
            archive, np.zeros((self.width, model.solution_words), np.int32), units
        )

    def ask(
        self, stream: Stream, search: AnnealingSearch, done: Array, horizon: Array
    ) -> tuple[Array, Array]:
        """Return each walker's order and start, after so many generations of so many in all."""
        now = self.schedule.round(done, horizon, self.steps)
        energies, source = self.schedule.assign(now.number, search.archive, self.width)
        starts = jnp.where(now.begins, take(search.archive.variables, source), search.walkers)
        streams = stream.named("walkers").child(indices(self.width))
        return packed_orders(energies, now, self.steps, search.units, streams), starts

    def tell(self, search: AnnealingSearch, reports: Reports) -> AnnealingSearch:
        solutions, scores = (array.reshape(-1, array.shape[-1]) for array in reports[:2])
        fitness = Fitness(scores[:, : search.archive.objectives.shape[1]], scores[:, -1])
        archive = self.offer(search.archive, solutions, fitness)
        return AnnealingSearch(archive, reports.solutions[:, -1], reports.units)

    def offer(self, archive: Population, solutions: Array, fitness: Fitness) -> Population:
        fitness = Fitness(*(array.astype(jnp.float32) for array in fitness))
        return self.schedule.archive.offer(archive, fitness, partial(take, solutions))


def search_in(state: State) -> AnnealingSearch:
    _, objectives, violation = state.population
    fitness = objectives.astype(np.float32), violation.astype(np.float32)
    memory = state.memory
    return AnnealingSearch(Population(memory[_ARCHIVE], *fitness), memory[_WALKERS], memory[_UNITS])


def first_population(memory: Memory) -> Population:
    """The answer may take these too, so no known solution is lost for want of a cell."""
    return Population(*(memory[_FIRST + name] for name in Population._fields))


def as_state(model: KernelModel, search: AnnealingSearch, first: Population) -> Evolved:
    """Return the population and the memory of a state, in JAX or in NumPy."""
    x = model.decoded(search.archive.variables)
    memory = {_ARCHIVE: search.archive.variables, _WALKERS: search.walkers, _UNITS: search.units}
    memory |= {_FIRST + name: array for name, array in first._asdict().items()}
    return Population(x, *(array.astype(x.dtype) for array in search.archive.fitness)), memory


def annealing(
    walkers: Walkers, problem: BaseProblem, settings: Settings, _shard: Replica
) -> Algorithm:
    """Return the search as pure functions. runs/annealed.py drives it faster, from the host."""
    model, size = walkers.model, settings.population
    plan = Plan.of(problem, settings, model)

    def start(_stream: Stream, first: Population) -> Evolved:
        search = jax.tree.map(jnp.asarray, plan.empty(model, problem.n_objectives))
        archive = plan.offer(search.archive, model.encoded(first.variables), first.fitness)
        return as_state(model, search._replace(archive=archive), first)

    def generation(stream: Stream, state: State, horizon: Array) -> Evolved:
        search = search_in(state)
        asked = plan.ask(stream, search, state.generation, horizon)
        reports = walkers.walk_in_program(*asked, plan.steps, plan.stretches)
        return as_state(model, plan.tell(search, reports), first_population(state.memory))

    return Algorithm(
        first_draws=lambda stream: (stream.child(indices(size)), np.arange(size)),
        start=start,
        generation=generation,
        evaluations_after=partial(sizing.annealing_evaluations, settings),
        answer=rule_named(settings.selection, problem.reference_point),
        kept=first_population,
    )
