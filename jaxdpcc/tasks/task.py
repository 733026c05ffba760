"""The problem that a config describes, with what is needed to report on it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.algorithms.plus.annealing import Annealing
from jaxdpcc.algorithms.registry import AnySettings, algorithm_for
from jaxdpcc.cluster.communicator import ALONE, Communicator
from jaxdpcc.config.reading import PATH_KEYS, flattened, load_config
from jaxdpcc.config.sections import Config
from jaxdpcc.core import backend, digests
from jaxdpcc.core.messages import Progress, listening, unwatched
from jaxdpcc.evaluation.agreement import check_problem
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.runs.settings import Setup, resolve
from jaxdpcc.tasks.functions import FunctionScenario
from jaxdpcc.tasks.provenance import Provenance
from jaxdpcc.tasks.scenario import Scenario, TerrainScenario


@dataclass(frozen=True)
class Task:
    config: Config
    scenario: Scenario
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def problem(self) -> BaseProblem:
        return self.scenario.problem

    @property
    def on_terrain(self) -> TerrainScenario | None:
        return self.scenario if isinstance(self.scenario, TerrainScenario) else None

    @property
    def identity(self) -> dict[str, Any]:
        """What decides the problem. Data enter by their content, so files may move."""
        keys = flattened(self.config.plain())
        sections = "model.", "problem.", "siting."
        found = {k: v for k, v in keys.items() if k.startswith(sections) and k not in PATH_KEYS}
        # The function's fingerprint has its version, and words on a report change no result.
        for key in ("problem.version", "siting.title", "siting.currency"):
            found.pop(key, None)
        return found | {
            name: digests.of_arrays(*arrays) for name, arrays in self.scenario.contents().items()
        }

    def resolved(
        self, stored: dict[str, Any] | None = None, scale: float = 1, progress: Progress = unwatched
    ) -> Setup:
        """Return the setup of the config's run. All ranks must ask for it together."""
        run, given = self.config.run, self.config.algorithm.given
        return resolve(self.problem, run, given, self.scenario.comm, stored, scale, progress)

    def prepare_walkers(self) -> None:
        """If the run anneals, have its kernel compiled or read while the terrain is traced."""
        run, model = self.config.run, self.scenario.kernel_model
        algorithm = algorithm_for(
            run.algorithm, self.config.algorithm.given, bool(model), run.evaluations
        )
        if model and algorithm is Annealing and not backend.current().is_accelerator:
            model.kernel.code()

    def with_choices(self, setup: Setup) -> "Task":
        """Return the task with a config that says what was chosen, but for the device's memory."""
        keys = {k: v for k, v in setup.in_use.items() if k != "memory_mb" or k in setup.given}
        sections = {"run": setup.run, "algorithm": AnySettings.model_validate(keys)}
        return replace(self, config=self.config.model_copy(update=sections))


def load_task(config: Config, progress: Progress = unwatched, comm: Communicator = ALONE) -> Task:
    """Rank 0's config counts, and only rank 0 reads its files. The ranks of `comm` must first ask
    for the task's problem together."""
    config, spec, provenance, mix_chosen = comm.from_first(lambda: _read(config))
    scenario: Scenario
    if config.problem:
        scenario = FunctionScenario(config.problem)
        check_problem(comm, scenario.problem)
    elif config.siting:
        from jaxdpcc.tasks.siting import SitingScenario

        scenario = SitingScenario(spec, config.algorithm.memory_mb, progress, comm)
    else:
        from jaxdpcc.tasks.deployment import DeploymentScenario

        scenario = DeploymentScenario(spec, config.algorithm.memory_mb, progress, comm, mix_chosen)
    return Task(config, scenario, provenance)


def _read(config: Config) -> tuple[Config, Any, Provenance, bool]:
    """Return the config with its sensors filled in, a terrain's spec, and whether we chose them."""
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
    """Return the task with a result folder's cell size, if that is its own but for the rounding,
    which differs between versions of the geodesy."""
    if not (scenario := task.on_terrain):
        return task

    def stored_size() -> Any:
        is_stored = (folder / "inputs/terrain.tif").is_file()
        return load_config(folder).terrain.cell_size_m if is_stored else None

    ours, theirs = scenario.spec.terrain, scenario.comm.from_first(stored_size)
    if (
        not theirs
        or ours.source
        or ours.cell_m == theirs
        or not np.allclose(ours.cell_m, theirs, rtol=1e-5)
    ):
        return task
    spec = replace(scenario.spec, terrain=replace(ours, cell_m=theirs))
    return replace(task, scenario=replace(scenario, spec=spec))
