"""The communicator on MPI. Only a process that a launcher started imports this module."""

import functools
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, TypeVar

import jax
import mpi4jax
from jax import Array
from mpi4py import MPI

from jaxdpcc.cluster import watchdog
from jaxdpcc.cluster.communicator import ALONE, Communicator

T = TypeVar("T")
# Copying through the host is right for every MPI. mpi4jax does so by default too, but then warns.
os.environ.setdefault("MPI4JAX_USE_CUDA_MPI", "0")


@dataclass(frozen=True, eq=False, repr=False)
class MpiCommunicator(Communicator):
    """Compiled code has a communicator of its own, so its messages never meet the host's."""

    host: Any = None
    device: Any = None

    # One object per set of ranks, which is also what lets runs share compiled programs.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        # A program is kept under this text, and mpi4jax compiles the handle in.
        return f"rank {self.rank} of {self.size} in {self.device.handle}"

    def allgather(self, array: Array) -> Array:
        return mpi4jax.allgather(array, comm=self.device)

    def sendrecv(self, array: Array, to: int | None, expected: Array, source: int | None) -> Array:
        return mpi4jax.sendrecv(
            array,
            expected,
            source=MPI.PROC_NULL if source is None else source,
            dest=MPI.PROC_NULL if to is None else to,
            comm=self.device,
        )

    def share(self, value: T) -> list[T]:
        values = self.host.allgather(value)
        watchdog.note_progress()
        return values

    def collect(self, value: T) -> list[T]:
        return self.host.gather(value) or []

    def deal(self, values: list[Any] | None) -> Any:
        return self.host.scatter(values)

    def from_first(self, make: Callable[[], T]) -> T:
        return self.host.bcast(None if self.rank else make())

    def heartbeats(self) -> watchdog.Heartbeats | None:
        # They need a thread of their own. Without them, a lost rank shows as a stalled call.
        threaded = all(self.share(MPI.Query_thread() == MPI.THREAD_MULTIPLE))
        return _MpiHeartbeats(self.host.Dup()) if threaded else None

    def team(self, teams: tuple[int, ...]) -> Communicator:
        return _team(self, teams)


class _MpiHeartbeats:
    """Empty messages, whose tag says all."""

    _ALIVE, _ADVANCING, _LEAVING = range(3)

    def __init__(self, comm: Any) -> None:
        self._comm, self._others = comm, [0] if comm.rank else list(range(1, comm.size))
        self.heard, self.advanced = dict.fromkeys(self._others, time.monotonic()), 0.0
        self._leaving, self._thread = (
            threading.Event(),
            threading.Thread(target=self._beat, daemon=True),
        )
        self._thread.start()

    def close(self) -> None:
        """Returns once the others have left too, so that no message stays on its way."""
        self._leaving.set()
        self._thread.join()
        self._comm.Free()

    def _beat(self) -> None:
        while not self._leaving.wait(watchdog.BEAT_SECONDS):
            advancing = watchdog.is_advancing() or time.monotonic() - self._relayed < 1
            self._send(self._ADVANCING if advancing else self._ALIVE)
            self._listen()
        self._send(self._LEAVING)
        while self._listen():
            time.sleep(0.002)

    @property
    def _relayed(self) -> float:
        """Rank 0 tells the others of anyone's progress."""
        return 0.0 if self._comm.rank else self.advanced

    def _send(self, tag: int) -> None:
        for rank in self._others:
            self._comm.Isend(b"", rank, tag).Free()

    def _listen(self) -> bool:
        """Whether any of the others is still there."""
        while self._comm.Iprobe(status=(status := MPI.Status())):
            self._comm.Recv(bytearray(), status.source, status.tag)
            self.heard[status.source] = now = time.monotonic()
            self.advanced = now if status.tag == self._ADVANCING else self.advanced
            if status.tag == self._LEAVING:
                del self.heard[status.source]
        return bool(self.heard)


def _wrap(host: Any) -> Communicator:
    if host.Get_size() == 1:
        return ALONE
    return MpiCommunicator(host.Get_rank(), host.Get_size(), host, host.Clone())


@functools.cache
def _team(comm: MpiCommunicator, teams: tuple[int, ...]) -> Communicator:
    return _wrap(comm.host.Split(teams[comm.rank], comm.rank))


@functools.cache
def world() -> Communicator:
    return _wrap(MPI.COMM_WORLD.Clone())


def abort(status: int) -> None:
    MPI.COMM_WORLD.Abort(status)


def describe() -> tuple[str, bool]:
    """The MPI library and the bindings' versions, and whether mpi4jax was built for CUDA."""
    library = " ".join(MPI.Get_library_version().splitlines()[0].split()).rstrip("\0")
    bindings = ", ".join(f"{name} {version(name)}" for name in ("mpi4py", "mpi4jax"))
    return f"{library} ({bindings})", bool(mpi4jax.has_cuda_support())


def echo(array: Any) -> Array:
    """Send an array to this same rank, on the CPU if mpi4jax has no CUDA support."""
    device = jax.local_devices(backend=None if mpi4jax.has_cuda_support() else "cpu")[0]
    array = jax.device_put(array, device)
    return mpi4jax.sendrecv(array, array, source=0, dest=0, comm=MPI.COMM_SELF)
