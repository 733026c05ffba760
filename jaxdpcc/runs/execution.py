"""A run from its task to its result folder. All ranks take part; only rank 0 touches files."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.messages import Progress, RunWarning, note, warn
from jaxdpcc.core.state import State
from jaxdpcc.files import locks
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel import launch
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.results import checkpoint, folder
from jaxdpcc.results.identity import check_same, identity_of
from jaxdpcc.runs import resuming
from jaxdpcc.runs.driver import Clock, Driver, Limits, initial_state, seed_key
from jaxdpcc.runs.stopping import Signals, deferred_signals
from jaxdpcc.tasks.task import Task, as_stored

# Keeping a state ready on rank 0 may take this share of the time.
_SNAPSHOT_SHARE = 0.02


class Found(NamedTuple):
    """What a run's folder holds."""

    finished: bool = False
    record: checkpoint.RunRecord | None = None
    extended: dict[str, Any] | None = None  # the summary of a finished run with a smaller budget


@dataclass
class Execution:
    task: Task
    out: Path
    comm: Communicator
    progress: Progress
    began: float
    pictures: bool = True
    anew: str = "with another --out or with --overwrite"  # how the user discards a run
    grouping: Grouping | None = None  # given where another seed has had the same analysis
    earlier: tuple[int, int] = (0, 0)  # as in its checkpoint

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
        found, whole = self._inspect(resume, overwrite)
        found = self.comm.share(found)[0]
        if found.finished:
            note(f"{self.out} is already finished.")
            return None
        if found.record:
            self.task = self.task.resuming(found.record.identity)
        elif found.extended:
            self.task = self.task.resuming(found.extended["identity"])
        return self._start(found, whole)

    def _adopt(self, identity: dict[str, Any]) -> None:
        self.task = self.task.resuming(identity)
        check_same(identity, self.identity, self.out, self.anew)

    def _inspect(self, resume: bool, overwrite: bool) -> tuple[Found, State | None]:
        """What the folder holds, and the state of its checkpoint if there is one to resume."""
        if self.comm.rank:
            return Found(), None
        folder.check_vacant(self.out, resume, overwrite)
        summary, path = (
            folder.read_summary(self.out) if resume else None,
            self.out / checkpoint.NAME,
        )
        extended = None
        if summary and summary["status"] == "finished":
            then, now = summary["identity"], self.task.config.run.evaluations or 0
            extends = "run.evaluations" not in self.task.chosen and now > then["run.evaluations"]
            self._adopt(then | {"run.evaluations": now} if extends else then)
            if not extends:
                path.unlink(missing_ok=True)
                return Found(finished=True), None
            extended = summary
        if resume and path.exists():
            record, whole = checkpoint.load(path, self.anew)
            self._adopt(record.identity)
            return Found(record=record), whole
        if resume and not extended:
            note(f"{self.out} has no checkpoint yet, so the run starts afresh.")
        return Found(extended=extended), None

    def _start(self, found: Found, whole: State | None) -> Driver:
        task, comm, run, (_, record, extended) = self.task, self.comm, self.task.config.run, found
        where = f"{comm.size} ranks" if comm.size > 1 else jax.local_devices()[0].device_kind
        note(
            f"Running {run.algorithm} for {run.evaluations:,} evaluations with seed {run.seed} "
            f"on {where}"
        )
        problem, key, starts = task.problem, seed_key(run.seed), None
        if self.pictures and comm.rank == 0:
            # Compiling leaves Python idle, so it may as well load what drawing needs.
            Thread(target=import_module, args=("jaxdpcc.results.pictures",)).start()
        if record:
            self.grouping, self.earlier = record.grouping, record.earlier
        elif source := self.out if extended else run.start and Path(run.start):
            starts = comm.share(folder.read_starts(task, source) if comm.rank == 0 else None)[0]
            assert starts is not None
            problem = problem.starting_from(starts)
        if extended:
            self.earlier = extended["evaluations"], extended.get("gradient_evaluations", 0)
        self.progress("Analysing the variables")
        optimizer, self.grouping = fit_optimizer(
            problem,
            run.algorithm,
            task.config.algorithm,
            run.evaluations or 0,
            comm,
            self.grouping,
            self.earlier[0],
        )
        if self.grouping:
            counts = ", ".join(map(str, self.grouping.counts))
            note(f"Groups per population: {counts} ({self.grouping.method})")
        self.progress("Compiling")
        if record:
            optimizer, record, state = resuming.restored(
                optimizer, run.evaluations or 0, record, whole, self.out, self.anew
            )
            self.earlier = record.earlier
            note(
                f"Resuming after {optimizer.evaluations_after(int(state.generation)):,} "
                "evaluations."
            )
        else:
            # Only now, when the settings have proved usable, does an old result make way.
            if comm.rank == 0:
                self._write_inputs(None if extended else starts, keep=bool(extended))
            state = initial_state(optimizer, key)
            record = self._before(extended)
        clock, limits = (
            Clock(self.began, record.seconds),
            Limits(run.seconds, run.patience, record.checked),
        )
        return Driver(
            optimizer,
            key,
            state,
            record.history,
            clock,
            record.reference_point,
            task.true_front,
            limits,
        )

    def _write_inputs(self, starts: np.ndarray | None, keep: bool) -> None:
        table = None
        if starts is not None:
            table = folder.format_solutions(
                self.task, folder.layouts_of(self.task, starts), list(range(len(starts)))
            )
        if not keep:
            folder.clear(self.out)
        folder.write_inputs(self.out, self.task, table)

    def _before(self, extended: dict[str, Any] | None) -> checkpoint.RunRecord:
        """The past of a new run: none, or that of the run which it extends."""
        if not extended:
            return checkpoint.RunRecord({}, None, [], 0, self.task.reference_point)
        note(f"Extending from the front after {extended['evaluations']:,} evaluations.")
        history = self.comm.share(folder.read_history(self.out) if self.comm.rank == 0 else [])[0]
        point = extended["reference_point"] and tuple(
            self.task.problem.signed(np.array(extended["reference_point"])).tolist()
        )
        return checkpoint.RunRecord({}, None, history, extended["seconds"], point)

    def snapshot(self, driver: Driver, later: bool = False) -> Callable[[], None] | None:
        return resuming.snapshot(
            driver, self.out / checkpoint.NAME, self.identity, self.grouping, self.earlier, later
        )

    def conclude(self, driver: Driver) -> None:
        front, devices = driver.front(), launch.placements(self.comm)
        if self.comm.rank:
            return
        if not len(front.violation):
            raise InputError(
                "No solution had finite objectives. Check the function for NaN and infinity "
                "within its bounds, and narrow those."
            )
        layouts = folder.layouts_of(self.task, front.variables)
        columns = folder.front_of(self.task, layouts, front.fitness)
        folder.write_tables(self.out, self.task, layouts, columns, driver.history)
        # A scheduler that has sent its signal will not wait long, so pictures are left out then.
        if self.pictures and driver.done:
            from jaxdpcc.results.pictures import draw_run

            self.progress("Drawing")
            method = self.task.config.run.algorithm
            try:
                draw_run(self.out, self.task, layouts, columns, driver.history, method)
            except Exception as error:  # a missing picture must not cost the front
                warn(RunWarning, f"The pictures are incomplete ({one_line(error)}).")
        point = driver.reference_point
        facts: dict[str, Any] = {
            "status": "finished" if driver.done else "interrupted",
            **driver.measure(front, warn=True),
            "stopped_by": driver.stopped_by or "budget" if driver.done else "signal",
            "reference_point": point and self.task.problem.signed(np.array(point)).tolist(),
            "gradient_evaluations": self.earlier[1] + driver.gradient_evaluations,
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
    for _, driver in runs:
        if not driver.history:
            driver.record()
    next_save = next_snapshot = -np.inf
    while runs := [run for run in runs if not run[1].done]:
        (lead, first), others = runs[0], [driver for _, driver in runs[1:]]
        now = time.monotonic()
        asked = lead.comm.share((signals.number, now >= next_save, now >= next_snapshot))
        stop, (_, save, snapshot) = max(number for number, _, _ in asked), asked[0]
        if stop or save:
            signals.on_arrival(None)
            next_save = now + lead.task.config.run.checkpoint_seconds
            for execution, driver in runs:
                if write := execution.snapshot(driver):
                    write()
                del write  # or it would hold on to the state's memory
        elif snapshot and lead.comm.size > 1:
            # A launcher may kill its ranks a moment after the signal, with no time to end a scan.
            signals.on_arrival(lead.snapshot(first, later=True))
            next_snapshot = now + (time.monotonic() - now) / _SNAPSHOT_SHARE
        if stop:
            return stop
        first.proceed(*others)
        lead.progress(*first.progress())
    signals.on_arrival(None)
    return 0
