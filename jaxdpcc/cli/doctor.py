"""`jaxdpcc doctor`: what a run would find here, and whether it works."""

import os
import platform
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

from jaxdpcc.config.reading import load_config
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.version import __version__
from jaxdpcc.kernels import selfcheck
from jaxdpcc.kernels.loading import KERNELS, Kernel
from jaxdpcc.parallel import agreement, binding, cores, launch, watchdog
from jaxdpcc.parallel.allocation import Island, allocate
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.parallel.exchange import exchange, senders
from jaxdpcc.tasks.task import load_task

Finding = tuple[bool, str]


def doctor_command() -> int:
    # Some GPUs admit one process at a time, so the kernels are tested before JAX starts here.
    verdicts = {kernel: selfcheck.examine(kernel) for kernel in KERNELS} if launch.bind() else {}
    comm = launch.connect()
    healthy = True
    with watchdog.watching(comm):
        for check in (
            _devices,
            _agreement,
            _mpi,
            _exchange,
            _objectives,
            partial(_walkers, verdicts),
        ):
            for passed, text in check(comm):
                healthy &= passed
                if comm.rank == 0:
                    print(f"{'ok  ' if passed else 'FAIL'}  {text}", flush=True)
            if check is _agreement and comm.size > 1 and not passed:
                break  # unlike ranks may not even understand each other
        return 0 if all(comm.share(healthy)) else 1


def _devices(comm: Communicator) -> Iterator[Finding]:
    yield (
        True,
        f"jaxdpcc {__version__}, JAX {jax.__version__}, Python {platform.python_version()}",
    )
    placements = launch.placements(comm)
    for rank, place in enumerate(placements):
        yield (
            True,
            f"Rank {rank} on {place.host}: device {place.kind}, GPU {place.gpu or 'none found'}",
        )
    if comm.size == 1:
        yield True, f"A run uses {cores.described()}"
    for warning in binding.placement_warnings(placements):
        yield False, warning


def _agreement(comm: Communicator) -> Iterator[Finding]:
    if comm.size > 1:
        found = agreement.difference(comm, agreement.setup())
        yield not found, found or "All ranks have the same software and kind of device"


def _mpi(comm: Communicator) -> Iterator[Finding]:
    try:
        from jaxdpcc.parallel import mpi
    except (ImportError, RuntimeError, OSError) as error:
        yield (
            True,
            f"MPI: not available ({str(error).splitlines()[0]}). Only several ranks need the mpi "
            "extra.",
        )
        return
    library, cuda = mpi.describe()
    yield True, f"MPI: {library}"
    yield True, f"mpi4jax CUDA support: {'yes' if cuda else 'no; only several GPU ranks need it'}"
    if os.environ.get("MPI4JAX_USE_CUDA_MPI", "0").lower() in ("1", "true", "on"):
        yield (
            True,
            "MPI4JAX_USE_CUDA_MPI is set. If the exchange crashes, this MPI is not CUDA-aware: "
            "unset it.",
        )
    if comm.size == 1:
        sent = np.arange(3, dtype=np.float32)
        yield (
            bool((mpi.echo(sent) == sent).all()),
            "A message through mpi4jax to this same rank; try several with mpiexec",
        )


def _exchange(comm: Communicator) -> Iterator[Finding]:
    allocation = allocate((Island(0, 0, 1, 1),) * (2 * comm.size), comm.size)
    mine = np.array(allocation.islands_of(comm.rank))
    label = mine.astype(np.float32)[:, None]
    send = compiled(lambda local, direction: exchange(local, direction, allocation, comm))
    local = Population(label[..., None], label[..., None], label)  # type: ignore[arg-type]
    right = all(
        (np.asarray(send(local, np.int32(direction)).variables).ravel() == expected[mine]).all()
        for direction, expected in enumerate(senders(len(allocation.islands)))
    )
    yield all(comm.share(right)), f"Exchange in four directions on {comm.size} rank(s)"


def _objectives(comm: Communicator) -> Iterator[Finding]:
    """Each side traces its own lines of sight, so the check covers those too."""
    results = []
    for device in dict.fromkeys([jax.local_devices()[0], jax.local_devices(backend="cpu")[0]]):
        with jax.default_device(device):
            problem = load_task(load_config(None)).problem
            x = np.random.default_rng(0).uniform(
                problem.lower, problem.upper, (40, problem.n_variables)
            )
            results.append(np.column_stack(jax.jit(type(problem).evaluate)(problem, x)))
    if len(results) == 1:
        # The device is the CPU, so the comparison is between its tuned and its plain compilation.
        results.append(np.column_stack(compiled(type(problem).evaluate)(problem, x)))
    difference = np.max(comm.share(np.abs(results[0] - results[1]).max(axis=0)), axis=0)
    agrees = bool((difference <= [2.01 / 1024, 1e-5, 1e-5, 0]).all())
    yield (
        agrees,
        "Objectives of 40 layouts on the device and on the CPU differ by at most "
        f"{difference.max():.2g}",
    )


def _walkers(verdicts: dict[Kernel, selfcheck.Verdict], comm: Communicator) -> Iterator[Finding]:
    for kernel in KERNELS:
        findings = comm.share(_kernel(kernel, verdicts.get(kernel)))
        passed, text = min(findings)
        where = f" (rank {findings.index((passed, text))})" * (len(set(findings)) > 1)
        yield passed, f"The walkers for {kernel.source.parent.name} {text}{where}"


def _kernel(kernel: Kernel, verdict: selfcheck.Verdict | None) -> Finding:
    """A GPU is tested anew, whatever was remembered of it."""
    device = jax.local_devices()[0]
    try:
        build = "with AVX2" if kernel.library.has_avx2() else "in the plain build"
    except InputError as error:
        return False, f"cannot run. {error}"
    if device.platform == "cpu":
        return True, f"run on the CPU, {build}"
    if not selfcheck.is_nvidias(device):
        return True, f"run on the host's cores, because {selfcheck.fault(kernel, device)}"
    if fault := selfcheck.remembered(kernel, device, verdict or selfcheck.examine(kernel)):
        return False, f"run on the host's cores, because {fault}"
    return True, f"run on the {device.device_kind}, where test walks gave the CPU's results"
