"""A run from its task to its result folder. All ranks take part; only rank 0 touches files."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np

from jaxdpcc.cluster import launch
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.messages import Progress, RunWarning, note, warn
from jaxdpcc.core.state import State
from jaxdpcc.evaluation.budget import Budget
from jaxdpcc.files import locks, ownership
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel import cores
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.runs import checkpoint, identity, migration, sameness
from jaxdpcc.runs.checkpoint import Checkpoint, OtherCode
from jaxdpcc.runs.driving import drive
from jaxdpcc.runs.limits import Limits
from jaxdpcc.runs.record import RunRecord
from jaxdpcc.runs.run import Job, Run
from jaxdpcc.runs.starting import begin, check_problem_of
from jaxdpcc.runs.stopping import deferred_signals
from jaxdpcc.tasks import folder
from jaxdpcc.tasks.functions import FunctionScenario
from jaxdpcc.tasks.task import Task, as_stored


@dataclass
class FolderRun:
    task: Task
    out: Path
    comm: Communicator
    progress: Progress
    began: float
    pictures: bool = True
    anew: str = "with another --out or with --overwrite"  # how the user discards a run
    scale: float = 1  # of the budget
    package: str | None = None  # the digest of the only jaxdpcc whose runs may be taken up

    @property
    def _checkpoint(self) -> Checkpoint:
        return Checkpoint(self.out / checkpoint.NAME, self.anew)

    def complete(self, resume: bool = False, overwrite: bool = False) -> int:
        """Return 0 once the folder is finished, or the signal at which it was saved unfinished."""
        with locks.claimed(self.out) if self.comm.rank == 0 else nullcontext():
            if not (run := self.open(resume, overwrite, warns=True)):
                return 0
            with deferred_signals() as signals:
                stopped_by = drive([run], signals, keeps_end=self.task.problem.external)
                self.conclude(run)
            return stopped_by

    def open(
        self, resume: bool, overwrite: bool, grouping: Grouping | None = None, warns: bool = False
    ) -> Run | None:
        """Return the run at its start or its checkpoint, or None if it is finished. The caller has
        claimed the folder. `grouping` is given where another seed has had the same analysis."""
        comm = self.comm
        if comm.from_first(lambda: resume and (self.out / "config.toml").is_file()):
            self.task = as_stored(self.task, self.out)
        finished, record, saved = (
            self._inspect(resume, overwrite) if comm.rank == 0 else (None, None, None)
        )
        finished, record = comm.from_first(lambda: (finished, record))
        self.task.prepare_walkers()
        if record and record.version < 4:
            width = comm.from_first(lambda: saved and saved.population.variables.shape[-1])
            self.task = replace(self.task, scenario=self.task.scenario.resuming(width or 0))
        past = record or finished
        then = migration.upgraded_identity(past, self.task.problem) if past else {}
        setup = self.task.resolved(then, self.scale, self.progress)
        now = identity.of_setup(setup) | self.task.identity
        if past:  # a finished run may be extended to a larger budget
            has_ended = finished and finished.identity["run.evaluations"] == then["run.evaluations"]
            larger = (
                {"run.evaluations": max(then["run.evaluations"], setup.budget)} if has_ended else {}
            )
            self._checkpoint.check_same(then | larger, now, past)
            if self.package not in (None, (finished or past).package):
                raise self._checkpoint.refusal("another release of jaxdpcc made it", OtherCode)
            if comm.rank == 0:
                self._check_code(setup.problem, past, saved, is_finished=not record)
        elif warns:
            setup.warn_of_unused()
        if finished and setup.budget == finished.identity["run.evaluations"]:
            note(f"{self.out} is already finished.")
            return None
        self.task = self.task.with_choices(setup)
        where = f"{comm.size} ranks" if comm.size > 1 else cores.described()
        note(
            f"Running {setup.run.algorithm} for {setup.budget:,} evaluations with seed "
            f"{setup.run.seed} on {where}"
        )
        job = Job(
            setup,
            now,
            self.began,
            comm,
            self.progress,
            self._checkpoint,
            self.task.scenario.true_front,
        )
        if record and comm.from_first(lambda: bool(saved)):
            if finished and comm.rank == 0:
                folder.write_inputs(self.out, self.task)
            run = begin(job, record, saved)
        else:
            run = self._afresh(job, finished, grouping, record)
        if self.pictures and comm.rank == 0:
            # The search leaves Python idle, so it may as well load what drawing needs.
            Thread(target=import_module, args=("jaxdpcc.tasks.pictures",)).start()
        return run

    def _inspect(
        self, resume: bool, overwrite: bool
    ) -> tuple[RunRecord | None, RunRecord | None, State | None]:
        """Return the record of the folder's finished run, and the record and state of its
        checkpoint, as far as it has those."""
        folder.check_vacant(self.out, resume, overwrite)
        summary, finished = folder.read_summary(self.out) if resume else None, None
        if summary and summary["status"] == "finished":
            finished = RunRecord(
                summary["identity"],
                seconds=summary["seconds"],
                reference_point=summary.get("reference_point"),
                budget=Budget(0, summary["evaluations"], summary.get("gradient_evaluations", 0)),
                code=summary.get("code", {}),
                package=summary.get("package", ""),
                version=migration.checkpoint_version_of(summary),
            )
        if resume and self._checkpoint.path.exists():
            record, saved = self._checkpoint.load()
            if (
                not finished
                or (record.memo and self.task.config.problem and self.task.problem.external)
                or record.identity["run.evaluations"] > finished.identity["run.evaluations"]
            ):
                return finished, record, saved
            self._checkpoint.remove()  # the run ended before it could do so
        if resume and not finished:
            note(f"{self.out} has no checkpoint yet, so the run starts afresh.")
        return finished, None, None

    def _check_code(
        self, problem: BaseProblem, past: RunRecord, saved: State | None, is_finished: bool
    ) -> None:
        def stored() -> np.ndarray:
            *objectives, violation = list(folder.read_numbers(self.out / "front.csv").values())[1:]
            x = self.task.scenario.read(self.out / "layouts.csv")[1].variables
            return sameness.spread_rows(
                problem, x, problem.signed(np.array(objectives).T), violation
            )

        if not is_finished:
            check_problem_of(self._checkpoint, problem, past, saved)
        elif cause := sameness.difference(problem, past.code, stored):
            raise self._checkpoint.refusal(cause, OtherCode)

    def _afresh(
        self,
        job: Job,
        finished: RunRecord | None,
        grouping: Grouping | None,
        begun: RunRecord | None,
    ) -> Run:
        """A run that has `begun` has paid for trials, and not yet made its first population."""
        task, comm, start, starts = self.task, self.comm, job.setup.run.start, None
        if source := self.out if finished else start and Path(start):
            starts = comm.from_first(lambda: folder.read_starts(task, source))
            job = replace(job, setup=job.setup.starting_from(starts))
        if begun:
            return begin(job, begun)
        record = RunRecord(grouping=grouping, reference_point=task.scenario.reference_point)
        if finished:
            note(f"Extending from the front after {finished.budget.spent:,} evaluations.")
            record.history = comm.from_first(lambda: folder.read_history(self.out))
            record.seconds, record.budget, corner = (
                finished.seconds,
                finished.budget,
                finished.reference_point,
            )
            record.reference_point = corner and tuple(
                task.problem.signed(np.array(corner)).tolist()
            )

        def make_room() -> None:
            if not finished:
                folder.clear(self.out)
            folder.write_inputs(self.out, task, None if finished else starts)

        # An old result goes only when the settings have proved usable, but before a dear trial.
        if task.problem.external:
            Limits(
                job.setup, record.budget.spent, 0 if starts is None else len(starts), comm.size
            ).check(None)
            comm.from_first(make_room)
            return begin(job, record)
        run = begin(job, record)
        if comm.rank == 0:
            make_room()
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
        if isinstance(task.scenario, FunctionScenario) and (trials := run.trials()):
            ownership.write(self.out, "trials.csv", task.scenario.format_trials(trials))
        # A scheduler that has sent its signal will not wait long, so pictures are left out then.
        if self.pictures and run.done:
            from jaxdpcc.tasks.pictures import draw_run

            self.progress("Drawing")
            try:
                draw_run(self.out, task, layouts, columns, history, run.job.setup.run.algorithm)
            except Exception as error:  # a missing picture must not cost the front
                warn(RunWarning, f"The pictures are incomplete ({one_line(error)}).")
        grouping, each_ranks = (
            run.record.grouping,
            run.cores if backend.current().is_accelerator else 1,
        )
        facts: dict[str, Any] = {
            "status": "finished" if run.done else "interrupted",
            **run.measure(front, warns=True),
            "stopped_by": run.ended_by or "signal",
            "reference_point": run.reference_point,
            "gradient_evaluations": run.record.budget.on_gradients,
            "evaluations": run.evaluations,
            "generations": run.generation,
            "seconds": round(run.seconds, 3),
            "identity": run.job.identity,
            "package": run.record.package,
            "code": run.saver.fingerprint(),
            "grouping": grouping
            and {"method": grouping.method, "evaluations": grouping.evaluations},
            "groups": grouping and grouping.groups,
            "ranks": self.comm.size,
            "cores": run.cores,
            "together": run.together,
            "devices": [device.kind for device in devices for _ in range(each_ranks)],
        }
        folder.write_summary(self.out, task, columns, facts)
        if run.done and not task.problem.external:  # an extension must not pay for its points again
            self._checkpoint.remove()
