"""Scoring an external function's points, so that no evaluation is lost or paid for twice."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxdpcc.cluster import watchdog
from jaxdpcc.cluster.communicator import ALONE, Communicator
from jaxdpcc.core import digests
from jaxdpcc.evaluation.memo import Memo
from jaxdpcc.evaluation.trials import Trials
from jaxdpcc.problems.external import ExternalProblem


class Interrupted(BaseException):
    """A signal has asked the run to stop, and it has done so between two calls."""


class Simulator:
    """It calls the function here, once after another. Without a memo, it remembers nothing."""

    def __init__(self, memo: Memo | None = None, comm: Communicator = ALONE) -> None:
        self.memo, self.comm = memo, comm
        # A run sets these: what its budget has left, where trials are written, and when to stop.
        self.left: Callable[[], float] = lambda: np.inf
        self.on_paid: Callable[[Trials], None] = lambda _: None
        self.is_to_stop: Callable[[], Any] = lambda: False
        self.ended_by = ""  # why it can score no more
        self.lock = threading.Condition()  # held by whoever adds trials or saves them

    def scores(
        self, problem: ExternalProblem, points: np.ndarray, may_swap: bool = False
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Return the values of decoded points, and by row any other point that a value is for."""
        memo, room = self.memo or Memo(), self._room()
        before = memo.uncharged + len(memo.ahead)
        with watchdog.calling():
            evaluate, n_values = partial(self._performed, problem), problem.n_objectives + 1
            values = memo.recalled(points, problem.salt, evaluate, self.comm, n_values, room)
        # Trials of an earlier start that this one never asks for have used up some of the budget.
        if memo.ahead and memo.uncharged + len(memo.ahead) - before >= room:
            names = digests.of_rows(points, problem.salt)
            if any(self.comm.share(any(name not in memo for name in names))):
                self.ended_by = "budget"
        return values, {}

    def finish(self) -> None:
        """Wait for the trials that are under way."""

    def close(self) -> None:
        """Start no more trials."""

    def _room(self) -> float:
        return self.left() - (self.memo.uncharged + len(self.memo.ahead) if self.memo else 0)

    def _performed(
        self, problem: ExternalProblem, names: list[bytes], points: np.ndarray
    ) -> Iterator[Trials]:
        with watchdog.simulating():
            for rows, calls in problem.calls(points):
                if self.is_to_stop():
                    raise Interrupted
                own = points[rows]
                trials = Trials(names[rows], own, *problem.read(own, problem.called(calls)))
                yield trials
                self.on_paid(trials)
                watchdog.note_trial()


class Dispatcher(Simulator):
    """Others score its points, in their own time.

    While they have work enough, the search waits for its points. When they would run short, it
    goes on: it is told of points that came late, in the place of those that are still out.
    """

    memo: Memo

    def __init__(self, memo: Memo) -> None:
        super().__init__(memo)
        self.out: dict[bytes, np.ndarray] = {}  # the points that await their scores, by name

    def scores(
        self, problem: ExternalProblem, points: np.ndarray, may_swap: bool = False
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        memo, names = self.memo, digests.of_rows(points, problem.salt)
        with self.lock:
            row_of = {n: k for k, n in enumerate(names) if n not in memo and n not in self.out}
            room = int(np.clip(self._room() - len(self.out), 0, len(row_of)))
            new = sorted(row_of)[:room]
            self.out |= {name: points[row_of[name]] for name in new}
        if new:
            self._hand_out(problem, new, points[[row_of[name] for name in new]])
        with self.lock:
            is_last = room < len(row_of)
            self._wait(set(self.out if is_last else names), may_swap and not is_last)
            self.ended_by = self.ended_by or ("budget" if is_last else "")
            memo.take_in(sorted(set(names)))
            lacking = [k for k, name in enumerate(names) if name not in memo.values]
            late = dict(zip(lacking if may_swap else (), memo.ahead.values(), strict=False))
            for row, trial in late.items():
                names[row] = trial.names[0]
            memo.take_in(names[row] for row in late)
            values = memo.looked_up(names, problem.n_objectives + 1)
        return values, {row: trial.points[0] for row, trial in late.items()}

    def receive(self, trials: Trials) -> None:
        with self.lock:
            for name in trials.names:
                del self.out[name]
            self.memo.hold(trials)
            self.lock.notify_all()
            self.on_paid(trials)

    def _hand_out(self, problem: ExternalProblem, names: list[bytes], points: np.ndarray) -> None:
        """Have these scored. They are already among those that are `out`."""

    def _wait(self, names: set[bytes], may_go_on: bool) -> None:
        """Return when none of these is out or, if the search `may_go_on`, when work runs short."""
        raise NotImplementedError
