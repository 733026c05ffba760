"""A run from its task to its result folder. All ranks take part; only rank 0 touches files."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any, NamedTuple

import numpy as np

from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.messages import Progress, RunWarning, note, warn
from jaxdpcc.core.state import State
from jaxdpcc.files import locks
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel import cores, launch
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.results import checkpoint, folder
from jaxdpcc.results.checkpoint import Checkpoint, RunRecord
from jaxdpcc.results.identity import identity_of
from jaxdpcc.runs.loop import drive
from jaxdpcc.runs.run import Job, Run
from jaxdpcc.runs.starting import begin
from jaxdpcc.runs.stopping import deferred_signals
from jaxdpcc.tasks.task import Task, as_stored


class _Held(NamedTuple):
    """What a run's folder holds."""

    finished: bool = False
    record: RunRecord | None = None
    extended: dict[str, Any] | None = None  # the summary of a finished run with a smaller budget


@dataclass
class FolderRun:
    task: Task
    out: Path
    comm: Communicator
    progress: Progress
    began: float
    pictures: bool = True
    anew: str = "with another --out or with --overwrite"  # how the user discards a run

    @property
    def _checkpoint(self) -> Checkpoint:
        return Checkpoint(self.out / checkpoint.NAME, self.anew)

    def complete(self, resume: bool = False, overwrite: bool = False) -> int:
        """Returns 0 once the folder is finished, or the signal at which it was saved unfinished."""
        with locks.claimed(self.out) if self.comm.rank == 0 else nullcontext():
            if not (run := self.open(resume, overwrite)):
                return 0
            with deferred_signals() as signals:
                stopped_by = drive([run], signals)
                self.conclude(run)
            return stopped_by

    def open(self, resume: bool, overwrite: bool, grouping: Grouping | None = None) -> Run | None:
        """The run at its start or its checkpoint, or None if it is finished. The caller has
        claimed the folder. `grouping` is given where another seed has had the same analysis."""
        if self.comm.from_first(lambda: resume and (self.out / "config.toml").is_file()):
            self.task = as_stored(self.task, self.out)
        held, saved = self._inspect(resume, overwrite) if self.comm.rank == 0 else (None, None)
        finished, record, extended = self.comm.from_first(lambda: held) or _Held()
        if finished:
            note(f"{self.out} is already finished.")
            return None
        if identity := record.identity if record else extended and extended["identity"]:
            self.task = self.task.resuming(identity)
        task, comm, config = self.task, self.comm, self.task.config.run
        where = f"{comm.size} ranks" if comm.size > 1 else cores.described()
        note(
            f"Running {config.algorithm} for {config.evaluations:,} evaluations with seed "
            f"{config.seed} on {where}"
        )
        task.prepare_walkers()
        job = Job(
            *(task.problem, config, task.config.algorithm, identity_of(task), self.began),
            *(comm, self.progress, self._checkpoint, task.scenario.true_front),
        )
        run = begin(job, record, saved) if record else self._afresh(job, extended, grouping)
        if self.pictures and comm.rank == 0:
            # The search leaves Python idle, so it may as well load what drawing needs.
            Thread(target=import_module, args=("jaxdpcc.results.pictures",)).start()
        return run

    def _adopt(self, identity: dict[str, Any]) -> None:
        self.task = self.task.resuming(identity)
        self._checkpoint.check_same(identity, identity_of(self.task))

    def _inspect(self, resume: bool, overwrite: bool) -> tuple[_Held, State | None]:
        """What the folder holds, and the state of its checkpoint if there is one to resume."""
        folder.check_vacant(self.out, resume, overwrite)
        summary, extended = folder.read_summary(self.out) if resume else None, None
        if summary and summary["status"] == "finished":
            then, now = summary["identity"], self.task.config.run.evaluations or 0
            extends = "run.evaluations" not in self.task.chosen and now > then["run.evaluations"]
            self._adopt(then | {"run.evaluations": now} if extends else then)
            if not extends:
                self._checkpoint.path.unlink(missing_ok=True)
                return _Held(finished=True), None
            extended = summary
        if resume and self._checkpoint.path.exists():
            record, saved = self._checkpoint.load()
            self._adopt(record.identity)
            return _Held(record=record), saved
        if resume and not extended:
            note(f"{self.out} has no checkpoint yet, so the run starts afresh.")
        return _Held(extended=extended), None

    def _afresh(self, job: Job, extended: dict[str, Any] | None, grouping: Grouping | None) -> Run:
        task, comm, leads, starts = self.task, self.comm, self.comm.rank == 0, None
        if source := self.out if extended else job.config.start and Path(job.config.start):
            starts = comm.from_first(lambda: folder.read_starts(task, source))
            job = replace(job, problem=job.problem.starting_from(starts))
        record = RunRecord(grouping=grouping, reference_point=task.scenario.reference_point)
        if extended:
            note(f"Extending from the front after {extended['evaluations']:,} evaluations.")
            record.history = comm.from_first(lambda: folder.read_history(self.out))
            record.seconds, corner = extended["seconds"], extended["reference_point"]
            record.reference_point = corner and tuple(job.problem.signed(np.array(corner)).tolist())
            record.earlier = extended["evaluations"], extended.get("gradient_evaluations", 0)
        run = begin(job, record)
        # Only now, when the settings have proved usable, does an old result make way.
        if leads and not extended:
            folder.clear(self.out)
        if leads:
            folder.write_inputs(self.out, task, None if extended else starts)
        return run

    def conclude(self, run: Run) -> None:
        task, front, devices = self.task, run.final_front(), launch.placements(self.comm)
        if self.comm.rank:
            return
        if not len(front.violation):
            raise InputError(
                "No solution had finite objectives. Check the function for NaN and infinity "
                "within its bounds, and narrow those."
            )
        layouts, history = task.scenario.own(np.asarray(front.variables)), run.record.history
        columns = folder.front_of(task, layouts, front.fitness)
        folder.write_tables(self.out, task, layouts, columns, history)
        # A scheduler that has sent its signal will not wait long, so pictures are left out then.
        if self.pictures and run.done:
            from jaxdpcc.results.pictures import draw_run

            self.progress("Drawing")
            try:
                draw_run(self.out, task, layouts, columns, history, run.job.config.algorithm)
            except Exception as error:  # a missing picture must not cost the front
                warn(RunWarning, f"The pictures are incomplete ({one_line(error)}).")
        grouping = run.record.grouping
        facts: dict[str, Any] = {
            "status": "finished" if run.done else "interrupted",
            **run.measure(front, warns=True),
            "stopped_by": run.ended_by or "signal",
            "reference_point": run.reference_point,
            "gradient_evaluations": run.gradient_evaluations,
            "evaluations": run.evaluations,
            "generations": run.generation,
            "seconds": round(run.seconds, 3),
            "identity": run.job.identity,
            "grouping": grouping
            and {"method": grouping.method, "evaluations": grouping.evaluations},
            "groups": grouping and grouping.groups,
            "ranks": self.comm.size,
            "cores": run.stepper.cores,
            "together": run.together,
            "devices": [device.kind for device in devices]
            * (run.stepper.cores if backend.current().wide else 1),
        }
        folder.write_summary(self.out, task, columns, facts)
        if run.done:
            self._checkpoint.path.unlink(missing_ok=True)
