"""An algorithm that is fitted to a problem and a budget, and the front of its state."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm
from jaxdpcc.cluster.communicator import ALONE, Communicator
from jaxdpcc.core import backend
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.core.state import State
from jaxdpcc.evaluation.budget import Budget
from jaxdpcc.evaluation.questions import Asking
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.runs import answer, front_check, fused
from jaxdpcc.runs.limits import Limits, cost_before
from jaxdpcc.runs.settings import Setup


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

    arrays = ("algorithm", "problem", "horizon")

    def __init__(self, algorithm: Algorithm, setup: Setup, spent: int) -> None:
        """`spent` is what has gone of the budget before the first population."""
        self.algorithm, self.problem, self.settings = algorithm, setup.problem, setup.settings
        self.spent = spent
        self.generations = Budget(setup.budget, self.evaluations_after(0)).last_generation(
            algorithm.cost_after, 0
        )
        self.horizon: Any = np.int32(self.generations)

    def evaluations_after(self, generations: int) -> int:
        """Return what is spent by then, the analysis and the first population included."""
        return self.spent + self.algorithm.cost_after(generations)

    @property
    def evaluations_a_generation(self) -> int:
        """This is an average, since some stages run only now and then."""
        last = max(self.generations, 1)
        return (self.evaluations_after(last) - self.evaluations_after(0)) // last

    def init(self, key: Array) -> State:
        """Draw the first population from a JAX random `key`, and return it as a state.

        That is a pytree with `generation` and `population`. The population has `variables`,
        `objectives` and `violation`, whose first axis is the islands if there are any.
        """
        return fused.first_state(self._algorithm_in_jax, self.problem, _words(key))

    def step(self, key: Array, state: State) -> tuple[State, StepInfo]:
        """Return the state after one more generation, and its best values.

        Those are `best`, with each objective's best feasible value, and the lowest `violation`.
        The generation's number is mixed into `key`, so one key may serve a whole run.
        """
        state = fused.next_state(
            self._algorithm_in_jax, self.problem, jnp.asarray(self.horizon), _words(key), state
        )
        kept, members = self.algorithm.also_kept(state.memory), state.population.flat()
        _, objectives, violation = members.join(kept) if kept else members
        best = jnp.where((violation == 0)[:, None], objectives, jnp.inf).min(axis=0)
        return state, StepInfo(self.problem.signed(best), violation.min())

    def front(self, state: State) -> Population:
        """Return the answer so far: NumPy arrays of `variables`, `objectives` and `violation`,
        sorted by the first objective. It runs on the host, outside `jit`.

        Raises:
            DeviceError: if the state is from an accelerator, and its front is wrong.
        """
        return self.as_given(self.as_reported(self.checked_answer(state), True)[0])

    def as_reported(self, front: Population, is_final: bool) -> tuple[Population, int]:
        """Return the front with true values, if the search has only estimates, and the evaluations
        that this took beyond those set aside for it."""
        if not self.problem.reported:
            return front, 0
        front, spent = self.problem.reported(front, is_final)
        return self._chosen_anew(front), spent

    def checked_answer(self, state: State, more: Population | None = None) -> Population:
        """Return the answer as it may be reported. An accelerator's is scored again first."""
        found = self.answer(state, more)
        if not (backend.current().is_accelerator and len(found.violation)):
            return found
        return self._chosen_anew(front_check.scored_again(self.problem, found))

    def _chosen_anew(self, front: Population) -> Population:
        """Return the answer among solutions whose scores have changed."""
        chosen = self.chosen(*front.fitness)
        return Population(*(array[chosen] for array in front))

    def as_given(self, found: Population) -> Population:
        """Round and repair the solutions, and give the objectives their own signs."""
        x: Any = self.problem.decoded(np.asarray(found.variables))
        x = self.problem.tree.unravelled(x) if self.problem.tree else x
        return found._replace(variables=x, objectives=self.problem.signed(found.objectives))

    def answer(self, state: State, more: Population | None = None) -> Population:
        """Return the answer as the search holds it. `more` solutions may compete for it."""
        (objectives, violation), kept = self._contenders(state, more)
        shard, chosen = self.algorithm.shard, self.chosen(objectives, violation)
        members = len(violation) - (len(kept.violation) if kept else 0)
        variables = shard.variables_of(state.population, chosen.clip(max=members - 1))
        if kept:
            variables[chosen >= members] = kept.variables[chosen[chosen >= members] - members]
        return Population(variables, objectives[chosen], violation[chosen])

    def scores_of_answer(self, state: State) -> Fitness:
        """Return those alone, which spares the copy of its variables."""
        fitness = self._contenders(state, None)[0]
        chosen = self.chosen(*fitness)
        return Fitness(*(array[chosen] for array in fitness))

    def _contenders(self, state: State, more: Population | None) -> tuple[Any, Any]:
        """Return the scores of the members and then of the further solutions, and the latter."""
        jax.block_until_ready(state)
        self.problem.raise_failure()
        # Only walkers keep any, and their problem is never external.
        kept = jax.device_get(self.algorithm.also_kept(state.memory)) or more
        fitness = self.algorithm.shard.all_fitness(state.population)
        if kept:
            fitness = tuple(map(np.concatenate, zip(fitness, kept.fitness, strict=True)))  # type: ignore[assignment]
        return fitness, kept

    def chosen(self, objectives: Any, violation: Any) -> np.ndarray:
        worth, size = self.algorithm.rule.final_worth, self.settings.population
        return answer.choose(objectives, violation, size, worth, self.problem.shortlist)

    @property
    def _algorithm_in_jax(self) -> Any:
        return jax.tree.map(jnp.asarray, self.algorithm)


def fitted(
    setup: Setup,
    comm: Communicator = ALONE,
    earlier: int = 0,
    grouping: Grouping | None = None,
    n_starts: int | None = None,
) -> Asking[tuple[Optimizer, Grouping | None]]:
    """Have the variables analysed, unless their `grouping` is known, and deal out the islands.

    `earlier` evaluations went to the run that this one extends. A run that resumes gives the number
    of known solutions that it began with.
    """
    problem, budget = setup.problem, Budget(setup.budget, earlier)
    if n_starts is None:
        n_starts = 0 if problem.starts is None else len(problem.starts)
    limits = Limits(setup, earlier, n_starts, comm.size)
    if not grouping:
        limits.check(None)  # it is better to know before a long analysis
    if grouping := (yield from setup.algorithm.analysed(problem, setup.settings, budget, grouping)):
        limits.check(grouping)
    algorithm = setup.algorithm(problem, setup.settings, comm, grouping, n_starts)
    return Optimizer(algorithm, setup, earlier + cost_before(problem, grouping)), grouping


def _words(key: Array) -> Array:
    return jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key
