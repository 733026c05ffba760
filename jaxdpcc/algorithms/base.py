"""What all optimisers share: a state, pure `init` and `step`, and a budget."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms import answer
from jaxdpcc.core.arrays import indices
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import BaseProblem, Fitness
from jaxdpcc.core.pytree import Node
from jaxdpcc.core.settings import Settings
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.variation import polynomial_mutation, uniform_solutions
from jaxdpcc.parallel.communicator import Communicator, evaluate_shared


class State(NamedTuple):
    """A pytree whose shapes and dtypes stay fixed. `memory` is whatever an algorithm adapts."""

    generation: Array
    population: Population
    memory: dict[str, Array]


class Info(NamedTuple):
    """The lowest value of each objective among feasible solutions, and the lowest violation."""

    best: Array
    violation: Array


class Optimizer(Node):
    """An algorithm fitted to a problem and a budget. Call `step` at most `generations` times.

    It is a pytree, so it can be passed through `jit`, with the problem's tables as arguments.
    """

    arrays: ClassVar[tuple[str, ...]] = ("problem", "horizon")

    def __init__(
        self,
        problem: BaseProblem,
        settings: Settings,
        budget: int,
        comm: Communicator,
        grouping: Grouping | None = None,
    ) -> None:
        self.problem, self.settings, self.comm = problem, settings, comm
        self._prepare(grouping)
        if self.evaluations_after(1) > budget:
            raise InputError(
                f"{budget:,} evaluations are too few: the start and one generation take "
                f"{self.evaluations_after(1):,}. Raise the evaluations or lower the population."
            )
        low, high = 1, budget
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (
                (middle, high) if self.evaluations_after(middle) <= budget else (low, middle - 1)
            )
        self.generations = min(low, 2**31 - 1)
        self.horizon = jax.device_put(np.int32(self.generations))

    def evaluations_after(self, generations: int) -> int:
        """Evaluations spent by then, those of the analysis and the first population included."""
        return self.settings.population * (1 + generations)

    def init(self, key: Array) -> State:
        """Draw and evaluate the first population."""
        x = self._first_solutions(key)
        return self._first_state(key, x, evaluate_shared(self.problem, x, self._sharing))

    def step(self, key: Array, state: State) -> tuple[State, Info]:
        """One generation. Its number is mixed into `key`, so one key may serve a whole run."""
        stream = Stream.from_key(key).child(state.generation + 1)
        population, memory = self._generation(stream, state)
        _, objectives, violation = population.flat()
        best = jnp.where((violation == 0)[:, None], objectives, jnp.inf).min(axis=0)
        return State(state.generation + 1, population, memory), Info(best, violation.min())

    def front(self, state: State) -> Population:
        """The answer so far, as NumPy arrays sorted by the first objective. Not for `jit`."""
        objectives, violation = self._everyone(state.population.fitness)
        chosen = self._choose(objectives, violation)
        return Population(
            self._rows(state.population.variables, chosen), objectives[chosen], violation[chosen]
        )

    def _choose(self, objectives: Any, violation: Any) -> np.ndarray:
        return answer.choose(objectives, violation, self.settings.population, answer.crowding)

    def _prepare(self, grouping: Grouping | None) -> None:
        """Check the settings and derive what the algorithm needs from them."""

    @property
    def _sharing(self) -> Communicator:
        """The ranks that hold the same solutions as this one."""
        return self.comm

    def _first_streams(self, stream: Stream) -> Stream:
        return stream.child(indices(self.settings.population))

    def _first_solutions(self, key: Array) -> Array:
        streams = self._first_streams(Stream.from_key(key).child(0))
        return uniform_solutions(streams, self.problem.lower, self.problem.upper)

    def _first_state(self, key: Array, x: Array, fitness: Fitness) -> State:
        stream = Stream.from_key(key).child(0).named("start")
        return State(jnp.int32(0), *self._start(stream, Population.of(x, fitness)))

    def _start(self, stream: Stream, population: Population) -> tuple[Population, dict[str, Array]]:
        """The first population in the algorithm's own arrangement, and its first memory."""
        return population, {}

    def _generation(self, stream: Stream, state: State) -> tuple[Population, dict[str, Array]]:
        raise NotImplementedError

    def _evaluated(self, x: Array) -> Population:
        return Population.of(x, evaluate_shared(self.problem, x, self.comm))

    def _mutate(self, streams: Stream, x: Array) -> Array:
        problem, index = self.problem, self.settings.mutation_index
        return polynomial_mutation(
            streams, x, problem.lower, problem.upper, index, self._mutation_rate
        )

    @property
    def _mutation_rate(self) -> float:
        rate = self.settings.mutation_rate
        return 1 / self.problem.n_variables if rate is None else rate

    @property
    def _n_selected(self) -> int:
        return max(round(self.settings.selected_fraction * self.settings.population), 1)

    # Here every rank holds the whole state. An algorithm that shards it overrides these four.

    def _everyone(self, fitness: Any) -> tuple[Any, Any]:
        """The objectives and violations of all solutions, on every rank."""
        return np.asarray(fitness.objectives), np.asarray(fitness.violation)

    def _rows(self, variables: Array, chosen: np.ndarray) -> Any:
        """The variables of some of those solutions, on every rank."""
        return np.asarray(variables)[chosen]

    def _whole(self, state: State) -> State | None:
        """On rank 0, the state as a single rank would hold it."""
        return jax.device_get(state) if self.comm.rank == 0 else None

    def _shard(self, whole: State, rank: int) -> State:
        """What `rank` holds of such a state."""
        return whole
