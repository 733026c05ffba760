"""A run from Python, from its start or its checkpoint to its `Result`."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.config.sections import RunConfig
from jaxdpcc.core.messages import Progress
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.results import checkpoint
from jaxdpcc.results.identity import check_same, identity_of_call
from jaxdpcc.results.result import Result
from jaxdpcc.runs import resuming
from jaxdpcc.runs.driver import Clock, Driver, Limits, initial_state, seed_key

_ANEW = "with another checkpoint file"
# Settings that were sized for the first budget, and decide the shapes of the state.
_SIZED = ("width", "walk_steps")


@dataclass
class Minimizing:
    problem: BaseProblem
    run: RunConfig
    settings: Settings
    comm: Communicator
    progress: Progress
    path: Path | None
    began: float
    grouping: Grouping | None = None
    earlier: tuple[int, int] = (0, 0)  # as in its checkpoint

    def run_to_end(self, callback: Callable[[Result], bool | None] | None) -> Result:
        driver, next_save = self._begin(), 0.0
        while not driver.done:
            if self.path and self.comm.share(time.monotonic() >= next_save)[0]:
                self._save(driver)
                next_save = time.monotonic() + self.run.checkpoint_seconds
            driver.proceed(most=1 if callback else None)
            self.progress(*driver.progress())
            if (
                callback
                and any(self.comm.share(bool(callback(self._result(driver)))))
                and not driver.done
            ):
                driver.stopped_by = "callback"
                if driver.history[-1]["evaluations"] < driver.evaluations:
                    driver.record()
        self._save(driver)
        return self._result(driver, warn=True)

    def _begin(self) -> Driver:
        run, settings, record, whole = self.run, self.settings, None, None
        if self.path and self.comm.rank == 0 and self.path.exists():
            record, whole = checkpoint.load(self.path, _ANEW)
        if record := self.comm.share(record)[0]:
            open_ = {
                name: record.identity.get(f"algorithm.{name}")
                for name in _SIZED
                if getattr(settings, name) is None
            }
            settings, self.grouping = settings.model_copy(update=open_), record.grouping
            self.earlier = record.earlier
        self.progress("Analysing the variables")
        optimizer, self.grouping = fit_optimizer(
            self.problem,
            run.algorithm,
            settings,
            run.evaluations or 0,
            self.comm,
            self.grouping,
            self.earlier[0],
        )
        sized = {name: getattr(optimizer.settings, name) for name in _SIZED}
        self._identity: dict[str, Any] = identity_of_call(
            self.problem, run, self.settings.model_copy(update=sized)
        )
        self.progress("Compiling")
        key, limits = (
            seed_key(run.seed),
            Limits(run.seconds, run.patience, record.checked if record else None),
        )
        if not record:
            driver = Driver(
                optimizer,
                key,
                initial_state(optimizer, key),
                [],
                Clock(self.began),
                self.problem.reference_point,
                limits=limits,
            )
            driver.record()
            return driver
        budget = {"run.evaluations": max(record.identity["run.evaluations"], run.evaluations or 0)}
        check_same(record.identity | budget, self._identity, self.path, _ANEW)
        optimizer, record, state = resuming.restored(
            optimizer, run.evaluations or 0, record, whole, self.path, _ANEW
        )
        self.earlier = record.earlier
        clock = Clock(self.began, record.seconds)
        return Driver(
            optimizer, key, state, record.history, clock, record.reference_point, limits=limits
        )

    def _save(self, driver: Driver) -> None:
        if self.path and (
            write := resuming.snapshot(
                driver, self.path, self._identity, self.grouping, self.earlier
            )
        ):
            write()

    def _result(self, driver: Driver, warn: bool = False) -> Result:
        front, point = driver.front(), driver.reference_point
        variables, objectives, violation = map(np.asarray, driver.optimizer.as_given(front))
        return Result(
            variables,
            objectives,
            violation,
            bool((violation == 0).any()),
            driver.measure(front, warn)["hypervolume"],
            point and tuple(self.problem.signed(np.array(point)).tolist()),
            driver.evaluations,
            driver.seconds,
            list(driver.history),
            self.grouping.groups if self.grouping else None,
            self.earlier[1] + driver.gradient_evaluations,
            driver.stopped_by or "budget" * driver.done,
            self.problem.maximized,
        )
