"""Carrying out a study's runs. Each is an ordinary result folder, which is how a study resumes."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxdpcc.cluster.communicator import ALONE
from jaxdpcc.config.sections import Config
from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.machine import source_digest
from jaxdpcc.core.messages import Progress
from jaxdpcc.files import locks
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.runs.checkpoint import OtherCode
from jaxdpcc.runs.driving import drive
from jaxdpcc.runs.fused import working_bytes
from jaxdpcc.runs.run import Run
from jaxdpcc.runs.stopping import Stopped, deferred_signals
from jaxdpcc.studies.design import Study, Trial
from jaxdpcc.tasks import folder
from jaxdpcc.tasks.in_folder import FolderRun
from jaxdpcc.tasks.task import Task, load_task

STOPPED = "Stopped. Repeat the command to carry on."
_ANEW = "by deleting that folder"


@dataclass
class Outcome:
    """A run's summary, or why it failed."""

    summary: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    folder: Path = Path()
    passed_over: int = 0  # folders of this run that other code has made


class _StudyProgress:
    """It shows the progress of some of a study's runs as that of the whole."""

    def __init__(self, progress: Progress, name: str, before: int, total: int) -> None:
        self._progress, self._name, self._total = progress, name, total
        self.before, self.running, self._done = before, 0, float(before)

    def __call__(self, stage: str, fraction: float | None = None, detail: str = "") -> None:
        if stage == "Optimising":
            self._done = self.before + self.running * (fraction or 0)
        self._progress("Study", self._done / self._total, self._name)


class Runner:
    def __init__(self, out: Path, study: Study, scale: float, trials: list[Trial]) -> None:
        self.out, self.study, self.scale = out, study, scale
        self._loaded: tuple[Config, Task] | None = None
        # A finished study of another release stands as it is. None of its runs joins new ones.
        made_by = {_package_of(self._first_folder(trial)) for trial in trials}
        self._package = (
            made_by.pop() if len(made_by) == 1 and None not in made_by else source_digest()
        )

    def _first_folder(self, trial: Trial) -> Path:
        return self.out / (trial.folder if self.scale == 1 else f"{trial.folder}_x{self.scale:g}")

    def attempt(
        self, seeds: list[Trial], progress: Progress, before: int, total: int
    ) -> list[Outcome]:
        """Run these seeds of one method on one problem together, as many at a time as fit.

        Of the study's `total` runs, so many went `before`.
        """
        outcomes = {id(trial): Outcome(folder=self._first_folder(trial)) for trial in seeds}
        waiting, grouping = seeds[::-1], None
        shown = _StudyProgress(progress, f"{seeds[0].problem}, {seeds[0].method}", before, total)
        while waiting:
            with ExitStack() as claims:
                runs: dict[Run, tuple[FolderRun, Outcome]] = {}
                began, room = time.monotonic(), 1
                while waiting and len(runs) < room:
                    outcome = outcomes[id(trial := waiting.pop())]
                    with _noting_failure([outcome]):
                        task = self._task(trial.config)
                        self._check_measurable(task)
                        kept = FolderRun(
                            task, outcome.folder, ALONE, shown, began, False, _ANEW, self.scale
                        )
                        kept.package = self._package
                        if run := _opened(kept, outcome, grouping, claims):
                            room = room if runs else self._room(run, 1 + len(waiting))
                            runs[run] = kept, outcome
                            # Each run with a memo pays for its own points.
                            grouping = None if task.problem.remembers else run.record.grouping
                shown.before, shown.running = (
                    before + len(seeds) - len(waiting) - len(runs),
                    len(runs),
                )
                _finish(runs)
        for outcome in outcomes.values():
            outcome.summary = {} if outcome.error else folder.read_summary(outcome.folder) or {}
        return list(outcomes.values())

    def _room(self, run: Run, seeds: int) -> int:
        """How many runs like this one go together. Equal sets share a compiled program."""
        optimizer = run.optimizer
        if optimizer.problem.remembers or run.job.setup.run.seconds or run.job.setup.run.patience:
            return 1
        budget = self.study.memory_mb << 20 if self.study.memory_mb else backend.study_memory()
        each = run.cores * working_bytes(run.state) + (optimizer.settings.memory_mb << 20)
        fitting = max(budget // each, 1)
        return -(-seeds // -(-seeds // fitting))

    def _task(self, config: Config) -> Task:
        """Successive runs on one problem share it, and its lines of sight."""
        problem_only = Config.model_validate(
            config.plain() | {"run": {}, "algorithm": {"memory_mb": config.algorithm.memory_mb}}
        )
        if not self._loaded or self._loaded[0] != problem_only:
            self._loaded = None
            self._loaded = (problem_only, load_task(problem_only))
        task, sections = self._loaded[1], {"run": config.run, "algorithm": config.algorithm}
        return replace(task, config=task.config.model_copy(update=sections))

    def _check_measurable(self, task: Task) -> None:
        if self.study.indicator != "hypervolume" and task.scenario.true_front is None:
            raise InputError(
                f"{self.study.indicator} needs a known front, which this problem lacks. Set "
                'indicator = "hypervolume".'
            )
        if task.scenario.reference_point is None:
            raise InputError(
                "Runs can be compared only against one reference point. Set "
                "problem.reference_point."
            )


def _package_of(run: Path) -> str | None:
    """Return the digest of the jaxdpcc that finished this run, if one has."""
    with suppress(InputError):
        if (summary := folder.read_summary(run)) and summary["status"] == "finished":
            return str(summary.get("package", ""))
    return None


def _opened(
    kept: FolderRun, outcome: Outcome, grouping: Grouping | None, claims: ExitStack
) -> Run | None:
    """A folder that other code has made is left as it is, and the run takes the next one."""
    first = kept.out
    while True:
        claims.enter_context(locks.claimed(kept.out))
        try:
            return kept.open(resume=True, overwrite=False, grouping=grouping)
        except OtherCode:
            outcome.passed_over, kept.package = outcome.passed_over + 1, source_digest()
            kept.out = outcome.folder = first.with_name(f"{first.name}_{outcome.passed_over + 1}")


def _finish(runs: dict[Run, tuple[FolderRun, Outcome]]) -> None:
    """Runs that were stopped at different generations go on in separate sets."""
    sets: dict[int, list[Run]] = {}
    for run in runs:
        run.together = len(runs)
        sets.setdefault(run.generation, []).append(run)
    for together in sets.values():
        with deferred_signals() as signals, _noting_failure([runs[run][1] for run in together]):
            drive(together, signals, keeps_end=together[0].optimizer.problem.external)
            for run in together:
                with _noting_failure([runs[run][1]]):
                    runs[run][0].conclude(run)
        if signals.number:
            raise Stopped(signals.number, STOPPED)


@contextmanager
def _noting_failure(outcomes: list[Outcome]) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a user's function may raise anything; the other runs go on
        for outcome in outcomes:
            outcome.error = str(error) if isinstance(error, InputError) else one_line(error)
