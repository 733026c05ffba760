"""A run from its task to its result folder. All ranks take part; only rank 0 touches files."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any

import jax
import numpy as np

from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.files import locks
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel import launch
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.runs import checkpoint, folder
from jaxdpcc.runs.driver import Clock, Driver, initial_state, seed_key
from jaxdpcc.runs.identity import check_same, identity_of
from jaxdpcc.runs.reporter import Reporter
from jaxdpcc.runs.stopping import Signals, deferred_signals
from jaxdpcc.runs.task import Task, as_stored

# Keeping a state ready on rank 0 may take this share of the time.
_SNAPSHOT_SHARE = 0.02


@dataclass
class Execution:
    task: Task
    out: Path
    comm: Communicator
    reporter: Reporter
    began: float
    pictures: bool = True
    anew: str = "with another --out or with --overwrite"  # how the user discards a run
    grouping: Grouping | None = None  # given where another seed has had the same analysis

    @cached_property
    def identity(self) -> dict[str, Any]:
        return identity_of(self.task)

    def run(self, resume: bool = False, overwrite: bool = False) -> int:
        """Returns 0 once the folder is finished, or the signal at which it was saved unfinished."""
        with locks.claimed(self.out) if self.comm.rank == 0 else nullcontext():
            if not (driver := self.begin(resume, overwrite)):
                return 0
            with deferred_signals() as signals:
                stopped_by = drive([(self, driver)], signals)
                self.conclude(driver)
            return stopped_by

    def begin(self, resume: bool, overwrite: bool) -> Driver | None:
        """The run at its start or its checkpoint, or None if it is finished. The caller has
        claimed the folder."""
        if self.comm.share(resume and (self.out / "config.toml").is_file())[0]:
            self.task = as_stored(self.task, self.out)
        finished, record, whole = self._inspect(resume, overwrite)
        finished, record = self.comm.share((finished, record))[0]
        if finished:
            self.reporter.note(f"{self.out} is already finished.")
            return None
        if record:
            self.task = self.task.resuming(record.identity)
        return self._start(record, whole)

    def _adopt(self, identity: dict[str, Any]) -> None:
        self.task = self.task.resuming(identity)
        check_same(identity, self.identity, self.out, self.anew)

    def _inspect(
        self, resume: bool, overwrite: bool
    ) -> tuple[bool, checkpoint.Record | None, State | None]:
        """Whether the folder is finished, and its checkpoint if there is one to resume."""
        if self.comm.rank:
            return False, None, None
        folder.check_vacant(self.out, resume, overwrite)
        if (
            resume
            and (summary := folder.read_summary(self.out))
            and summary["status"] == "finished"
        ):
            self._adopt(summary["identity"])
            (self.out / checkpoint.NAME).unlink(missing_ok=True)
            return True, None, None
        if resume and (self.out / checkpoint.NAME).exists():
            record, whole = checkpoint.load(self.out / checkpoint.NAME, self.anew)
            self._adopt(record.identity)
            return False, record, whole
        if resume:
            self.reporter.note(f"{self.out} has no checkpoint yet, so the run starts afresh.")
        return False, None, None

    def _start(self, record: checkpoint.Record | None, whole: State | None) -> Driver:
        task, comm, run = self.task, self.comm, self.task.config.run
        where = f"{comm.size} ranks" if comm.size > 1 else jax.local_devices()[0].device_kind
        self.reporter.note(
            f"Running {run.algorithm} for {run.evaluations:,} evaluations with seed {run.seed} "
            f"on {where}"
        )
        problem, key = task.problem, seed_key(run.seed)
        if self.pictures and comm.rank == 0:
            # Compiling leaves Python idle, so it may as well load what drawing needs.
            Thread(target=import_module, args=("jaxdpcc.runs.pictures",)).start()
        self.reporter.progress("Analysing the variables")
        optimizer, self.grouping = fit_optimizer(
            problem,
            run.algorithm,
            task.config.algorithm,
            run.evaluations or 0,
            comm,
            record.grouping if record else self.grouping,
        )
        if self.grouping:
            counts = ", ".join(map(str, self.grouping.counts))
            self.reporter.note(f"Groups per population: {counts} ({self.grouping.method})")
        self.reporter.progress("Compiling")
        if record:
            if whole and not task.site:
                self._check_function(whole.population.flat())
            state = comm.deal(
                whole and [optimizer.shard.part_of(whole, rank) for rank in range(comm.size)]
            )
            driver = Driver(
                optimizer,
                key,
                state,
                record.history,
                Clock(self.began, record.seconds),
                record.reference_point,
                task.true_front,
            )
            self.reporter.note(f"Resuming after {driver.evaluations:,} evaluations.")
            return driver
        # Only now, when the settings have proved usable, does an old result make way.
        if comm.rank == 0:
            folder.clear(self.out)
            folder.write_inputs(self.out, task)
        state = initial_state(optimizer, key)
        return Driver(
            optimizer, key, state, [], Clock(self.began), task.reference_point, task.true_front
        )

    def _check_function(self, saved: Population) -> None:
        """A user's function has no digest, so a few saved solutions are evaluated again."""
        rows = np.flatnonzero(np.isfinite(saved.violation))
        rows = rows[:: max(len(rows) // 8, 1)]
        again = evaluate_rows(
            self.task.problem, lambda k: saved.variables[rows[k]], len(rows), Communicator(), 64
        )
        for now, then in zip(again, saved.fitness, strict=True):
            if now.shape != then[rows].shape or not np.allclose(
                now, then[rows], rtol=1e-4, atol=1e-6
            ):
                raise InputError(
                    f"Cannot resume {self.out}, because the problem's function now gives other "
                    f"values. Undo the change, or start anew {self.anew}."
                )

    def snapshot(self, driver: Driver) -> Callable[[], None] | None:
        """On rank 0, a function that writes the run as it is now to its checkpoint."""
        if not (whole := driver.optimizer.shard.whole(driver.state)):
            return None
        record = checkpoint.Record(
            self.identity,
            self.grouping,
            list(driver.history),
            driver.seconds,
            driver.reference_point,
        )
        # A copy, since the next scan reuses the state's memory.
        return partial(
            checkpoint.save, self.out / checkpoint.NAME, record, jax.tree.map(np.array, whole)
        )

    def conclude(self, driver: Driver) -> None:
        front, devices = driver.front(), launch.placements(self.comm)
        if self.comm.rank:
            return
        if not len(front.violation):
            raise InputError(
                "No solution had finite objectives. Check the function for NaN and infinity "
                "within its bounds."
            )
        layouts = folder.layouts_of(self.task, front.variables)
        columns = folder.front_of(self.task, layouts, front.fitness)
        folder.write_tables(self.out, self.task, layouts, columns, driver.history)
        # A scheduler that has sent its signal will not wait long, so pictures are left out then.
        if self.pictures and driver.done:
            from jaxdpcc.runs.pictures import draw_run

            self.reporter.progress("Drawing")
            method = self.task.config.run.algorithm
            draw_run(self.out, self.task, layouts, columns, driver.history, method)
        facts: dict[str, Any] = {
            "status": "finished" if driver.done else "interrupted",
            **driver.measure(front, warn=True),
            "reference_point": driver.reference_point,
            "evaluations": driver.evaluations,
            "generations": driver.generation,
            "seconds": round(driver.seconds, 3),
            "solutions": len(front.violation),
            "feasible": bool((front.violation == 0).all()),
            "verdict": self.task.scenario.verdict(columns) if self.task.scenario else "",
            "config": self.task.config.plain(),
            "identity": self.identity,
            "grouping": self.grouping
            and {"method": self.grouping.method, "evaluations": self.grouping.evaluations},
            "groups": self.grouping and self.grouping.groups,
            "ranks": self.comm.size,
            "cores": driver.cores,
            "together": driver.clock.runs,
            "devices": [device.kind for device in devices],
        }
        folder.write_summary(self.out, facts)
        if driver.done:
            (self.out / checkpoint.NAME).unlink(missing_ok=True)


def drive(runs: list[tuple[Execution, Driver]], signals: Signals) -> int:
    """Carry seeds of one method, all equally far, to their end. Returns 0, or a signal's number."""
    (lead, first), others = runs[0], [driver for _, driver in runs[1:]]
    for _, driver in runs:
        if not driver.history:
            driver.record()
    next_save = next_snapshot = -np.inf
    while not first.done:
        now = time.monotonic()
        asked = lead.comm.share((signals.number, now >= next_save, now >= next_snapshot))
        stop, (_, save, snapshot) = max(number for number, _, _ in asked), asked[0]
        if stop or save:
            signals.on_arrival(None)
            next_save = now + lead.task.config.run.checkpoint_seconds
            for execution, driver in runs:
                if write := execution.snapshot(driver):
                    write()
        elif snapshot and lead.comm.size > 1:
            # A launcher may kill its ranks a moment after the signal, with no time to end a scan.
            signals.on_arrival(lead.snapshot(first))
            next_snapshot = now + (time.monotonic() - now) / _SNAPSHOT_SHARE
        if stop:
            return stop
        first.proceed(*others)
        detail = (
            f"{first.evaluations:,} evaluations, hypervolume {first.history[-1]['hypervolume']:.4f}"
        )
        lead.reporter.progress("Optimising", first.generation / first.optimizer.generations, detail)
    signals.on_arrival(None)
    return 0
