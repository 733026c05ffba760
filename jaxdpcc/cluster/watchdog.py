"""Ending a job that is stuck, with a message. The main thread may be inside MPI or compiled code,
so a thread of its own keeps the time.

A rank is lost when its heartbeats stop: it was stopped, or its node or link has failed. A call has
stalled when all ranks live, but it takes far longer than any before. Compiling counts as progress,
and so does each trial of an external function. Such a function may take any time and hold Python's
lock meanwhile, so only the user's own limit applies to it.
"""

import faulthandler
import functools
import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn, Protocol

from jaxdpcc.core.errors import Disagreement

BEAT_SECONDS = 0.25
STALLED = 3  # the exit status


class _Limit(NamedTuple):
    least_seconds: float
    times: float

    def after(self, longest: float) -> float:
        return max(self.least_seconds, self.times * longest)


_LOST, _STALLED, _AFTER_SIGNAL = _Limit(60, 10), _Limit(300, 50), _Limit(5, 3)
# The other ranks leave the message to rank 0 for so long.
_GRACE_SECONDS = 2


class Heartbeats(Protocol):
    """Between rank 0 and each of the others."""

    heard: dict[int, float]  # when each rank that has not left was last heard, by time.monotonic
    advanced: float  # when one of them last said that it was advancing

    def close(self) -> None: ...


class Watched(Protocol):
    """What is needed of a communicator."""

    @property
    def rank(self) -> int: ...

    def hosts(self) -> list[str]: ...

    def heartbeats(self) -> Heartbeats | None: ...


class _Clock:
    """What this process knows of its own progress."""

    def __init__(self) -> None:
        self.last, self.compilations = time.monotonic(), 0
        # Times without progress: in a call, and anywhere, as in a simulator's first population.
        self.longest_call, self.longest_wait = 0.0, 0.0
        self.stall_seconds: float | None = None
        self.in_call = self.is_simulating = self.has_simulator = False
        self.last_trial = -math.inf
        self.signal = 0
        self.watched = False
        self.hosts: list[str] = []  # of the ranks


_clock, _backstop_lock = _Clock(), threading.Lock()


def note_progress() -> None:
    now = time.monotonic()
    _clock.longest_wait = max(_clock.longest_wait, now - _clock.last)
    _clock.longest_call = max(_clock.longest_call, (now - _clock.last) * _clock.in_call)
    _clock.last = now


def note_signal(number: int) -> None:
    """The run is to stop at the end of its call. If that does not come, the process ends."""
    _clock.signal = number


def note_trial() -> None:
    note_progress()
    _clock.last_trial = _clock.last


def is_advancing() -> bool:
    """Tell whether this rank is compiling, or has just finished a trial."""
    return _clock.compilations > 0 or time.monotonic() - _clock.last_trial < 2 * BEAT_SECONDS


def expect_simulator() -> None:
    _clock.has_simulator = True


def limit_to(stall_seconds: float | None) -> None:
    """The user's limit replaces those that follow from the longest call."""
    _clock.stall_seconds = stall_seconds


@contextmanager
def calling() -> Iterator[None]:
    """Around a call of the optimiser's loop. Other work has no earlier calls to be judged by."""
    outer, _clock.last, _clock.in_call = _clock.in_call, time.monotonic(), True
    try:
        yield
    finally:
        note_progress()
        _clock.in_call = outer


@contextmanager
def simulating() -> Iterator[None]:
    """Around an external function's calls, in which the watchdog's thread may never get a turn."""
    _clock.is_simulating = True
    _set_backstop()
    try:
        yield
    finally:
        _clock.is_simulating = False
        if _clock.stall_seconds and _clock.watched:
            with _backstop_lock:
                faulthandler.cancel_dump_traceback_later()


def _set_backstop() -> None:
    """Unless this is called again in time, show where the function hangs and end the process."""
    with _backstop_lock:
        if _clock.is_simulating and _clock.stall_seconds and _clock.watched:
            faulthandler.dump_traceback_later(
                _clock.stall_seconds + _GRACE_SECONDS, exit=True, file=2
            )


@contextmanager
def watching(comm: Watched) -> Iterator[None]:
    """All ranks enter and leave together, unless one has an error, which ends the job."""
    global _clock
    if _clock.watched:
        yield
        return
    _count_compilations()
    _clock, done = _Clock(), threading.Event()
    _clock.watched, _clock.hosts = True, comm.hosts()
    heartbeats, together = comm.heartbeats(), False
    threading.Thread(target=_watch, args=(comm.rank, heartbeats, done), daemon=True).start()
    try:
        yield
        together = True
    except Disagreement:
        together = True
        raise
    finally:
        if heartbeats and together:
            heartbeats.close()
        _clock.watched = False
        done.set()


@functools.cache
def _count_compilations() -> None:
    from jax import monitoring

    def count(change: int, event: str, *_: Any, **_named: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            with lock:
                _clock.compilations = max(_clock.compilations + change, 0)
            _clock.last = time.monotonic()

    lock = threading.Lock()
    monitoring.register_scalar_listener(functools.partial(count, 1))
    monitoring.register_event_duration_secs_listener(functools.partial(count, -1))


def _watch(rank: int, heartbeats: Heartbeats | None, done: threading.Event) -> None:
    now = awake_since = time.monotonic()
    while not done.wait(BEAT_SECONDS):
        before, now = now, time.monotonic()
        _set_backstop()
        if now - before > 1 + BEAT_SECONDS:
            # This process was suspended, or a function held Python's lock. So may the others be.
            awake_since, _clock.longest_call = now, max(_clock.longest_call, now - before)
        advanced = now if is_advancing() else heartbeats.advanced if heartbeats else 0
        _clock.last = max(_clock.last, advanced)
        heard = heartbeats.heard.copy() if heartbeats else {}
        quietest = min(heard, key=heard.__getitem__, default=rank)
        waited, silence = (
            now - max(t, awake_since) for t in (_clock.last, heard.get(quietest, now))
        )
        if ending := _verdict(rank, waited, quietest, silence):
            _end(rank, *ending)


def _verdict(rank: int, waited: float, quietest: int, silence: float) -> tuple[str, int] | None:
    """A message and an exit status, if the job is to end. Only rank 0 judges a call."""
    given, judges = _clock.stall_seconds, _clock.in_call and rank == 0
    overdue = judges and waited > _AFTER_SIGNAL.after(_clock.longest_call)
    if _clock.signal and (overdue or silence > _AFTER_SIGNAL.least_seconds):
        return (
            f"Stopped in a call that had made no progress for {waited:.0f} s.",
            128 + _clock.signal,
        )
    if _clock.has_simulator and not given:
        return None
    usual = _STALLED.after(_clock.longest_wait) if len(_clock.hosts) > 1 else math.inf
    stalled = judges and waited > (given or usual)
    lost = silence > (max(given, 8 * BEAT_SECONDS) if given else _LOST.after(_clock.longest_call))
    if lost or (stalled and silence > max(waited / 2, 4 * BEAT_SECONDS)):
        return (
            f"Error: Rank {quietest} on {_clock.hosts[quietest]} has not answered for "
            f"{silence:.0f} s, so the job has stalled. Check that host and its network.",
            STALLED,
        )
    if stalled:
        return (
            f"Error: The job has stalled. A call has made no progress for {waited:.0f} s, and the "
            f"longest before took {_clock.longest_call:.2g} s. If a call may take so long, raise "
            "run.stall_seconds.",
            STALLED,
        )
    return None


def _end(rank: int, message: str, status: int) -> NoReturn:
    """Only an abort makes MPICH's launcher give up on a lost host, but MPI itself may be stuck."""
    time.sleep(_GRACE_SECONDS * bool(rank))
    print(
        f"\n{message} Any checkpoint is whole, and the run can resume from it.",
        file=sys.__stderr__,
        flush=True,
    )
    time.sleep(0.1)  # for the launcher to pass it on
    if len(_clock.hosts) > 1 and (mpi := sys.modules.get("jaxdpcc.cluster.mpi")):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add its own account
        faulthandler.dump_traceback_later(_GRACE_SECONDS, exit=True, file=2)  # it needs no GIL
        mpi.abort(status)
    os._exit(status)
