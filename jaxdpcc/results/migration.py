"""Checkpoints of formats 2 and 3, in which islands bred beside the annealing walkers.

All solutions carry over: the islands' become the first population, and are offered to the archive.
Generations are counted anew, so that the same share of the budget is behind the run.
"""

import math
from bisect import bisect_right
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.algorithms.plus import adaptation
from jaxdpcc.algorithms.plus.annealing import AnnealingSearch, Plan, as_state
from jaxdpcc.algorithms.plus.operators import NAMES
from jaxdpcc.algorithms.plus.sizing import power_of_two
from jaxdpcc.algorithms.plus.variation import moves_in_mix
from jaxdpcc.algorithms.registry import ALGORITHMS
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import COMMON, State
from jaxdpcc.parallel.communicator import ALONE
from jaxdpcc.results.checkpoint import RunRecord

# In format 3, the islands bred so seldom that they took this share of the time.
_ISLANDS_SHARE = 0.03


def is_outdated(optimizer: Optimizer, state: State) -> bool:
    has_islands = state.population.violation.ndim == 2
    return bool(optimizer.walkers) and has_islands


def migrated(optimizer: Optimizer, record: RunRecord, state: State) -> tuple[RunRecord, State]:
    """The evaluations that no new generation accounts for are added to the record's `earlier`."""
    assert optimizer.walkers
    model, old = (
        optimizer.walkers.model,
        {k.removeprefix(COMMON): v for k, v in state.memory.items()},
    )
    is_format_2, plan = "aim" in old, Plan.of(optimizer.problem, optimizer.settings, model)
    prefix, walkers = ("", "x") if is_format_2 else ("archive.", "walkers.variables")
    held = Population(*(old[prefix + name] for name in Population._fields))
    x = old[walkers].reshape(len(old[walkers]), -1)
    units = old["unit" if is_format_2 else "walkers.unit"].astype(np.float32)

    found = jax.tree.map(lambda *parts: np.concatenate(parts), state.population.flat(), held)
    empty = plan.empty(model, optimizer.problem.n_objectives).archive
    archive = compiled(Plan.offer)(plan, empty, model.encoded(found.variables), found.fitness)
    resized = model.encoded(np.resize(x, (plan.width, x.shape[1]))), np.resize(units, plan.width)
    search = AnnealingSearch(jax.device_get(archive), *resized)

    spent, gradients = _spent(optimizer, record, state, is_format_2)
    generation = max(bisect_right(range(2**31), spent, key=optimizer.evaluations_after) - 1, 0)
    earlier = (
        record.earlier[0] + spent - optimizer.evaluations_after(generation),
        record.earlier[1] + gradients,
    )
    new = State(np.int32(generation), *as_state(model, search, found))  # type: ignore[arg-type]
    return replace(record, earlier=earlier), new


def _spent(
    optimizer: Optimizer, record: RunRecord, state: State, is_format_2: bool
) -> tuple[int, int]:
    """Return the evaluations that the saved run had spent, and those of them for gradients."""
    assert record.grouping
    entry, problem, settings = ALGORITHMS["dpccmolsia-plus"], optimizer.problem, optimizer.settings
    islands = entry.islands(record.grouping, settings, record.starts or 0)
    if is_format_2:
        interval, candidates = 1, _candidates(record.identity, problem.n_objectives == 2)
    else:
        candidates = (settings.width or 0) * (settings.walk_steps or 0)
        offspring = sum(island.offspring for island in islands)
        interval = max(round(offspring * problem.n_blocks / (_ISLANDS_SHARE * candidates)), 1)
    if settings.refine_every:  # the islands counted only the generations in which they bred
        every = max(round(settings.refine_every / interval), 1)
        settings = settings.model_copy(update={"refine_every": every})
    breeding = entry.assemble(problem, settings, entry.shard(islands, ALONE)[0], None)
    done = int(state.generation)
    broods: Any = -(-done // interval)
    spent = optimizer.spent + record.grouping.evaluations + breeding.evaluations_after(broods)
    gradients = breeding.gradient_evaluations(state._replace(generation=broods))
    return spent + done * candidates, gradients


def with_todays_operators(optimizer: Optimizer, state: State) -> State:
    """Up to format 2, dpccmolsia-plus had other operators. Their shares are learnt anew."""
    if "trials" not in state.memory:
        return state
    islands, known = state.memory["trials"].shape
    operators = len(NAMES) + moves_in_mix(optimizer.problem, optimizer.settings)
    fresh = {} if known == operators else adaptation.start(islands, operators)
    return state._replace(memory=state.memory | jax.device_get(fresh))


def _candidates(identity: dict[str, Any], is_siting: bool) -> int:
    """Those that the walkers of format 2 scored in a generation."""
    width, budget = identity["algorithm.width"], identity["run.evaluations"]
    steps = min(budget // (100 * width), 2048 if is_siting else 512, (1 << 18) // width)
    steps = identity.get("algorithm.walk_steps") or max(power_of_two(steps), 16)
    at_once = power_of_two(math.isqrt(width))
    if is_siting:
        at_once = max(at_once, min(32, width // 2), 2)
    else:
        steps -= (steps + 5) // 8  # each swap began with a step that scored nothing
    return max(width // at_once, 1) * at_once * steps
