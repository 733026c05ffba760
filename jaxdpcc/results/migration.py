"""Checkpoints of format 2, whose walkers on a terrain were of another kind than today's.

They scored several candidates in a step, and the islands bred in every generation. All solutions
carry over. Generations are counted anew, so that the same share of the budget is behind the run.
"""

import math
from bisect import bisect_right
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.algorithms.plus import adaptation
from jaxdpcc.algorithms.plus.annealing import AnnealingWalkers, as_memory
from jaxdpcc.algorithms.plus.operators import NAMES
from jaxdpcc.algorithms.plus.sizing import power_of_two
from jaxdpcc.algorithms.plus.variation import moves_in_mix
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import COMMON, State, split_memory
from jaxdpcc.results.checkpoint import RunRecord


def is_outdated(state: State) -> bool:
    return f"{COMMON}aim" in state.memory


def migrated(optimizer: Optimizer, record: RunRecord, state: State) -> tuple[RunRecord, State]:
    """The evaluations that no new generation accounts for are added to the record's `earlier`."""
    own, common = split_memory(state.memory)
    old: dict[str, Any] = {name.removeprefix(COMMON): array for name, array in common.items()}
    width = optimizer.settings.width or 0
    x, unit = old["x"].reshape(len(old["x"]), -1), old["unit"].astype(np.float32)
    walkers: Any = np.resize(x, (width, x.shape[1])), np.resize(unit, width)
    held = Population(*(old[name] for name in Population._fields))
    memory = own | as_memory(held, AnnealingWalkers(*walkers))

    # Without walkers, the optimiser counts as the islands alone did.
    islands = optimizer.replace(tables=optimizer.tables[:1])
    spent = islands.evaluations_after(done := int(state.generation))
    spent += done * _candidates(record.identity, is_siting=old["objectives"].shape[1] == 2)
    generation = bisect_right(range(2**31), spent, key=optimizer.evaluations_after) - 1
    new = State(np.int32(generation), state.population, memory)  # type: ignore[arg-type]
    gradients = islands.algorithm.gradient_evaluations(state)
    earlier = (
        record.earlier[0] + spent - optimizer.evaluations_after(generation),
        record.earlier[1] + gradients - optimizer.algorithm.gradient_evaluations(new),
    )
    return replace(record, earlier=earlier), new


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
