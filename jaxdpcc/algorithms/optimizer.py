"""An algorithm under a budget, with pure `init` and `step` functions."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms import answer, front_check
from jaxdpcc.algorithms.algorithm import Algorithm
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.annealing.walking import Walkers
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import take
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.core.state import State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.variation import uniform_solutions
from jaxdpcc.parallel.communicator import evaluate_shared
from jaxdpcc.parallel.sharding import Shard
from jaxdpcc.problems.interface import BaseProblem


class StepInfo(NamedTuple):
    """The best value of each objective among feasible solutions, and the lowest violation."""

    best: Array
    violation: Array


class Optimizer(PyTreeNode):
    """An algorithm fitted to a problem and a budget. Call `step` at most `generations` times.

    It is a pytree, so it can be passed through `jit`, with the problem's tables as arguments.

    Attributes:
        generations (int): how many steps the budget allows.
    """

    arrays = ("problem", "tables", "horizon")
    trial_evaluations = 0  # of those `spent`, the charge for seeing whether there is a gradient
    walkers: Walkers | None = None  # if it anneals

    def __init__(
        self,
        assemble: Callable[..., Algorithm],
        problem: BaseProblem,
        settings: Settings,
        shard: Shard,
        budget: int,
        tables: tuple[Any, ...] = (),
        spent: int = 0,
    ) -> None:
        # The algorithm's functions must close over the tables as they are traced, so `assemble` is
        # kept and not its result. It gets the problem, settings, shard and `tables`.
        self.assemble, self.problem, self.settings = assemble, problem, settings
        self.shard, self.tables, self.spent = shard, jax.device_put(tables), spent
        self.spent += problem.start_evaluations
        self._fit(budget)

    def having_spent(self, evaluations: int, budget: int) -> "Optimizer":
        """The same with so many more evaluations of its budget gone."""
        optimizer = self.replace(spent=self.spent + evaluations)
        Optimizer._fit(optimizer, budget)
        return optimizer

    def _fit(self, budget: int) -> None:
        self.generations = bisect_right(range(2**31), budget, key=self.evaluations_after) - 1
        self.horizon = jax.device_put(np.int32(self.generations))

    @property
    def algorithm(self) -> Algorithm:
        return self.assemble(self.problem, self.settings, self.shard, *self.tables)

    def evaluations_after(self, generations: int) -> int:
        """Evaluations spent by then, those of the analysis and the first population included."""
        return self.spent + self.algorithm.evaluations_after(generations)

    @property
    def evaluations_a_generation(self) -> int:
        """On average, since some stages run only now and then."""
        last = max(self.generations, 1)
        return (self.evaluations_after(last) - self.evaluations_after(0)) // last

    def init(self, key: Array) -> State:
        """Draw the first population from a JAX random `key`, and return it as a state.

        That is a pytree with `generation` and `population`. The population has `variables`,
        `objectives` and `violation`, whose first axis is the islands if there are any.
        """
        x, problem = first_solutions(self, key), first_problem(self, key)
        return first_state(self, key, x, evaluate_shared(problem, x, self.shard.sharing(problem)))

    def step(self, key: Array, state: State) -> tuple[State, StepInfo]:
        """The state after one more generation, and its best values.

        Those are `best`, with each objective's best feasible value, and the lowest `violation`.
        The generation's number is mixed into `key`, so one key may serve a whole run.
        """
        stream = stream_of(key, number := state.generation + 1)
        algorithm = self.replace(problem=self.problem.with_noise(stream.named("noise"))).algorithm
        population, memory = algorithm.generation(stream, state, self.horizon)
        kept = algorithm.kept(memory)
        _, objectives, violation = population.flat().join(kept) if kept else population.flat()
        best = jnp.where((violation == 0)[:, None], objectives, jnp.inf).min(axis=0)
        return State(number, population, memory), StepInfo(
            self.problem.signed(best), violation.min()
        )

    def front(self, state: State) -> Population:
        """The answer so far: NumPy arrays of `variables`, `objectives` and `violation`, sorted by
        the first objective. It runs on the host, outside `jit`.

        Raises:
            DeviceError: if the state is from an accelerator, and its front is wrong.
        """
        return self.as_given(self.checked_answer(state))

    def checked_answer(self, state: State) -> Population:
        """The answer as it may be reported. An accelerator's is scored again first."""
        found = self.answer(state)
        if not (backend.current().wide and len(found.violation)):
            return found
        found = front_check.scored_again(self.problem, found)
        chosen = self._chosen(*found.fitness)
        return Population(*(array[chosen] for array in found))

    def as_given(self, found: Population) -> Population:
        """Rounded and repaired solutions, with the objectives' own signs."""
        x: Any = self.problem.decoded(np.asarray(found.variables))
        x = self.problem.tree.unravelled(x) if self.problem.tree else x
        return found._replace(variables=x, objectives=self.problem.signed(found.objectives))

    def answer(self, state: State) -> Population:
        """The same as the search holds it."""
        jax.block_until_ready(state)
        self.problem.raise_failure()
        objectives, violation = self.shard.all_fitness(state.population)
        members, kept = len(violation), jax.device_get(self.algorithm.kept(state.memory))
        if kept:
            objectives = np.concatenate([objectives, kept.objectives])
            violation = np.concatenate([violation, kept.violation])
        chosen = self._chosen(objectives, violation)
        variables = self.shard.variables_of(state.population, chosen.clip(max=members - 1))
        if kept:
            variables[chosen >= members] = kept.variables[chosen[chosen >= members] - members]
        return Population(variables, objectives[chosen], violation[chosen])

    def _chosen(self, objectives: Any, violation: Any) -> np.ndarray:
        worth, size = self.algorithm.answer.final_worth, self.settings.population
        return answer.choose(objectives, violation, size, worth, self.problem.shortlist)


def stream_of(key: Array, generation: Array) -> Stream:
    """Return the random numbers of a generation, the first of which is number 1."""
    return Stream.from_key(key).child_behind_barrier(generation)


def next_state(optimizer: Optimizer, key: Array, state: State) -> State:
    """`step` without its best values."""
    return optimizer.step(key, state)[0]


def first_solutions(optimizer: Optimizer, key: Array) -> Array:
    """The first half of `init`, for callers that evaluate in another way."""
    streams, member = optimizer.algorithm.first_draws(Stream.from_key(key).child(0))
    problem, size = optimizer.problem, optimizer.settings.population
    x = uniform_solutions(streams, problem.lower, problem.upper)
    if problem.starts is None:
        return x
    member = member % size  # every island gets the known solutions
    return jnp.where((member < len(problem.starts))[:, None], take(problem.starts, member), x)


def first_problem(optimizer: Optimizer, key: Any) -> BaseProblem:
    """The problem that scores those solutions."""
    if (problem := optimizer.problem).noise is None:  # outside jit, a stream would compile
        return problem
    return problem.with_noise(Stream.from_key(jnp.asarray(key)).child(0).named("noise"))


def first_state(optimizer: Optimizer, key: Array, x: Array, fitness: Fitness) -> State:
    """The second half of `init`."""
    stream = Stream.from_key(key).child(0).named("start")
    return State(jnp.int32(0), *optimizer.algorithm.start(stream, Population.of(x, fitness)))
