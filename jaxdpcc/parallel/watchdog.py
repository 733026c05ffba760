"""Ending a job that is stuck, with a message. The main thread may be inside MPI or compiled code,
so a thread of its own keeps the time.

A rank is lost when its heartbeats stop: it was stopped, or its node or link has failed. A call has
stalled when all ranks live, but it takes far longer than any before. Compiling counts as progress.
"""

import faulthandler
import functools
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
    longest_calls: float


_LOST, _STALLED, _AFTER_SIGNAL = _Limit(60, 10), _Limit(300, 50), _Limit(5, 3)
# The other ranks leave the message to rank 0 for so long.
_GRACE_SECONDS = 2


class Heartbeats(Protocol):
    """Between rank 0 and each of the others."""

    heard: dict[int, float]  # when each rank that has not left was last heard, by time.monotonic
    compiled: float  # when one of them last said that it was compiling

    def close(self) -> None: ...


class Ranks(Protocol):
    """What is needed of a communicator."""

    @property
    def rank(self) -> int: ...

    def hosts(self) -> list[str]: ...

    def heartbeats(self) -> Heartbeats | None: ...


class _Clock:
    """What this process knows of its own progress."""

    def __init__(self) -> None:
        self.last, self.longest, self.compilations = time.monotonic(), 0.0, 0
        self.stall_seconds: float | None = None
        self.in_call = False
        self.signal = 0
        self.watched = False
        self.hosts: list[str] = []  # of the ranks

    def seconds(self, limit: _Limit) -> float:
        return max(limit.least_seconds, limit.longest_calls * self.longest)


_clock = _Clock()


def note_progress() -> None:
    now = time.monotonic()
    _clock.longest, _clock.last = max(_clock.longest, now - _clock.last), now


def note_signal(number: int) -> None:
    """The run is to stop at the end of its call. If that does not come, the process ends."""
    _clock.signal = number


def is_compiling() -> bool:
    return _clock.compilations > 0


def limit_to(stall_seconds: float | None) -> None:
    """The user's limit replaces those that follow from the longest call."""
    _clock.stall_seconds = stall_seconds


@contextmanager
def calling() -> Iterator[None]:
    """Around a call of the optimiser's loop. Other work has no earlier calls to be judged by."""
    _clock.last, _clock.in_call = time.monotonic(), True
    try:
        yield
    finally:
        note_progress()
        _clock.in_call = False


@contextmanager
def watching(comm: Ranks) -> Iterator[None]:
    """All ranks enter and leave together, unless one has an error, which ends the job."""
    global _clock
    if _clock.watched:
        yield
        return
    _count_compilations()
    _clock, done = _Clock(), threading.Event()
    _clock.watched, _clock.hosts = True, comm.hosts()
    heartbeats, together = comm.heartbeats(), False
    threading.Thread(
        target=_watch, args=(comm.rank, _clock.hosts, heartbeats, done), daemon=True
    ).start()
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


def _watch(
    rank: int, hosts: list[str], heartbeats: Heartbeats | None, done: threading.Event
) -> None:
    woke = awake_since = time.monotonic()
    while not done.wait(BEAT_SECONDS):
        before, now = woke, (woke := time.monotonic())
        if now - before > 1 + BEAT_SECONDS:
            # This process was suspended, or a function held Python's lock. So may the others be.
            awake_since, _clock.longest = now, max(_clock.longest, now - before)
        if is_compiling():
            _clock.last = now
        _clock.last = max(_clock.last, heartbeats.compiled if heartbeats else 0)
        waited, given = now - max(_clock.last, awake_since), _clock.stall_seconds
        limit = max(given, 8 * BEAT_SECONDS) if given else _clock.seconds(_LOST)
        silences = {
            k: now - max(then, awake_since)
            for k, then in (heartbeats.heard.copy() if heartbeats else {}).items()
        }
        other, silence = max(silences.items(), key=lambda item: item[1], default=(0, 0.0))
        is_stuck = (_clock.in_call and rank == 0) or silence > _AFTER_SIGNAL.least_seconds / 2
        if _clock.signal and is_stuck and waited > _clock.seconds(_AFTER_SIGNAL):
            message = f"Stopped in a call that had made no progress for {waited:.0f} s."
            _end(rank, message, 128 + _clock.signal)
        stalls = _clock.in_call and rank == 0 and (given or len(hosts) > 1)
        stalled = stalls and waited > (given or _clock.seconds(_STALLED))
        if silence > limit or (stalled and silence > max(waited / 2, 4 * BEAT_SECONDS)):
            cause = f"Rank {other} on {hosts[other]} has not answered for {silence:.0f} s"
            _end(
                rank,
                f"Error: {cause}, so the job has stalled. Check that host and its network.",
                STALLED,
            )
        if stalled:
            _end(
                rank,
                f"Error: The job has stalled. A call has made no progress for {waited:.0f} s, and "
                f"the longest before took {_clock.longest:.2g} s. If a call may take so long, "
                "raise run.stall_seconds.",
                STALLED,
            )


def _end(rank: int, message: str, status: int) -> NoReturn:
    """Only an abort makes MPICH's launcher give up on a lost host, but MPI itself may be stuck."""
    time.sleep(_GRACE_SECONDS * bool(rank))
    print(
        f"\n{message} Any checkpoint is whole, and the run can resume from it.",
        file=sys.__stderr__,
        flush=True,
    )
    time.sleep(0.1)  # for the launcher to pass it on
    if len(_clock.hosts) > 1 and (mpi := sys.modules.get("jaxdpcc.parallel.mpi")):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add its own account
        faulthandler.dump_traceback_later(_GRACE_SECONDS, exit=True, file=2)  # it needs no GIL
        mpi.abort(status)
    os._exit(status)
