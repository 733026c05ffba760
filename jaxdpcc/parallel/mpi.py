"""The communicator on MPI. Only a process that a launcher started imports this module."""

import functools
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, TypeVar

import jax
import mpi4jax
from jax import Array
from mpi4py import MPI

from jaxdpcc.parallel.communicator import ALONE, Communicator

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class MpiCommunicator(Communicator):
    """Compiled code has a communicator of its own, so its messages never meet the host's."""

    host: Any = None
    device: Any = None

    # One object per set of ranks, which is also what lets runs share compiled programs.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def lasting(self) -> bool:
        # mpi4jax compiles the handle in. MPICH's is a number, but Open MPI's is an address.
        return bool((self.device.handle - self.device.py2f()) % 2**32 == 0)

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
        return self.host.allgather(value)

    def collect(self, value: T) -> list[T]:
        return self.host.gather(value) or []

    def deal(self, values: list[Any] | None) -> Any:
        return self.host.scatter(values)

    def team(self, teams: tuple[int, ...]) -> Communicator:
        return _team(self, teams)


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
