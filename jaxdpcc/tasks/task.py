"""The problem that a config describes, with what is needed to report on it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.registry import ALGORITHMS
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.annealing import placement
from jaxdpcc.config.reading import load_config
from jaxdpcc.config.sections import Config, RunConfig
from jaxdpcc.core.messages import Progress, listening, unwatched
from jaxdpcc.parallel import agreement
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

    def prepare_walkers(self) -> None:
        """If the run anneals, have its kernel compiled or read while the terrain is traced."""
        walks = ALGORITHMS[self.config.run.algorithm].walks
        if kind := sizing.annealed_model(walks, self.scenario, self.config.algorithm):
            kind.kernel.code()

    def running(self, run: RunConfig, settings: Settings, scale: float = 1) -> "Task":
        """The task with these sections, their budget scaled and their open choices made."""
        scenario, entry = self.scenario, ALGORITHMS[run.algorithm]
        given = settings.model_dump(exclude_unset=True)
        settings = Settings.model_validate(dict(scenario.settings) | given)
        kind = sizing.annealed_model(entry.walks, scenario, settings)
        resident = 0
        if kind and not (run.evaluations and settings.width):
            resident = placement.resident_walkers(kind.kernel, scenario.comm, scenario.progress)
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
    """Rank 0's config counts, and only rank 0 reads its files. The ranks of `comm` must first ask
    for the task's problem together."""
    config, spec, provenance, mix_chosen = comm.from_first(lambda: _read(config))
    scenario: Scenario
    if config.problem:
        scenario = FunctionScenario(config.problem)
        agreement.check_problem(comm, scenario.problem)
    elif config.siting:
        from jaxdpcc.tasks.siting import SitingScenario

        scenario = SitingScenario(spec, config.algorithm.memory_mb, progress, comm)
    else:
        from jaxdpcc.tasks.deployment import DeploymentScenario

        scenario = DeploymentScenario(spec, config.algorithm.memory_mb, progress, comm, mix_chosen)
    task = Task(config, scenario, provenance=provenance).running(config.run, config.algorithm)
    return replace(task, config=comm.from_first(lambda: task.config))


def _read(config: Config) -> tuple[Config, Any, Provenance, bool]:
    """The config with its sensors filled in, a terrain's spec, and whether we chose the sensors."""
    if config.problem:
        return config, None, Provenance(), False
    spec: Any
    given = config.sensors
    with listening() as heard:
        if config.siting:
            from jaxdpcc.sensors.io.siting_spec import load_siting

            spec = load_siting(config.terrain, config.siting, config.model)
        else:
            from jaxdpcc.sensors.io.deployment_spec import load_deployment

            spec, sensors = load_deployment(config.terrain, given, config.model)
            config = config.model_copy(update={"sensors": sensors})
    provenance = Provenance.of(config, heard, spec.left_out)
    mix_chosen = not (given.file or (given.count and given.range_m))
    return config, replace(spec, left_out=provenance.left_out), provenance, mix_chosen


def as_stored(task: Task, folder: Path) -> Task:
    """The task with the cell size in a result folder, if that is its own but for the rounding,
    which differs between versions of the geodesy."""
    if not (scenario := task.on_terrain):
        return task

    def stored_size() -> Any:
        is_stored = (folder / "inputs/terrain.tif").is_file()
        return load_config(folder).terrain.cell_size_m if is_stored else None

    ours, theirs = scenario.spec.terrain, scenario.comm.from_first(stored_size)
    if not theirs or ours.cell_m == theirs or not np.allclose(ours.cell_m, theirs, rtol=1e-5):
        return task
    spec = replace(scenario.spec, terrain=replace(ours, cell_m=theirs))
    return replace(task, scenario=replace(scenario, spec=spec))
