"""What rank 0 cannot send to the others, they must have alike, or they would part unseen."""

import os
import platform
from importlib.metadata import version

import jax

from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core.errors import Disagreement
from jaxdpcc.core.machine import cpuinfo_line, source_digest
from jaxdpcc.core.messages import listed
from jaxdpcc.core.version import __version__

# XLA's code for a CPU rounds differently with each of these.
_ROUNDING_FEATURES = ("avx2", "fma", "avx512f", "sve")


def setup() -> dict[str, str]:
    """Plain text, so that any two versions can read each other's."""
    device, features = jax.local_devices()[0], cpuinfo_line("flags", "Features").split()
    cpu = " ".join([platform.machine(), *(f for f in _ROUNDING_FEATURES if f in features)])
    return {
        "the version of jaxdpcc": f"{__version__}, source {source_digest()[:8]}",
        "the version of JAX": jax.__version__,
        **{f"the version of {name}": version(name) for name in ("jaxlib", "numpy", "moocore")},
        "the kind of device": f"cpu, {cpu}" if device.platform == "cpu" else device.device_kind,
        "JAX's float64": "on" if jax.enable_x64.value else "off",
        "JAX's matmul precision": str(jax.default_matmul_precision.value),
        # Paths, such as that of CUDA, may differ from host to host.
        "XLA_FLAGS": " ".join(
            sorted(f for f in os.environ.get("XLA_FLAGS", "").split() if "/" not in f)
        )
        or "none",
    }


def difference(comm: Communicator, facts: dict[str, str]) -> str:
    """Which ranks' facts are not those of rank 0, and in what; empty if all agree. A fact that
    starts with # is a digest, which says nothing to a reader."""
    everyones, hosts = comm.share(facts), comm.hosts()
    if not (odd := [rank for rank, own in enumerate(everyones) if own != everyones[0]]):
        return ""
    ours, theirs = everyones[0], everyones[odd[0]]
    changes = [
        name
        if str(ours.get(name))[0] == "#"
        else f"{name} ({theirs.get(name)}, not {ours.get(name)})"
        for name in ours | theirs
        if ours.get(name) != theirs.get(name)
    ]
    found = (
        f"Rank {odd[0]} on {hosts[odd[0]]} differs from rank 0 on {hosts[0]} in {listed(changes)}."
    )
    others = listed(list(dict.fromkeys(hosts[rank] for rank in odd[1:])))
    return f"{found} So do {len(odd) - 1} more, on {others}." if others else found


def insist(comm: Communicator, facts: dict[str, str], remedy: str) -> None:
    if found := difference(comm, facts):
        raise Disagreement(f"{found} {remedy}")


def check_setup(comm: Communicator) -> None:
    if comm.size > 1:
        insist(comm, setup(), "Give every rank the same environment and kind of device.")
