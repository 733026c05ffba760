"""Before the walkers first run on a kind of GPU, a few short walks there must give the CPU's bytes.

They run in a process of their own, because a fault on a GPU can end a process or hang it. The
answer, a crash or a hang is kept for that device, driver, JAX and kernel. An exception is not.
"""

import hashlib
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np

from jaxdpcc.annealing.kernel import CPU, Kernel, child_environment
from jaxdpcc.annealing.targets import is_nvidias, target_of
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.machine import cache_home
from jaxdpcc.files import storage

_COMMAND = (sys.executable, "-P", "-m", "jaxdpcc.annealing.selfcheck")
_MOST_SECONDS = 300
_MEMORIES = {"shared": True, "global": False}
# What that process prints: once it has the device, before its answer, and before an exception.
_OPENED, _ANSWER, _RAISED = "The device is open.", "Fault:", "Raised:"


class Verdict(NamedTuple):
    fault: str  # empty if there is none
    lasting: bool = True  # not if the cause may pass, as when the device is busy or full


def fault(kernel: Kernel, device: Any) -> str:
    """Return why the kernel cannot run on this accelerator, or nothing if it can."""
    known = kept_fault(kernel, device)
    return remembered(kernel, device, examine(kernel)) if known is None else known


def kept_fault(kernel: Kernel, device: Any) -> str | None:
    """Return the same, or None if that takes a test."""
    if lack := what_is_lacking(kernel, device):
        return lack
    with suppress(OSError):
        return _kept_at(kernel, device).read_text(encoding="utf-8")
    return None


def what_is_lacking(kernel: Kernel, device: Any) -> str:
    """Return why the kernel cannot even be compiled for this accelerator, or nothing."""
    if not is_nvidias(device):
        return "their kernel is for NVIDIA's GPUs only"
    try:
        _kept_at(kernel, device)
    except PackageNotFoundError as error:
        return f"{error.name} is missing, which the cuda extra installs"
    return ""


def examine(kernel: Kernel) -> Verdict:
    """This needs no JAX in the calling process, which may hold the device already."""
    environment = child_environment() | {
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        "JAX_PLATFORMS": "cuda,cpu",
    }
    ended: Any
    try:
        ended = subprocess.run(
            [*_COMMAND, kernel.package], env=environment, capture_output=True, timeout=_MOST_SECONDS
        )
        ending, is_violent = f"ended with status {ended.returncode}", ended.returncode < 0
    except subprocess.TimeoutExpired as expired:
        ended, ending, is_violent = expired, f"did not end within {_MOST_SECONDS} s", True
    lines, errors = (
        (stream or b"").decode(errors="replace").strip().splitlines()
        for stream in (ended.stdout, ended.stderr)
    )
    for line in lines:
        if line.startswith(_ANSWER):
            return Verdict(line.removeprefix(_ANSWER).strip())
        if line.startswith(_RAISED):
            return Verdict(f"a test of their kernel raised{line.removeprefix(_RAISED)}", False)
    if _OPENED not in lines:
        ending, is_violent = "could not open the device, which may be busy", False
    last_words = f" ({errors[-1].strip()})" if errors else ""
    return Verdict(f"a test of their kernel {ending}{last_words}", lasting=is_violent)


def remembered(kernel: Kernel, device: Any, verdict: Verdict) -> str:
    if verdict.lasting:
        with suppress(InputError):  # an unwritable cache costs another test
            storage.write(_kept_at(kernel, device), verdict.fault)
    return verdict.fault


def _kept_at(kernel: Kernel, device: Any) -> Path:
    driver = Path("/proc/driver/nvidia/version")
    facts = (
        *(device.device_kind, device.client.platform_version, jaxlib.__version__),
        kernel.file_name(target_of(device, shared=True)),
        driver.read_text() if driver.exists() else "",
    )
    return cache_home() / "kernels" / hashlib.sha256(repr(facts).encode()).hexdigest()


def compare(kernel: Kernel, device: Any) -> str:
    """Return how the device's walks differ from the CPU's, or nothing."""
    from jaxdpcc.annealing.on_gpu import GpuWalker
    from jaxdpcc.annealing.samples import sample_walks

    for target in (CPU, *(target_of(device, shared) for shared in _MEMORIES.values())):
        kernel.code(target)  # so all compile side by side
    for sample in sample_walks(kernel):
        for memory, shared in _MEMORIES.items():
            if not sample.is_repeated_by(GpuWalker(sample.model, device, shared)):
                return f"a test walk in {memory} memory did not give the CPU's results"
    return ""


def _main(package: str) -> None:
    device = jax.local_devices(backend="cuda")[0]
    jax.block_until_ready(jax.device_put(np.zeros(1), device))
    print(_OPENED, flush=True)
    try:
        print(_ANSWER, compare(Kernel(package), device), flush=True)
    except Exception as error:  # such as a full device, which says nothing of the kernel
        print(_RAISED, one_line(error), flush=True)


if __name__ == "__main__":
    _main(sys.argv[1])
