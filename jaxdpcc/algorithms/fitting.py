"""From an algorithm's name to an optimiser that is fitted to a problem."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.plus.descent import gradients
from jaxdpcc.algorithms.registry import Entry, algorithm_named
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.state import State
from jaxdpcc.grouping.strategies import Grouping, group_variables
from jaxdpcc.kernels import placement
from jaxdpcc.kernels.walking import KernelModel
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.parallel.sharding import IslandShard, Replica
from jaxdpcc.problems.interface import BaseProblem

# A generation holds about five copies of the populations.
MOST_STATE_BYTES = 2 << 30
# Evaluations: in a generation, for a walker's step; and in all, for a cheap look at the gradient.
_FEWEST_FOR_TURNS, _FEWEST_FOR_GRADIENTS = 10, 1000
# The share of the budget that first populations may take with islands to spare.
_FIRST_SHARE = 0.05


def fit_optimizer(
    problem: BaseProblem,
    algorithm: str,
    settings: Settings,
    budget: int,
    comm: Communicator,
    grouping: Grouping | None = None,
    earlier: int = 0,
) -> tuple[Optimizer, Grouping | None]:
    """Runs the variable analysis, unless the algorithm has no groups or they are given.
    `earlier` evaluations of the budget went to the run that this one extends."""
    entry, problem = algorithm_named(algorithm), problem.for_ranks(comm.size)
    settings = sized(entry, problem, settings, budget, comm)
    if not entry.allocation:
        _check_size(problem, settings, 1)
        return Optimizer(
            entry.assemble, problem, settings, Replica(comm), budget, (), earlier
        ), None
    if grouping is None:
        if settings.grouping == "analysis":
            # Packed groups are about this many; better to know before a long analysis.
            expected = (problem.n_objectives + 1) * -(-problem.n_variables // settings.group_size)
            _check_size(problem, settings, -(-expected // comm.size))
        grouping = grouped(problem, settings, budget - earlier, comm)
    islands = entry.islands(grouping, settings)
    _check_size(problem, settings, -(-len(islands) // comm.size))
    shard = IslandShard.of(islands, comm)
    labels, spent = grouping.labels[shard.own("population")].astype(np.int32), grouping.evaluations
    positions: Any = None
    if _takes_turns(settings) and sum(island.offspring for island in islands) >= _FEWEST_FOR_TURNS:
        positions = np.array(grouping.classes or ["distance"] * problem.n_variables) != "distance"
        tries = settings.gradients is not False and budget >= _FEWEST_FOR_GRADIENTS
        sloped = gradients.has_slope(problem, comm) if tries else None
        settings = settings.model_copy(update={"gradients": bool(sloped)})
        spent += (sloped is not None) * gradients.TRIAL_EVALUATIONS
    tables = (labels, positions, _kernel_model(problem, settings)) if entry.walks else (labels,)
    optimizer = Optimizer(entry.assemble, problem, settings, shard, budget, tables, spent + earlier)
    return optimizer, grouping


def sized(
    entry: Entry, problem: BaseProblem, settings: Settings, budget: int, comm: Communicator
) -> Settings:
    """With a `width` of 0 where there are no walkers, and `walk_steps` just where they anneal."""
    settings = sizing.with_width(entry.walks, problem, settings, budget, comm)
    if sizing.annealed_model(entry.walks, problem, settings):
        return sizing.with_walk_steps(settings, budget, problem.n_blocks)
    width = settings.width if entry.walks and not problem.kernel_model else 0
    return settings.model_copy(update={"width": width, "walk_steps": None})


def grouped(problem: BaseProblem, settings: Settings, budget: int, comm: Communicator) -> Grouping:
    """For `sized` settings. Where there are walkers, they get most of the budget."""
    budget = sizing.analysis_budget(budget, problem.n_blocks) if settings.walk_steps else budget
    grouping = group_variables(problem, settings, budget, comm, thrifty=bool(settings.width))
    # With the islands that most analyses give, most functions of a size share their programs.
    usual = 1 + -(-problem.n_variables // settings.group_size)
    affordable = usual * len(grouping.labels) * settings.population <= _FIRST_SHARE * budget
    if _takes_turns(settings) and settings.grouping == "analysis" and affordable:
        return replace(grouping, fewest_islands=usual)
    return grouping


def _takes_turns(settings: Settings) -> bool:
    """For `sized` settings: whether there are walkers that do not anneal."""
    return bool(settings.width) and not settings.walk_steps


def _kernel_model(problem: BaseProblem, settings: Settings) -> KernelModel | None:
    if not settings.walk_steps:
        return None
    model = problem.kernel_model(problem)
    return model.on_host() if placement.on_host(model.kernel) else model


def working_bytes(state: State) -> int:
    """About the most that a run holds beside its batches: copies of the state, and pairs."""
    violation = state.population.violation
    held = sum(array.nbytes for array in jax.tree.leaves(state))
    return 5 * held + 16 * violation.size * violation.shape[-1]


def _check_size(problem: BaseProblem, settings: Settings, islands: int) -> None:
    def size(population: int) -> int:
        """The solutions, and survival's comparisons of all pairs."""
        return islands * population * (problem.lower.nbytes + 4 * population)

    if size(settings.population) > MOST_STATE_BYTES:
        fits = next(
            (n for n in range(settings.population, 3, -1) if size(n) <= MOST_STATE_BYTES), None
        )
        remedy = f"Set algorithm.population = {fits} or less, raise" if fits else "Raise"
        raise InputError(
            f"{islands:,} islands of {settings.population:,} solutions with "
            f"{problem.n_variables:,} variables take {size(settings.population) / 2**30:.1f} GB "
            f"on a rank; the limit is {MOST_STATE_BYTES >> 30} GB. {remedy} algorithm.group_size, "
            "or use more ranks."
        )
