"""Before the walkers first run on a kind of GPU, a few short walks there must give the CPU's bytes.

They run in a process of their own, because a fault on a GPU can end a process or hang it. The
answer, a crash or a hang is kept for that device, driver, JAX and kernel. An exception is not.
"""

import hashlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np

from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.machine import cache_home
from jaxdpcc.files import storage
from jaxdpcc.kernels import walking
from jaxdpcc.kernels.loading import Kernel
from jaxdpcc.kernels.schedule import Energies, Round
from jaxdpcc.kernels.walking import KernelModel
from jaxdpcc.operators.draws import Stream

_COMMAND = (sys.executable, "-m", "jaxdpcc.kernels.selfcheck")
_MOST_SECONDS = 300
# What that process prints: once it has the device, before its answer, and before an exception.
_OPENED, _ANSWER, _RAISED = "The device is open.", "Fault:", "Raised:"


class Verdict(NamedTuple):
    fault: str  # empty if there is none
    lasting: bool = True  # not if the cause may pass, as when the device is busy or full


class SampleWalk(NamedTuple):
    """One launch, with all that it needs on the host."""

    model: KernelModel
    orders: np.ndarray
    starts: np.ndarray
    steps: int
    stretches: int

    def launch(self, gpu: bool) -> walking.Launch:
        return self.model.launch(len(self.starts), self.steps, self.stretches, gpu)

    def on_cpu(self) -> np.ndarray:
        sizes, tables = jax.device_get((self.model.sizes, self.model.tables))
        return walking.walk_on_host(
            self.model.kernel, self.launch(gpu=False), sizes, tables, self.orders, self.starts
        )


def fault(kernel: Kernel, device: Any) -> str:
    """Why the kernel cannot run on this accelerator; empty if it can."""
    if not is_nvidias(device):
        return "their kernel is for NVIDIA's GPUs only"
    with suppress(OSError):
        return _kept_at(kernel, device).read_text(encoding="utf-8")
    return remembered(kernel, device, examine(kernel))


def is_nvidias(device: Any) -> bool:
    return "cuda" in device.client.platform_version.lower()


def examine(kernel: Kernel) -> Verdict:
    """This needs no JAX in the calling process, which may hold the device already."""
    environment = os.environ | {
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        "JAX_PLATFORMS": "cuda,cpu",
    }
    ended: Any
    try:
        ended = subprocess.run(
            [*_COMMAND, kernel.folder], env=environment, capture_output=True, timeout=_MOST_SECONDS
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
        *(device.device_kind, device.client.platform_version, jaxlib.__version__, kernel.ptx),
        driver.read_text() if driver.exists() else "",
    )
    return cache_home() / "kernels" / hashlib.sha256(repr(facts).encode()).hexdigest()


def sample_walk(problem: Any, steps: int = 300, stretches: int = 3, seed: int = 0) -> SampleWalk:
    """Three walkers from random solutions: a cold one, a warm one under ceilings, and a hot one."""
    model, rng = problem.kernel_model(problem), np.random.default_rng(seed)
    x = rng.uniform(problem.lower, problem.upper, (3, problem.n_variables))
    limit = np.array(problem.reference_point)
    energies: Any = (
        rng.uniform(0.1, 1, (3, len(limit))) / limit,
        np.outer([np.inf, 0.6, np.inf], limit),
        np.full(3, 0.1),
        np.array([1, 1, 1e-3]) / model.n_blocks,
    )
    temperature = jnp.array([0.01, 0.3, 10], jnp.float32)
    streams: Any = rng.integers(2**32, size=(2, 3), dtype=np.uint32)
    orders = walking.packed_orders(
        Energies(*energies),
        Round(jnp.int32(0), jnp.bool(True), temperature, temperature / 2),
        steps,
        jnp.full(3, 0.01),
        Stream(*streams),
    )
    starts = jax.jit(type(model).encoded)(model, x.astype(problem.lower.dtype))
    return SampleWalk(model, np.asarray(orders), np.asarray(starts), steps, stretches)


def sample_walks(kernel: Kernel) -> Iterator[SampleWalk]:
    """On the problems of the example.py beside the kernel's source."""
    example = import_module(f"jaxdpcc.{kernel.folder.replace('/', '.')}.example")
    with backend.on_the_cpu():
        found = [sample_walk(problem) for problem in example.problems()]
    yield from found


def compare(kernel: Kernel, run: Callable[[SampleWalk, bool], Any]) -> str:
    """`run` gives a trial's reports, with the walkers' memory shared or not."""
    for sample in sample_walks(kernel):
        for shared in (True, False):
            if not np.array_equal(run(sample, shared), sample.on_cpu()):
                memory = "shared" if shared else "global"
                return f"a test walk in {memory} memory did not give the CPU's results"
    return ""


def launcher(sample: SampleWalk, shared: bool) -> tuple[Callable[..., Any], list[Any]]:
    """The function that runs a trial on a GPU, and its arguments."""
    model = sample.model
    function = partial(walking.on_gpu, model.kernel, sample.launch(gpu=True), shared=shared)
    return function, jax.device_get([model.sizes, sample.orders, sample.starts, *model.tables])


def _on_device(sample: SampleWalk, shared: bool) -> Any:
    function, arguments = launcher(sample, shared)
    return jax.jit(function)(*arguments)


def _main(folder: str) -> None:
    jax.block_until_ready(jax.device_put(np.zeros(1), jax.local_devices(backend="cuda")[0]))
    print(_OPENED, flush=True)
    try:
        print(_ANSWER, compare(Kernel(folder), _on_device), flush=True)
    except Exception as error:  # such as a full device, which says nothing of the kernel
        print(_RAISED, one_line(error), flush=True)


if __name__ == "__main__":
    _main(sys.argv[1])
