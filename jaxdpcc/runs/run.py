"""A run under way: its state, its history and its limits."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxdpcc.algorithms.optimizer import Optimizer
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.config.sections import RunConfig
from jaxdpcc.core.errors import DeviceError
from jaxdpcc.core.messages import Progress, RunWarning, unwatched, warn
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.parallel.communicator import ALONE, Communicator
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.reports.measures import headline
from jaxdpcc.results import indicators
from jaxdpcc.results.checkpoint import Checkpoint, RunRecord
from jaxdpcc.results.result import Result
from jaxdpcc.runs.annealed import Annealed
from jaxdpcc.runs.apart import Apart
from jaxdpcc.runs.fused import Fused, seed_key

# Scans are cut to about this long, so that progress, signals and checkpoints are not kept waiting.
_SCAN_SECONDS = 0.5
_HISTORY_ROWS = 40
# Repeats are free, so a search that finds little else ends after this many budgets of proposals.
_MOST_BUDGETS = 10
# It measures the fronts of seeds that run together, while the device goes on.
_logger = ThreadPoolExecutor(1)


@dataclass(frozen=True)
class Job:
    """What is to be run, whoever asks for it."""

    problem: BaseProblem
    config: RunConfig
    settings: Settings
    identity: dict[str, Any]
    began: float  # on the monotonic clock
    comm: Communicator = ALONE
    progress: Progress = unwatched
    checkpoint: Checkpoint | None = None
    true_front: np.ndarray | None = None


class Run:
    """All ranks call every method together. The record's seconds are those before this start."""

    def __init__(
        self,
        job: Job,
        optimizer: Optimizer,
        stepper: Fused | Apart | Annealed,
        state: State,
        record: RunRecord,
    ) -> None:
        self.job, self.optimizer, self.stepper, self.record = job, optimizer, stepper, record
        self.state, self.generation = stepper.placed(state), int(state.generation)
        self.together = 1  # runs that go on together share their time out evenly
        self.stopped_by, self._stride, self._each = "", 1, optimizer.evaluations_a_generation
        self._check_every = -(-(job.config.patience or 0) // self._each) or 2**31
        self._logging: Future[None] | None = None
        self._refund()

    @property
    def done(self) -> bool:
        return bool(self.stopped_by) or self.generation >= self.optimizer.generations

    @property
    def evaluations(self) -> int:
        return self.optimizer.evaluations_after(self.generation)

    @property
    def seconds(self) -> float:
        return self.record.seconds + (time.monotonic() - self.job.began) / self.together

    @property
    def gradient_evaluations(self) -> int:
        return self.record.earlier[1] + self.optimizer.algorithm.gradient_evaluations(self.state)

    @property
    def reference_point(self) -> tuple[float, ...] | None:
        """With the objectives' own signs."""
        corner = self.record.reference_point
        return corner and tuple(self.optimizer.problem.signed(np.array(corner)).tolist())

    @property
    def ended_by(self) -> str:
        """Empty while it goes on."""
        return self.stopped_by or "budget" * self.done

    def proceed(self, *others: "Run", most: int | None = None) -> None:
        """One scan, together with other seeds of the same optimiser that are as far as this one.
        The history's rows fall on fixed generations, however the scans are cut."""
        runs, started = (self, *others), time.monotonic()
        last, most = self.optimizer.generations, 1 if self.record.memo else most
        milestones = (last * k // _HISTORY_ROWS for k in range(_HISTORY_ROWS + 1))
        milestone = next(m for m in milestones if m > self.generation)
        to_check = self._check_every - self.generation % self._check_every
        generations = min(most or self._stride, milestone - self.generation, to_check)
        keys, states = [seed_key(r.job.config.seed) for r in runs], [r.state for r in runs]
        states = self.stepper.advanced(keys, states, generations)
        jax.block_until_ready(states)
        times = self.job.comm.share((time.monotonic() - started, self.seconds))
        taken, seconds = np.max(times, axis=0)
        # It grows by steps, since the first generations may be the cheapest.
        fitting = generations * _SCAN_SECONDS / max(taken, 1e-6)
        self._stride = int(np.clip(fitting, 1, 8 * self._stride))
        for run, state in zip(runs, states, strict=True):
            run.state, run.generation = state, int(state.generation)
            run.check_limits(seconds)
            if run.generation == milestone or run.done:
                run.log(meanwhile=bool(others) and not run.done)

    def check_limits(self, seconds: float) -> None:
        if memo := self.record.memo:
            memo.charged = memo.calls
        self._refund()
        if self.done:
            return
        if seconds >= (self.job.config.seconds or np.inf):
            self.stopped_by = "time"
        elif self.generation % self._check_every == 0 and self._has_stalled():
            self.stopped_by = "stagnation"

    def _has_stalled(self) -> bool:
        """Not before each part that takes turns has had one, and the rest a whole check more."""
        record, now = self.record, np.column_stack(self.front().fitness)
        due = self.optimizer.algorithm.turns_due(self.state.memory)
        if record.checked is None or indicators.has_moved(np.array(record.checked), now):
            record.checked, record.awaited = now.tolist(), due
            return False
        if not record.awaited:
            return True
        if all(then != now for then, now in zip(record.awaited, due, strict=True)):
            record.awaited = []
        return False

    def _refund(self) -> None:
        """With a memo only new points are charged, which leaves more generations."""
        problem, budget = self.optimizer.problem, self.job.config.evaluations
        if not ((memo := self.record.memo) and budget):
            return
        charged = self.gradient_evaluations - self.record.earlier[1] + memo.charged
        charged += self.record.earlier[0] + self.optimizer.trial_evaluations
        most = _MOST_BUDGETS * budget // self._each
        # The call that counted the objectives has no part in the schedule.
        horizon, last = (
            min(self.generation + max(budget - spent, 0) // self._each, most)
            for spent in (charged, charged + problem.uncounted)
        )
        spent = self.optimizer.spent + charged + problem.uncounted - self.evaluations
        self.optimizer = self.optimizer.replace(spent=spent, generations=last)
        self.stepper.optimizer = self.stepper.optimizer.replace(horizon=np.int32(horizon))
        self.stopped_by = self.stopped_by or "stagnation" * (self.generation >= most)

    def front(self) -> Population:
        return self.optimizer.answer(self.state)

    def final_front(self) -> Population:
        """The front as it may be reported. If it is wrong, the run must not be resumed either."""
        try:
            return self.optimizer.checked_answer(self.state)
        except DeviceError:
            if self.job.checkpoint and self.job.comm.rank == 0:
                self.job.checkpoint.set_aside()
            raise

    def measure(self, front: Population, warns: bool = False) -> dict[str, float]:
        """The indicators of the feasible solutions."""
        points = np.asarray(front.objectives)[np.asarray(front.violation) == 0]
        corner = self.record.reference_point
        found = {"hypervolume": indicators.hypervolume(points, corner, warns) if corner else 0.0}
        if points.shape == (1, 1):
            found["best"] = float(self.optimizer.problem.signed(points)[0, 0])
        return found | indicators.distances(points, self.job.true_front)

    def show_progress(self) -> None:
        of_time = self.seconds / (self.job.config.seconds or np.inf)
        share = min(max(self.generation / self.optimizer.generations, of_time), 1)
        name = headline(last := self.record.history[-1])
        quality = f", {name} {last[name]:.5g}" if name else ""
        self.job.progress("Optimising", share, f"{self.evaluations:,} evaluations{quality}")

    def log(self, meanwhile: bool = False) -> None:
        """Add a row to the history. Only a single rank may do so `meanwhile`, in a thread."""
        self._finish_logging()
        if self.record.reference_point is None:
            objectives, violation = self.optimizer.shard.all_fitness(self.state.population)
            if len(feasible := objectives[violation == 0].astype(float)):
                margin = 0.1 * np.where(np.ptp(feasible, axis=0) > 0, np.ptp(feasible, axis=0), 1)
                self.record.reference_point = tuple((feasible.max(axis=0) + margin).tolist())
        spent = {"evaluations": self.evaluations, "seconds": round(self.seconds, 3)}
        optimizer, state = self.optimizer, self.state

        def add_row() -> None:
            self.record.history.append(spent | self.measure(optimizer.answer(state)))

        if meanwhile:
            self._logging = _logger.submit(add_row)
        else:
            add_row()

    def _finish_logging(self) -> None:
        if self._logging:
            self._logging.result()

    def snapshot(self) -> Callable[[], None]:
        """A function that saves the run as it is now, and does nothing but on rank 0. In a job of
        several ranks it may be called during the next scan, which reuses the state's memory."""
        self._finish_logging()
        if not (self.job.checkpoint and (whole := self.optimizer.shard.whole(self.state))):
            return lambda: None
        record = replace(self.record, history=list(self.record.history), seconds=self.seconds)
        if self.job.comm.size > 1:
            whole, record.memo = jax.tree.map(np.array, whole), record.memo and record.memo.copy()
        return partial(self.job.checkpoint.save, record, whole)

    def result(self, final: bool = False) -> Result:
        """Only a `final` result is checked, and warns of what it lacks."""
        record, problem = self.record, self.optimizer.problem
        front = self.final_front() if final else self.front()
        variables, objectives, violation = jax.tree.map(np.asarray, self.optimizer.as_given(front))
        feasible = bool((violation == 0).any())
        if final and not len(violation):
            remedy = "Check the function, and narrow the bounds."
            warn(RunWarning, f"No solution had finite objectives. {remedy}")
        elif final and not feasible:
            warn(RunWarning, "No feasible solution with finite objectives was found.")
        return Result(
            variables,
            objectives,
            violation,
            feasible,
            self.measure(front, final)["hypervolume"],
            self.reference_point,
            self.evaluations,
            self.seconds,
            list(record.history),
            record.grouping.groups if record.grouping else None,
            self.gradient_evaluations,
            self.ended_by,
            problem.maximized,
        )
