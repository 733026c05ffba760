"""Where the walkers run: on the GPU if the kernel has proved itself there, and else on the host."""

import functools

import jax

from jaxdpcc.annealing import selfcheck
from jaxdpcc.annealing.kernel import Kernel
from jaxdpcc.annealing.lanes import WALKERS_A_MULTIPROCESSOR
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core import backend
from jaxdpcc.core.messages import Progress, RunWarning, warn

A100_WALKERS = 108 * WALKERS_A_MULTIPROCESSOR


@functools.cache
def falls_back(kernel: Kernel, device: jax.Device) -> bool:
    """Tell whether the walkers must leave this accelerator for the host's cores."""
    if not (fault := selfcheck.fault(kernel, device)):
        return False
    warn(
        RunWarning,
        f"The walkers run on the host's cores and not on the {device.device_kind}, because "
        f"{fault}. The results are the same. `jaxdpcc doctor` checks it again.",
    )
    return True


def _has_accelerator() -> bool:
    return backend.current().is_accelerator and jax.local_devices()[0].platform != "cpu"


def on_gpu(kernel: Kernel) -> bool:
    return _has_accelerator() and not falls_back(kernel, jax.local_devices()[0])


def announce(kernel: Kernel, progress: Progress) -> None:
    if _has_accelerator() and selfcheck.kept_fault(kernel, jax.local_devices()[0]) is None:
        progress("Compiling the walkers and testing them on this GPU, which happens once")


def resident_walkers(kernel: Kernel, comm: Communicator) -> int:
    """Return how many walkers the smallest GPU of all ranks holds at once, or 0 if any rank's
    walkers run on a CPU."""
    if not backend.current().is_accelerator or (_has_accelerator() and not on_gpu(kernel)):
        return min(comm.share(0))
    multiprocessors = getattr(jax.local_devices()[0], "core_count", None) or 0
    return min(comm.share(multiprocessors * WALKERS_A_MULTIPROCESSOR or A100_WALKERS))
