"""DPCCMOLSIA-plus on a problem that has a model for the annealing kernel. It has no islands.

A generation is one launch. Each walker anneals a solution of its own, and offers the best that it
passed to an archive. When a round begins, it starts again from one of the archive's.

The turns keep solutions in the kernel's whole numbers, and know only their shapes. So they compile
quickly, and serve other terrains too.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdpcc.algorithms.algorithm import Algorithm, Now
from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.plus.settings import AnnealingSettings
from jaxdpcc.algorithms.plus.weighted_sums import WeightedSums
from jaxdpcc.annealing import placement
from jaxdpcc.annealing.loop import Order
from jaxdpcc.annealing.model import Reports
from jaxdpcc.annealing.schedule import packed_orders
from jaxdpcc.annealing.walking import Walk
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.state import Memory, State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.survival import Rule
from jaxdpcc.parallel.sharding import Replica
from jaxdpcc.problems.interface import BaseProblem

# A step at first changes the energy by about this much, over the number of blocks.
_FIRST_UNIT = 0.15


@dataclass(eq=False, repr=False)
class _Untraced:
    """What the turns never read, and so what must not tell their programs apart."""

    problem: BaseProblem
    settings: Any


class Annealing(Algorithm):
    """The population is the archive. The memory holds each walker's solution and its unit, which
    is how much a step typically changes its energy. Temperatures are multiples of that, which
    makes them the same for all problems."""

    arrays = ("schedule", "steps", "first_unit")
    settings_type = AnnealingSettings
    steps: Any  # of a walker in a generation

    def __init__(self, problem: BaseProblem, settings: Any, comm: Communicator, *_: Any) -> None:
        assert problem.reference_point
        model, self.shard, self._run = (
            problem.walkers.model,
            Replica(comm),
            _Untraced(problem, settings),
        )
        self.schedule = model.schedule or WeightedSums(problem.reference_point, model.n_blocks)
        self.steps, self.first_unit = (
            np.int32(settings.walk_steps),
            np.float32(_FIRST_UNIT / model.n_blocks),
        )
        self.width, self.n_objectives = settings.width, problem.n_objectives
        self.stretches = sizing.stretches(settings.width, settings.walk_steps)

    @classmethod
    def completed(cls, settings: Any, problem: BaseProblem, budget: int, comm: Communicator) -> Any:
        model = problem.kernel_model
        width = settings.width or sizing.annealing_width(
            budget, model, placement.resident_walkers(model.kernel, comm)
        )
        steps = settings.walk_steps or sizing.walk_steps(budget, width, problem.n_blocks)
        return settings.model_copy(update={"width": width, "walk_steps": steps})

    def known_solutions(self, key: Any, starts: Any) -> Any:
        """Return walks of no steps, in which the walkers score the first population."""
        problem, size = self._run.problem, self._run.settings.population

        def drawn(key: Any) -> np.ndarray:
            x = problem.random_solutions(size, seed=int(key[-1]))
            if problem.starts is not None:
                x[: len(problem.starts)] = np.asarray(problem.starts)[:size]
            return problem.walkers.model.encoded(x)  # type: ignore[no-any-return]

        shape = jax.ShapeDtypeStruct((size, problem.walkers.model.solution_words), np.int32)
        in_program = partial(jax.pure_callback, drawn, shape, vmap_method="sequential")
        solutions = drawn(key) if isinstance(key, np.ndarray) else in_program(key)
        return Walk(np.zeros((size, len(Order._fields)), np.int32), solutions, 0)

    def ask_first(self, now: Now, walk: Walk) -> tuple[Walk, None]:
        return walk, None

    def tell_first(self, now: Now, _held: None, reports: Any) -> State:
        return self.init(now.stream, self._reported(reports))

    def init(self, stream: Stream, first: Population) -> State:
        """The answer may take the first solutions too, so that none is lost for want of a cell."""
        words = first.variables.shape[1]
        empty = jax.tree.map(jnp.asarray, self.schedule.archive.empty(words, self.n_objectives))
        memory = {f"first.{name}": array for name, array in first._asdict().items()}
        memory["walkers.solutions"] = jnp.zeros((self.width, words), jnp.int32)
        memory["walkers.unit"] = jnp.full(self.width, self.first_unit)
        return State.first(self._offered(empty, first), memory)

    def ask(self, now: Now, state: State) -> tuple[Walk, State]:
        done, archive, memory = state
        current = self.schedule.round(done, now.horizon, self.steps)
        energies, source = self.schedule.assign(current.number, archive, self.width)
        starts = jnp.where(
            current.begins, take(archive.variables, source), memory["walkers.solutions"]
        )
        streams = now.stream.named("walkers").child(indices(self.width))
        orders = packed_orders(energies, current, self.steps, memory["walkers.unit"], streams)
        return Walk(orders, starts, self.stretches), state

    def tell(self, now: Now, state: State, reports: Reports) -> State:
        walkers = {"walkers.solutions": reports.solutions[:, -1], "walkers.unit": reports.units}
        archive = self._offered(state.population, self._reported(reports))
        return State(state.generation, archive, state.memory | walkers)

    def cost_after(self, generations: int) -> int:
        settings = self._run.settings
        return settings.population + generations * settings.width * settings.walk_steps  # type: ignore[no-any-return]

    @property
    def rule(self) -> Rule:
        return self._run.settings.rule(self._run.problem.reference_point)  # type: ignore[no-any-return]

    def also_kept(self, memory: Memory) -> Population:
        return self._decoded(Population(*(memory[f"first.{name}"] for name in Population._fields)))

    def entered(self, state: State) -> State:
        memory, fitness = (
            dict(state.memory),
            (a.astype(np.float32) for a in state.population.fitness),
        )
        return State(state.generation, Population(memory.pop("archive"), *fitness), memory)

    def left(self, state: State) -> State:
        generation, archive, memory = jax.device_get(state)
        return State(generation, self._decoded(archive), memory | {"archive": archive.variables})

    def _decoded(self, solutions: Population) -> Population:
        x = self._run.problem.walkers.model.decoded(solutions.variables)
        return Population(x, *(array.astype(x.dtype) for array in solutions.fitness))

    def _reported(self, reports: Reports) -> Population:
        solutions, scores = (array.reshape(-1, array.shape[-1]) for array in reports[:2])
        return Population(solutions, scores[:, : self.n_objectives], scores[:, -1])

    def _offered(self, archive: Population, found: Population) -> Population:
        fitness = Fitness(*(array.astype(jnp.float32) for array in found.fitness))
        return self.schedule.archive.offer(archive, fitness, partial(take, found.variables))  # type: ignore[no-any-return]
