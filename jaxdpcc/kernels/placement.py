"""Where the walkers run: on the GPU if the kernel has proved itself there, and else on the host."""

import functools

import jax

from jaxdpcc.core import backend
from jaxdpcc.core.messages import RunWarning, warn
from jaxdpcc.kernels import selfcheck
from jaxdpcc.kernels.loading import Kernel
from jaxdpcc.parallel.communicator import Communicator

# As in gpu.cu.
_WALKERS_A_MULTIPROCESSOR = 16
A100_WALKERS = 108 * _WALKERS_A_MULTIPROCESSOR


@functools.cache
def falls_back(kernel: Kernel, device: jax.Device) -> bool:
    """Whether the walkers must leave this accelerator for the host's cores."""
    if device.platform == "cpu" or not (fault := selfcheck.fault(kernel, device)):
        return False
    warn(
        RunWarning,
        f"The walkers run on the host's cores and not on the {device.device_kind}, because "
        f"{fault}. The results are the same. `jaxdpcc doctor` checks it again.",
    )
    return True


def on_host(kernel: Kernel) -> bool:
    return backend.current().wide and falls_back(kernel, jax.local_devices()[0])


def resident_walkers(kernel: Kernel, comm: Communicator) -> int:
    """How many walkers the smallest GPU of all ranks holds at once; 0 if any rank uses a CPU."""
    if not backend.current().wide or on_host(kernel):
        return min(comm.share(0))
    multiprocessors = getattr(jax.local_devices()[0], "core_count", None) or 0
    return min(comm.share(multiprocessors * _WALKERS_A_MULTIPROCESSOR or A100_WALKERS))
