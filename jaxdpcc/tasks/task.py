"""The problem that a config describes, with what is needed to report on it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.registry import ALGORITHMS
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.config.reading import load_config
from jaxdpcc.config.sections import Config, RunConfig
from jaxdpcc.core.messages import Progress, listening, unwatched
from jaxdpcc.kernels import placement
from jaxdpcc.parallel.communicator import ALONE, Communicator
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.tasks.functions import FunctionScenario
from jaxdpcc.tasks.provenance import Provenance
from jaxdpcc.tasks.scenario import Scenario, TerrainScenario


@dataclass(frozen=True)
class Task:
    config: Config  # with every choice filled in
    scenario: Scenario
    chosen: tuple[str, ...] = ()  # the keys whose values were chosen here, and not by the user
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def problem(self) -> BaseProblem:
        return self.scenario.problem

    @property
    def on_terrain(self) -> TerrainScenario | None:
        return self.scenario if isinstance(self.scenario, TerrainScenario) else None

    def running(self, run: RunConfig, settings: Settings, scale: float = 1) -> "Task":
        """The task with these sections, their budget scaled and their open choices made."""
        scenario, entry = self.scenario, ALGORITHMS[run.algorithm]
        given = settings.model_dump(exclude_unset=True)
        settings = Settings.model_validate(dict(scenario.settings) | given)
        kind = sizing.annealed_model(entry.walks, scenario, settings)
        resident = placement.resident_walkers(kind.kernel, scenario.comm) if kind else 0
        budget = max(round((run.evaluations or scenario.budget(bool(kind), resident)) * scale), 1)
        filled = sizing.completed(entry.walks, scenario, settings, budget, scenario.comm)
        chosen = ("run.evaluations",) * (not run.evaluations)
        chosen += tuple(f"algorithm.{name}" for name in sizing.open_names(entry.walks, settings))
        sections = {"run": run.model_copy(update={"evaluations": budget}), "algorithm": filled}
        return replace(self, config=self.config.model_copy(update=sections), chosen=chosen)

    def resuming(self, identity: dict[str, Any]) -> "Task":
        """The task with the choices of an earlier start, perhaps on another device or release."""
        run, names = self.config.run, [key.removeprefix("algorithm.") for key in self.chosen]
        if "run.evaluations" in names:
            names.remove("run.evaluations")
            run = run.model_copy(update={"evaluations": identity["run.evaluations"]})
        sections = {"run": run, "algorithm": sizing.as_then(self.config.algorithm, names, identity)}
        return replace(self, config=self.config.model_copy(update=sections))


def load_task(config: Config, progress: Progress = unwatched, comm: Communicator = ALONE) -> Task:
    """The ranks of `comm` must first ask for the task's problem together."""
    with listening() as heard:
        config, scenario = _scenario(config, progress, comm)
    provenance = Provenance()
    if isinstance(scenario, TerrainScenario):
        provenance = Provenance.of(config, heard, scenario.spec.left_out)
        scenario = replace(scenario, spec=replace(scenario.spec, left_out=provenance.left_out))
    return Task(config, scenario, provenance=provenance).running(config.run, config.algorithm)


def _scenario(config: Config, progress: Progress, comm: Communicator) -> tuple[Config, Scenario]:
    scenario: Scenario
    memory_mb = config.algorithm.memory_mb
    if config.problem:
        scenario = FunctionScenario(config.problem)
    elif config.siting:
        from jaxdpcc.sensors.io.siting_spec import load_siting
        from jaxdpcc.tasks.siting import SitingScenario

        siting = load_siting(config.terrain, config.siting, config.model)
        scenario = SitingScenario(siting, memory_mb, progress, comm)
    else:
        from jaxdpcc.sensors.io.deployment_spec import load_deployment
        from jaxdpcc.tasks.deployment import DeploymentScenario

        spec, sensors = load_deployment(config.terrain, config.sensors, config.model)
        chosen = not (config.sensors.file or (config.sensors.count and config.sensors.range_m))
        scenario = DeploymentScenario(spec, memory_mb, progress, comm, chosen)
        config = config.model_copy(update={"sensors": sensors})
    return config, scenario


def as_stored(task: Task, folder: Path) -> Task:
    """The task with the cell size in a result folder, if that is its own but for the rounding,
    which differs between versions of the geodesy."""
    if not (scenario := task.on_terrain) or not (folder / "inputs/terrain.tif").is_file():
        return task
    ours, theirs = scenario.spec.terrain, load_config(folder).terrain.cell_size_m
    if not theirs or ours.cell_m == theirs or not np.allclose(ours.cell_m, theirs, rtol=1e-5):
        return task
    spec = replace(scenario.spec, terrain=replace(ours, cell_m=theirs))
    return replace(task, scenario=replace(scenario, spec=spec))
