"""Carrying out a study's runs. Each is an ordinary result folder, which is how a study resumes."""

import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.runs import folder
from jaxdpcc.runs.config import Config
from jaxdpcc.runs.execution import Execution
from jaxdpcc.runs.reporter import Reporter
from jaxdpcc.runs.stopping import Stopped
from jaxdpcc.runs.task import Task, load_task
from jaxdpcc.studies.design import Trial

STOPPED = "Stopped. Repeat the command to carry on."
_ANEW = "by deleting that folder"


@dataclass
class Outcome:
    """A run's summary, or why it failed."""

    summary: dict[str, Any] = field(default_factory=dict)
    error: str = ""


def claim_trials(trials: list[Trial], out: Path, comm: Communicator) -> Iterator[tuple[int, int]]:
    """Yield the trials that this rank takes, each with about how many were taken before it.

    A rank starts on its own stretch, sorted by method so that it compiles few programs, and then
    helps the others from the far end. Making a folder is a claim that only one rank can win.
    """
    claims = out / ".claims"
    if comm.rank == 0:
        shutil.rmtree(claims, ignore_errors=True)
        claims.mkdir()
    comm.share(None)
    methods = list(dict.fromkeys(trial.method for trial in trials))
    order = sorted(range(len(trials)), key=lambda k: methods.index(trials[k].method))
    start, stop = (rank * len(order) // comm.size for rank in (comm.rank, comm.rank + 1))
    for turn, k in enumerate(order[start:stop] + (order[stop:] + order[:start])[::-1]):
        try:
            (claims / str(k)).mkdir()
        except FileExistsError:
            continue
        # Listing the claims would be exact, but quadratic. The other ranks keep about this pace.
        yield k, min(turn * comm.size, len(trials) - 1)
    comm.share(None)
    if comm.rank == 0:
        shutil.rmtree(claims)


class Runner:
    def __init__(self, out: Path, indicator: str, scale: float) -> None:
        self.out, self.indicator, self.scale = out, indicator, scale
        self._loaded: tuple[Config, Task] | None = None

    def folder_of(self, trial: Trial) -> Path:
        return self.out / (trial.folder if self.scale == 1 else f"{trial.folder}_x{self.scale:g}")

    def attempt(self, trial: Trial, reporter: Reporter) -> Outcome:
        try:
            task, out = self._task(trial.config), self.folder_of(trial)
            self._check_measurable(task)
            execution = Execution(
                task, out, Communicator(), reporter, time.monotonic(), pictures=False, anew=_ANEW
            )
            if number := execution.run(resume=True):
                raise Stopped(number, STOPPED)
            return Outcome(folder.read_summary(out) or {})
        except InputError as error:
            return Outcome(error=str(error))
        except Exception as error:  # a user's function may raise anything; the other runs go on
            return Outcome(error=one_line(error))

    def _task(self, config: Config) -> Task:
        """Successive runs on one problem share it, and its lines of sight."""
        problem_only = Config.model_validate(
            config.plain() | {"run": {}, "algorithm": {"memory_mb": config.algorithm.memory_mb}}
        )
        if not self._loaded or self._loaded[0] != problem_only:
            self._loaded = None
            self._loaded = (problem_only, load_task(problem_only, Reporter()))
        task = self._loaded[1]
        budget = config.run.evaluations or task.config.run.evaluations or 0
        run = config.run.model_copy(update={"evaluations": max(round(budget * self.scale), 1)})
        return replace(
            task, config=task.config.model_copy(update={"run": run, "algorithm": config.algorithm})
        )

    def _check_measurable(self, task: Task) -> None:
        if self.indicator != "hypervolume" and task.true_front is None:
            raise InputError(
                f"{self.indicator} needs a known front, which this problem lacks. Set indicator = "
                '"hypervolume".'
            )
        if task.reference_point is None:
            raise InputError(
                "Runs can be compared only against one reference point. Set "
                "problem.reference_point."
            )
