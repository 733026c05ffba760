"""Joining the other ranks, and leaving them without a hang."""

import functools
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from jaxdpcc.cluster import binding, watchdog
from jaxdpcc.core.errors import Disagreement, InputError
from jaxdpcc.core.machine import usable_cores
from jaxdpcc.core.messages import RunWarning, warn

if TYPE_CHECKING:
    from jaxdpcc.cluster.communicator import Communicator

# How long the other ranks leave it to rank 0 to report an error that all of them have met.
_GRACE_SECONDS = 3.0
# Every core repeats selection and survival, so more than this gain little.
_MOST_CORES = 16


START_ALONE = "Start it without mpiexec or srun, or set JAXDPCC_ALONE=1 if this shell is in a job."


class Position(NamedTuple):
    size: int
    rank: int
    local_rank: int


def here() -> Position:
    """This process's place in its job. MPI is asked what the launcher has not said."""
    size, rank, local_rank = binding.launch_of(os.environ)
    if size == 1:
        return Position(1, 0, 0)
    return _from_mpi() if size is None or local_rank is None else Position(size, rank, local_rank)


@functools.cache
def _from_mpi() -> Position:
    with _needing_mpi():
        from mpi4py import MPI
    world = MPI.COMM_WORLD
    return Position(world.size, world.rank, world.Split_type(MPI.COMM_TYPE_SHARED).rank)


@contextmanager
def _needing_mpi() -> Iterator[None]:
    try:
        yield
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            "Started as a rank of a job, but MPI support does not load "
            f"({str(error).splitlines()[0]}). Install the mpi extra (`make mpi` in a checkout). "
            f"For one process: {START_ALONE}"
        ) from None


@functools.cache
def bind() -> str | None:
    """Give this rank its GPU, before JAX starts. Returns a name for that GPU, if there is one."""
    if os.environ.get("JAX_PLATFORMS") == "cpu":
        return None
    gpus, (size, _, local_rank) = binding.node_gpus(), binding.launch_of(os.environ)
    # MPICH advises choosing the GPU before MPI starts, so MPI is asked only if nothing else tells.
    if local_rank is None and size != 1 and binding.gpu_for(os.environ, gpus, 0):
        local_rank = here().local_rank
    if (gpu := binding.gpu_for(os.environ, gpus, local_rank or 0)) and size != 1:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
    return gpus.get(gpu, gpu) if gpu else None


def claim_cores() -> None:
    """Before JAX starts: a process on its own takes all cores, and a rank of a job takes one."""
    if here().size == 1:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(min(usable_cores(), _MOST_CORES)))


def connect() -> "Communicator":
    """All ranks that the launcher started. Without a launcher, MPI is never imported."""
    bind()
    from jaxdpcc.cluster.communicator import Communicator

    expected = here().size
    if expected == 1:
        return Communicator()
    with _needing_mpi():
        from jaxdpcc.cluster import mpi
    if mpi.world().size != expected:
        raise InputError(
            f"The launcher started {expected} ranks, but MPI sees {mpi.world().size}. Use the "
            "mpiexec of the MPI that mpi4py was built with; for srun, see `srun --mpi=list`. "
            f"For one process: {START_ALONE}"
        )
    owned = [own for own in mpi.world().share((socket.gethostname(), bind())) if own[1]]
    if len(set(owned)) < len(owned):  # each would claim most of that GPU's memory
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    from jaxdpcc.core import backend

    if backend.current() == backend.GPU and not mpi.describe()[1]:
        raise InputError(
            "mpi4jax was built without CUDA, so ranks on GPUs cannot talk. Run "
            "scripts/install_mpi.sh again, which rebuilds it."
        )
    return mpi.world()


def placements(comm: "Communicator") -> list[binding.Placement]:
    import jax

    device = jax.local_devices()[0]
    return comm.share(
        binding.Placement(socket.gethostname(), device.platform, device.device_kind, bind())
    )


def warn_of_placement(comm: "Communicator") -> None:
    for warning in binding.placement_warnings(placements(comm)):
        warn(RunWarning, warning)


def fail(message: str, status: int) -> NoReturn:
    """Print one message and end the whole job, from whichever ranks have an error."""
    if (
        threading.current_thread() is threading.main_thread()
        and binding.launch_of(os.environ).size != 1
    ):
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the launcher's clean-up is no new error
    launch, mpi = binding.launch_of(os.environ), sys.modules.get("jaxdpcc.cluster.mpi")
    connected = mpi is not None and mpi.world().size > 1
    if launch.rank and not connected:
        # No rank has MPI, then, and rank 0 says so. Leaving first could cut its message off.
        time.sleep(_GRACE_SECONDS)
        os._exit(status)
    if launch.rank:
        time.sleep(_GRACE_SECONDS + min(0.5 * (launch.rank - 1), _GRACE_SECONDS))
        message = f"{message} (rank {launch.rank} on {socket.gethostname()})"
    print(message, file=sys.stderr, flush=True)
    if launch.size == 1 or (launch.size is None and not connected):
        sys.exit(status)
    sys.stdout.flush()
    time.sleep(0.1)  # for the launcher to pass the message on
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add its own account
    if mpi:
        mpi.abort(status)
    os._exit(status)


@contextmanager
def together(comm: "Communicator") -> Iterator[None]:
    """Work of all ranks, once they have proved alike, and under the watchdog."""
    from jaxdpcc.cluster import agreement

    with watchdog.watching(comm):
        agreement.check_setup(comm)
        yield


@contextmanager
def ending_all_ranks(comm: "Communicator") -> Iterator[None]:
    """`together` for a program. An exception on one rank would leave the others waiting."""
    try:
        with together(comm):
            yield
    except BaseException as error:
        if comm.size > 1 and not isinstance(error, Disagreement):
            fail(traceback.format_exc(), 1)
        raise
