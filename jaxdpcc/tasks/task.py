"""The problem that a config describes, with what is needed to report on it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.algorithms.plus.sizing import default_width, function_width
from jaxdpcc.algorithms.registry import ALGORITHMS
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.config.reading import load_config
from jaxdpcc.config.sections import Config, RunConfig
from jaxdpcc.core.messages import Progress, note, unwatched
from jaxdpcc.kernels import placement
from jaxdpcc.parallel.communicator import ALONE, Communicator
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.tasks import budgets
from jaxdpcc.tasks.functions import named_problem
from jaxdpcc.tasks.scenario import Scenario


@dataclass(frozen=True)
class Task:
    config: Config  # with every choice filled in
    scenario: Scenario | None = None  # for a problem on a terrain
    chosen: tuple[str, ...] = ()  # the keys whose values were chosen here, and not by the user

    @property
    def spec(self) -> Any:
        return self.scenario and self.scenario.spec

    @property
    def problem(self) -> BaseProblem:
        return self.scenario.problem if self.scenario else named_problem(self.config.problem)[0]

    @property
    def true_front(self) -> np.ndarray | None:
        return None if self.scenario else named_problem(self.config.problem)[1]

    @property
    def reference_point(self) -> tuple[float, ...] | None:
        return (
            self.problem.reference_point if self.scenario else named_problem(self.config.problem)[2]
        )

    @property
    def objective_names(self) -> tuple[str, ...]:
        if self.scenario:
            return self.scenario.objective_names
        return tuple(f"f{m + 1}" for m in range(self.problem.n_objectives))

    def running(self, run: RunConfig, settings: Settings, scale: float = 1) -> "Task":
        """The task with these sections, their budget scaled and their open choices made."""
        chosen, scenario = [] if run.evaluations else ["run.evaluations"], self.scenario
        if scenario:
            given = settings.model_dump(exclude_unset=True)
            settings = Settings.model_validate(scenario.settings | given)
        walks = ALGORITHMS[run.algorithm].walks and (settings.moves or not scenario)
        kind = scenario.kernel_model if scenario else self.problem.kernel_model
        anneals, resident = bool(walks and kind and settings.width != 0), 0
        if anneals:
            resident = placement.resident_walkers(kind.kernel, scenario.comm if scenario else ALONE)
        budget = run.evaluations or (
            scenario.budget(anneals, resident) if scenario else budgets.for_function(self.problem)
        )
        run = run.model_copy(update={"evaluations": (budget := max(round(budget * scale), 1))})
        if walks and settings.width is None:
            chosen.append("algorithm.width")
            width = (
                default_width(budget, kind, resident)
                if kind
                else function_width(budget, self.problem.n_variables)
            )
            settings = settings.model_copy(update={"width": width})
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


def load_task(config: Config, progress: Progress = unwatched, comm: Communicator = ALONE) -> Task:
    """The ranks of `comm` must first ask for the task's problem together."""
    if config.problem:
        named_problem(config.problem)
        return Task(config).running(config.run, config.algorithm)
    scenario: Scenario
    memory_mb = config.algorithm.memory_mb
    if config.siting:
        from jaxdpcc.sensors.io import siting_spec
        from jaxdpcc.tasks.siting import SitingScenario

        spec = siting_spec.load_siting(config.terrain, config.siting, config.model)
        scenario, lines = (
            SitingScenario(spec, memory_mb, progress, comm),
            siting_spec.describe(spec),
        )
    else:
        from jaxdpcc.sensors.io import deployment_spec
        from jaxdpcc.tasks.deployment import DeploymentScenario

        spec, sensors = deployment_spec.load_deployment(
            config.terrain, config.sensors, config.model
        )
        chosen = not (config.sensors.file or (config.sensors.count and config.sensors.range_m))
        scenario, lines = (
            DeploymentScenario(spec, memory_mb, progress, comm, chosen),
            deployment_spec.describe(spec),
        )
        config = config.model_copy(update={"sensors": sensors})
    for line in lines:
        note(line)
    return Task(config, scenario).running(config.run, config.algorithm)


def as_stored(task: Task, folder: Path) -> Task:
    """The task with the cell size in a result folder, if that is its own but for the rounding,
    which differs between versions of the geodesy."""
    if not task.scenario or not (folder / "inputs/terrain.tif").is_file():
        return task
    ours, theirs = task.spec.terrain, load_config(folder).terrain.cell_size_m
    if not theirs or ours.cell_m == theirs or not np.allclose(ours.cell_m, theirs, rtol=1e-5):
        return task
    spec = replace(task.spec, terrain=replace(ours, cell_m=theirs))
    return replace(task, scenario=task.scenario.on(spec))
