"""The problem that a config describes, with what is needed to report on it."""

import functools
import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.algorithms.catalogue import ALGORITHMS
from jaxdpcc.algorithms.dpccmolsia.sizing import default_width
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.benchmarks import benchmark
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.problem import BaseProblem, Problem, checked_reference
from jaxdpcc.deployment.objectives import OBJECTIVE_NAMES, Deployment
from jaxdpcc.deployment.site import Site
from jaxdpcc.deployment.viewsheds import build_viewsheds
from jaxdpcc.parallel.communicator import ALONE, Communicator
from jaxdpcc.runs import budgets
from jaxdpcc.runs.config import Config, ProblemConfig, RunConfig, load_config
from jaxdpcc.runs.reporter import Reporter


@dataclass(frozen=True)
class Task:
    config: Config  # with every choice filled in
    make_problem: Callable[[], BaseProblem]  # put off, since visibility takes time
    site: Site | None = None
    reference_point: tuple[float, ...] | None = None
    true_front: np.ndarray | None = None
    chosen: tuple[str, ...] = ()  # the keys whose values were chosen here, and not by the user

    @property
    def problem(self) -> BaseProblem:
        return self.make_problem()

    def problem_for(self, variables: np.ndarray) -> BaseProblem:
        """A problem that can score just these solutions. It traces only from their cells."""
        if not self.site:
            return self.problem
        from jaxdpcc.deployment.files.layouts import standing

        column, row = standing(self.site, variables)[..., :2].reshape(-1, 2).astype(int).T
        used = np.zeros_like(self.site.allowed)
        used[row, column] = True
        viewsheds = build_viewsheds(replace(self.site, allowed=used))
        return Deployment(self.site, self.config.algorithm.memory_mb, viewsheds, tabulate=False)

    def running(self, run: RunConfig, settings: Settings, scale: float = 1) -> "Task":
        """The task with these sections, their budget scaled and their open choices made."""
        chosen = [] if run.evaluations else ["run.evaluations"]
        walks = bool(self.site) and ALGORITHMS[run.algorithm].walks and settings.moves
        budget = run.evaluations or (
            budgets.for_site(self.site, walks and settings.width != 0)
            if self.site
            else budgets.for_function(self.problem)
        )
        run = run.model_copy(update={"evaluations": (budget := max(round(budget * scale), 1))})
        if walks and settings.width is None:
            chosen.append("algorithm.width")
            settings = settings.model_copy(update={"width": default_width(budget)})
        config = self.config.model_copy(update={"run": run, "algorithm": settings})
        return replace(self, config=config, chosen=tuple(chosen))

    def resuming(self, identity: dict[str, Any]) -> "Task":
        """The task with the choices of an earlier start, perhaps on another device or release."""
        config = self.config
        for key in self.chosen:
            section, name = key.split(".")
            earlier = getattr(config, section).model_copy(update={name: identity.get(key, 0)})
            config = config.model_copy(update={section: earlier})
        return replace(self, config=config)

    @property
    def objective_names(self) -> tuple[str, ...]:
        return (
            OBJECTIVE_NAMES
            if self.site
            else tuple(f"f{m + 1}" for m in range(self.problem.n_objectives))
        )


def load_task(config: Config, reporter: Reporter, comm: Communicator = ALONE) -> Task:
    """The ranks of `comm` must first ask for the task's problem together."""
    if config.problem:
        problem, front, reference = _named_problem(config.problem)
        return Task(config, lambda: problem, None, reference, front).running(
            config.run, config.algorithm
        )

    from jaxdpcc.deployment.files.sites import describe, load_site

    notes: list[str] = []
    site, sensors = load_site(config.terrain, config.sensors, config.model, notes)
    for line in (*describe(site), *notes):
        reporter.note(line)

    make_problem = _maker(site, config, reporter, comm)
    task = Task(
        config.model_copy(update={"sensors": sensors}),
        make_problem,
        site,
        Deployment.reference_point,
    )
    return task.running(config.run, config.algorithm)


def as_stored(task: Task, folder: Path, reporter: Reporter, comm: Communicator) -> Task:
    """The task with the cell size in a result folder, if that is its own but for the rounding,
    which differs between versions of the geodesy."""
    if not task.site or not (folder / "inputs/terrain.tif").is_file():
        return task
    ours, theirs = task.site.terrain, load_config(folder).terrain.cell_size_m
    if not theirs or ours.cell_m == theirs or not np.allclose(ours.cell_m, theirs, rtol=1e-5):
        return task
    site = replace(task.site, terrain=replace(ours, cell_m=theirs))
    return replace(task, site=site, make_problem=_maker(site, task.config, reporter, comm))


def _maker(
    site: Site, config: Config, reporter: Reporter, comm: Communicator
) -> Callable[[], BaseProblem]:
    @functools.cache
    def make_problem() -> BaseProblem:
        report = functools.partial(reporter.progress, "Tracing lines of sight")
        report(0)
        return Deployment(site, config.algorithm.memory_mb, build_viewsheds(site, report, comm))

    return make_problem


@functools.cache  # one object per problem, so that a study's runs share compiled programs
def _named_problem(
    config: ProblemConfig,
) -> tuple[BaseProblem, np.ndarray | None, tuple[float, ...] | None]:
    front = None
    if ":" in config.name:
        problem = _own_problem(config)
    elif config.lower is not None or config.upper is not None or config.violation:
        raise InputError(
            f"{config.name} has its own bounds and no constraint. Remove lower, upper and "
            "violation."
        )
    else:
        problem, front = benchmark(config.name, config.variables, config.objectives)
    if config.batch and isinstance(problem, Problem):
        problem = problem.with_batch(config.batch)
    reference = problem.reference_point
    if config.reference_point:
        reference = checked_reference(config.reference_point, problem.n_objectives)
    elif front is not None:
        reference = tuple((1.1 * front.max(axis=0)).round(9).tolist())
    return problem, front, reference


def _imported(name: str, directory: str | None) -> Any:
    module, _, attribute = name.partition(":")
    if directory and directory not in sys.path:
        sys.path.insert(0, directory)
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"Cannot load '{name}' ({type(error).__name__}: {error}). Give module:function, with "
            "the module installed or beside the config."
        ) from error


def _own_problem(config: ProblemConfig) -> BaseProblem:
    found = _imported(config.name, config.directory)
    if isinstance(found, BaseProblem):
        return found
    if config.lower is None or config.upper is None:
        raise InputError(f"{config.name} needs bounds. Set problem.lower and problem.upper.")
    lower, upper = (
        np.full(config.variables, bound)
        if config.variables and np.ndim(bound) == 0
        else np.array(bound)
        for bound in (config.lower, config.upper)
    )
    if lower.ndim == upper.ndim == 0:
        raise InputError(
            f"{config.name} needs a size. Set problem.variables, or give the bounds as lists."
        )
    violation = _imported(config.violation, config.directory) if config.violation else None
    try:
        problem = Problem(
            found, lower, upper, violation=violation, reference_point=config.reference_point
        )
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{config.name} failed ({type(error).__name__}: {error}). It must take a vector of "
            "variables and return the objectives."
        ) from error
    for key, actual in (("variables", problem.n_variables), ("objectives", problem.n_objectives)):
        if getattr(config, key) not in (None, actual):
            raise InputError(
                f"{config.name} has {actual} {key}. Correct problem.{key} or leave it out."
            )
    return problem
