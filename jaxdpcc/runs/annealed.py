"""An optimiser that anneals: the host alternates a launch of the walkers with one small program.

That program knows no problem, only shapes. So it compiles quickly, and is kept for other runs.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.optimizer import Optimizer, stream_of
from jaxdpcc.algorithms.plus.annealing import (
    AnnealingSearch,
    Plan,
    as_state,
    first_population,
    search_in,
)
from jaxdpcc.annealing.loop import Order
from jaxdpcc.annealing.model import Reports
from jaxdpcc.core import backend
from jaxdpcc.core.messages import Progress, unwatched
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.runs import programs


def turn(
    plan: Plan,
    keys: Array,
    searches: AnnealingSearch,
    reports: Reports,
    has_reports: Array,
    done: Array,
    horizon: Array,
) -> tuple[AnnealingSearch, Array, Array]:
    """Tell the searches of several seeds their reports, and ask them for the next launch.

    The reports, orders and starts have the rows of one seed's walkers after another's.
    """

    def of_seed(key: Array, search: AnnealingSearch, reports: Reports) -> Any:
        search = lax.cond(has_reports, plan.tell, lambda same, _: same, search, reports)
        return search, plan.ask(stream_of(key, done + 1), search, done, horizon)

    reports = Reports(*(array.reshape(len(keys), -1, *array.shape[1:]) for array in reports))
    searches, (orders, starts) = jax.vmap(of_seed)(keys, searches, reports)
    return searches, orders.reshape(-1, orders.shape[-1]), starts.reshape(-1, starts.shape[-1])


def first_arguments(optimizer: Optimizer, seeds: int) -> tuple[Any, ...]:
    """Return arguments for `turn` with which it has nothing to tell."""
    assert optimizer.walkers
    model, problem = optimizer.walkers.model, optimizer.problem
    plan = Plan.of(problem, optimizer.settings, model)
    searches = _stacked([plan.empty(model, problem.n_objectives)] * seeds)
    reports = Reports.made(np.zeros, seeds * plan.width, plan.stretches, model.solution_words)
    keys = np.zeros((seeds, 2), np.uint32)
    return plan, keys, searches, reports, np.False_, np.int32(0), np.int32(1)


class Annealed:
    """Its states are NumPy's. Within a scan, the searches stay on the device."""

    def __init__(self, optimizer: Optimizer, progress: Progress = unwatched) -> None:
        assert optimizer.walkers
        self.optimizer, self._walkers = optimizer, optimizer.walkers
        self._model, self.cores = self._walkers.model, self._walkers.n_devices
        self._plan = Plan.of(optimizer.problem, optimizer.settings, self._model)
        self._programs: dict[int, tuple[Any, Reports]] = {}
        if not self._walkers.on_gpu:
            self._model.kernel.code()  # which goes on while JAX compiles
        self._program(1)
        if not (self._walkers.on_gpu or self._model.kernel.is_compiled()):
            progress("Compiling the walkers, which happens once")

    def initial_state(self, key: np.ndarray) -> State:
        """The walkers score the first population, in walks of no steps."""
        problem, plan, model = self.optimizer.problem, self._plan, self._model
        x = problem.random_solutions(self.optimizer.settings.population, seed=int(key[-1]))
        if problem.starts is not None:
            x[: len(problem.starts)] = np.asarray(problem.starts)[: len(x)]
        no_orders = np.zeros((len(x), len(Order._fields)), np.int32)
        found = jax.device_get(self._walkers.walk(no_orders, model.encoded(x), 0, 0))
        scores = found.scores[:, 0].astype(x.dtype)
        first = Population(x, scores[:, : problem.n_objectives], scores[:, -1])  # type: ignore[arg-type]

        # The program takes them as if they were reports, so no second one is compiled.
        (program, _), search = self._program(1), plan.empty(model, problem.n_objectives)
        searches, each = _stacked([search]), plan.width * (plan.stretches + 1)
        for at in range(0, len(x), each):
            rows = (at + np.arange(each).reshape(plan.width, -1)) % len(x)
            reports = Reports(found.solutions[rows, 0], found.scores[rows, 0], search.units)
            searches = program(key[None], searches, reports, np.True_, np.int32(0), np.int32(1))[0]
        return self._states(searches, [first], 0)[0]

    def placed(self, state: State) -> State:
        return jax.device_get(state)  # type: ignore[no-any-return]

    def advanced(
        self, keys: list[np.ndarray], states: list[State], generations: int
    ) -> list[State]:
        """Return the states of one or more seeds, so many generations later."""
        (program, reports), plan = self._program(len(states)), self._plan
        searches, first = _stacked(list(map(search_in, states))), int(states[0].generation)
        all_keys, horizon = jax.device_put(np.stack(keys)), self.optimizer.horizon
        for done in range(first, first + generations + 1):
            told = reports, np.bool_(done > first), np.int32(done), horizon
            searches, orders, starts = program(all_keys, searches, *told)
            if done < first + generations:
                reports = self._walkers.walk(orders, starts, plan.steps, plan.stretches)
        firsts = [first_population(state.memory) for state in states]
        return self._states(searches, firsts, first + generations)

    def _states(
        self, searches: AnnealingSearch, firsts: list[Population], generation: int
    ) -> list[State]:
        searches, number = jax.device_get(searches), np.int32(generation)
        own = (jax.tree.map(lambda a, k=k: a[k], searches) for k in range(len(firsts)))
        return [
            State(number, *as_state(self._model, search, first))  # type: ignore[arg-type]
            for search, first in zip(own, firsts, strict=True)
        ]

    def _program(self, seeds: int) -> tuple[Any, Reports]:
        """Return `turn` for so many seeds of this plan, and reports that stand for none."""
        if seeds not in self._programs:
            plan, _, _, reports, *_ = arguments = first_arguments(self.optimizer, seeds)
            writes = self.optimizer.shard.comm.rank == 0
            program = programs.kept_function(turn, arguments, backend.options(quick=True), writes)
            self._programs[seeds] = partial(program, jax.device_put(plan)), jax.device_put(reports)
        return self._programs[seeds]


def _stacked(searches: list[AnnealingSearch]) -> AnnealingSearch:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *searches)  # type: ignore[no-any-return]
