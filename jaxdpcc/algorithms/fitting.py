"""From an algorithm's name to an optimiser that is fitted to a problem."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxdpcc.algorithms.limits import Fit
from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.plus.annealing import annealing
from jaxdpcc.algorithms.plus.descent import gradients
from jaxdpcc.algorithms.plus.descent.scalarizing import FEW_POSITIONS
from jaxdpcc.algorithms.registry import Entry, algorithm_named
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.annealing.walking import Walkers
from jaxdpcc.core.messages import InputWarning, warn
from jaxdpcc.core.state import State
from jaxdpcc.grouping.probes import Prober
from jaxdpcc.grouping.properties import classify_by_halving
from jaxdpcc.grouping.regrouping import fixed_groups
from jaxdpcc.grouping.strategies import Grouping, group_variables
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.parallel.sharding import Replica, Shard
from jaxdpcc.problems.interface import BaseProblem

# Evaluations: in a generation, for a walker's step; and in all, for a cheap look at the gradient.
_FEWEST_FOR_TURNS, _FEWEST_FOR_GRADIENTS = 10, 1000
# The share of the budget that first populations may take with islands to spare.
_FIRST_SHARE = 0.05
# And that with which walkers look for the position variables, if no analysis has.
_POSITIONS_SHARE = 0.02
# The settings of dpccmolsia-plus that do something where it anneals. CLONALG's never did.
_OF_ANNEALING = {"population", "selection", "moves", "width", "walk_steps", "memory_mb", "weights"}


def fit_optimizer(
    problem: BaseProblem,
    algorithm: str,
    settings: Settings,
    budget: int,
    comm: Communicator,
    grouping: Grouping | None = None,
    earlier: int = 0,
    starts: int | None = None,
) -> tuple[Optimizer, Grouping | None]:
    """Runs the variable analysis, unless the algorithm has no groups or they are given.
    `earlier` evaluations of the budget went to the run that this one extends. A run that
    resumes gives the number of known `starts` that it began with."""
    entry, problem = algorithm_named(algorithm), problem.for_ranks(comm.size)
    settings = sized(entry, problem, settings, budget, comm)
    problem = problem.replace(memory_bytes=settings.memory_mb << 20)
    if starts is None:
        starts = 0 if problem.starts is None else len(problem.starts)
    fit = Fit(entry, problem, budget, earlier, starts, comm.size)
    shard: Shard = Replica(comm)
    if settings.walk_steps:
        fit.check(settings)
        _warn_of_islands(problem, settings)
        walkers = Walkers(problem.kernel_model(problem), comm)
        assemble = partial(annealing, walkers)
        optimizer = Optimizer(assemble, problem, settings, shard, budget, (), earlier)
        return optimizer.replace(walkers=walkers), None
    if not entry.allocation:
        fit.check(settings)
        return Optimizer(entry.assemble, problem, settings, shard, budget, (), earlier), None
    if grouping is None:
        fit.check(settings)  # better to know before a long analysis
        grouping = grouped(problem, settings, budget - earlier, comm)
    islands = entry.islands(grouping, settings, starts)
    shard, held = entry.shard(islands, comm)
    varied, spent = fixed_groups(grouping, held), grouping.evaluations
    positions: Any = None
    if settings.width and sum(island.offspring for island in islands) >= _FEWEST_FOR_TURNS:
        positions = np.array(grouping.classes or ["distance"] * problem.n_variables) != "distance"
        tries = settings.gradients is not False and budget >= _FEWEST_FOR_GRADIENTS
        tries &= problem.integer is None or not np.all(problem.integer)
        sloped = gradients.has_slope(problem, comm) if tries else None
        settings = settings.model_copy(update={"gradients": bool(sloped)})
        spent += (sloped is not None) * gradients.TRIAL_EVALUATIONS
    fit.check(settings, grouping, spent)
    tables = (varied, positions) if entry.walks else (varied,)
    optimizer = Optimizer(entry.assemble, problem, settings, shard, budget, tables, spent + earlier)
    return optimizer.replace(trial_evaluations=spent - grouping.evaluations), grouping


def sized(
    entry: Entry, problem: BaseProblem, settings: Settings, budget: int, comm: Communicator
) -> Settings:
    """With a `width` of 0 where there are no walkers, and `walk_steps` just where they anneal."""
    settings = sizing.completed(entry.walks, problem, settings, budget, comm)
    if sizing.annealed_model(entry.walks, problem, settings):
        return sizing.with_walk_steps(settings, budget, problem.n_blocks)
    width = settings.width if entry.walks and not problem.kernel_model else 0
    return settings.model_copy(update={"width": width, "walk_steps": None})


def grouped(problem: BaseProblem, settings: Settings, budget: int, comm: Communicator) -> Grouping:
    """For `sized` settings that do not anneal."""
    grouping = group_variables(problem, settings, budget, comm, thrifty=bool(settings.width))
    if settings.width and not grouping.classes and problem.noise is None:
        probe = Prober(problem, comm, settings.memory_mb)
        most, allowance = FEW_POSITIONS * problem.n_objectives, int(_POSITIONS_SHARE * budget)
        classes = classify_by_halving(probe, most, allowance)
        return replace(grouping, classes=classes, evaluations=probe.evaluations)
    # With the islands that most analyses give, most functions of a size share their programs.
    usual = 1 + -(-problem.n_variables // settings.group_size)
    affordable = usual * len(grouping.labels) * settings.population <= _FIRST_SHARE * budget
    if settings.width and settings.grouping == "analysis" and affordable:
        return replace(grouping, fewest_islands=usual)
    return grouping


def _warn_of_islands(problem: BaseProblem, settings: Settings) -> None:
    usual = Settings.model_validate(dict(problem.suggested))
    changed = [k for k, v in settings if v != getattr(usual, k) and k not in _OF_ANNEALING]
    if changed:
        warn(
            InputWarning,
            f"dpccmolsia-plus anneals here and has no islands, so it does not use "
            f"{', '.join(changed)}. For islands, set algorithm.width = 0.",
        )


def working_bytes(state: State) -> int:
    """About the most that a run holds beside its batches: copies of the state, and pairs."""
    violation = state.population.violation
    held = sum(array.nbytes for array in jax.tree.leaves(state))
    return 5 * held + 16 * violation.size * violation.shape[-1]
