"""Trials that run side by side, on any `concurrent.futures.Executor`."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import partial
from pickle import PicklingError
from queue import SimpleQueue
from typing import Any

import numpy as np

from jaxdpcc.cluster import watchdog
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.messages import RunWarning, warn
from jaxdpcc.evaluation.memo import Memo
from jaxdpcc.evaluation.simulator import Dispatcher, Interrupted
from jaxdpcc.evaluation.trials import Trials
from jaxdpcc.problems.calls import timed
from jaxdpcc.problems.external import ExternalProblem

# So many failures in a row mean that something is down, and would burn the budget.
MOST_FAILURES = 50
# A task that has waited for less than this share of its own time found a worker free.
_NO_WAIT = 0.1


class Processes(ThreadPoolExecutor):
    """Each task runs in one of so many processes. Each of those is a pool of its own, since a
    pool whose process dies fails all of its tasks."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self._pools = [self._started() for _ in range(number)]
        self._idle: SimpleQueue[int] = SimpleQueue()
        for k in range(number):
            self._idle.put(k)

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        return super().submit(self._in_process, function, *arguments)

    def stop(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        for pool in self._pools:
            pool.shutdown(kill_workers=True)

    @staticmethod
    def _started() -> Any:
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(1)
        pool.submit(timed, [])
        return pool

    def _in_process(self, function: Callable[..., Any], *arguments: Any) -> Any:
        from loky.process_executor import TerminatedWorkerError

        k = self._idle.get()
        try:
            return self._pools[k].submit(function, *arguments).result()
        except TerminatedWorkerError:
            self._pools[k] = self._started()
            raise ChildProcessError("its worker died") from None
        finally:
            self._idle.put(k)


class Workers(Dispatcher):
    def __init__(self, memo: Memo, workers: int | Executor) -> None:
        super().__init__(memo)
        self._own = Processes(workers) if isinstance(workers, int) else None
        self._executor: Any = self._own or workers
        # Executors need not tell how many tasks they run at once, so that is also observed.
        self._width: int = getattr(self._executor, "_max_workers", None) or 1
        self._tasks: set[Future[Any]] = set()
        self._failures: list[BaseException] = []  # of trials, since the last warning
        self._in_a_row, self._warned = 0, set[type]()
        self._error: BaseException | None = None  # one that ends the run
        self._closed = threading.Event()

    def finish(self) -> None:
        for task in list(self._tasks):
            task.cancel()
        with self.lock:
            if self.ended_by != "workers":
                self._wait(set(self.out), False)

    def close(self) -> None:
        with self.lock:
            self._closed.set()
        for task in list(self._tasks):
            task.cancel()
        if self._own:
            self._own.stop()

    def _hand_out(self, problem: ExternalProblem, names: list[bytes], points: np.ndarray) -> None:
        for rows, calls in problem.calls(points, 1):
            try:
                task = self._executor.submit(timed, calls)
            except BrokenExecutor as error:
                (task := Future()).set_exception(error)
            with self.lock:
                self._tasks.add(task)
                place = len(self._tasks), time.monotonic()
            task.add_done_callback(partial(self._ended, problem, names[rows], points[rows], *place))

    def _ended(
        self,
        problem: ExternalProblem,
        names: list[bytes],
        points: np.ndarray,
        place: int,
        submitted: float,
        task: Future[Any],
    ) -> None:
        """This runs in a thread of the executor's, so that a trial is written as it arrives."""
        with self.lock:
            try:
                if self._closed.is_set() or task.cancelled():
                    return
                if error := task.exception():
                    self._note_failure(problem, error)
                    scored = problem.failed(len(names), error)
                else:
                    returned, seconds = task.result()
                    scored, self._in_a_row = problem.read(points, returned), 0
                    if time.monotonic() - submitted < (1 + _NO_WAIT) * seconds:
                        self._width = max(self._width, place)
                self.receive(Trials(names, points, *scored))
                watchdog.note_trial()
            except BaseException as error:  # the search's own thread raises it
                self._error = self._error or error
            finally:
                self._tasks.discard(task)
                for name in names:
                    self.out.pop(name, None)
                self.lock.notify_all()

    def _note_failure(self, problem: ExternalProblem, error: BaseException) -> None:
        """Raise the error, unless it is a failure of this one trial."""
        if isinstance(error, PicklingError) or "pickle" in str(error):
            raise InputError(
                f"The function cannot be sent to the workers ({one_line(error)}). Define it in a "
                "module and open its files inside it, or give a ThreadPoolExecutor as workers."
            ) from error
        problem.explain(error)
        self._in_a_row += 1
        if isinstance(error, BrokenExecutor | KeyboardInterrupt):
            raise error
        if self._in_a_row >= MOST_FAILURES:
            error.add_note(f"{MOST_FAILURES} trials in a row have failed, so the run has stopped.")
            raise error
        self._failures.append(error)

    def _wait(self, names: set[bytes], may_go_on: bool) -> None:
        with watchdog.calling():
            while not self._error and not names.isdisjoint(self.out):
                if self.is_to_stop():
                    raise Interrupted
                if may_go_on and len(self._tasks) <= self._width:
                    break
                self.lock.wait(watchdog.BEAT_SECONDS)
        for error in self._failures:
            if type(error) not in self._warned:
                self._warned.add(type(error))
                warn(RunWarning, f"A trial failed ({one_line(error)}). The search goes on.")
        self._failures.clear()
        if isinstance(self._error, BrokenExecutor) and may_go_on:
            if self.ended_by != "workers":
                warn(
                    RunWarning,
                    f"The executor is broken ({one_line(self._error)}), so the run ends early. A "
                    "number of workers, in its place, would replace one that dies.",
                )
            self.ended_by = "workers"
        elif self._error:
            raise self._error
