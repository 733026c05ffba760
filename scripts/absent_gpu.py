"""Compile for an A100 that is not there, and count what it would run.

XLA's CUDA plugin needs only a description of the device. `make cuda-compiler` puts the plugin into
.venv/cuda, where JAX does not find it by itself.
"""

import functools
import importlib
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxlib import xla_client

from jaxdpcc.core import backend
from jaxdpcc.runs import cache

PLUGINS = Path(__file__).parents[1] / ".venv" / "cuda"
KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
# An A100 with 40 GB: compute capability 8.0.
_DEVICE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 40 * GIB,
    "memory_bandwidth": 1555 * 10**9,
    "l2_cache_size": 40 * MIB,
    "shared_memory_per_core": 164 * KIB,
    "shared_memory_per_block": 48 * KIB,
    "shared_memory_per_block_optin": 163 * KIB,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    **dict.fromkeys(("registers_per_core_limit", "registers_per_block_limit"), 64 * KIB),
    "block_dim_limit_x": 2**31 - 1,
    **dict.fromkeys(("block_dim_limit_y", "block_dim_limit_z"), 2**16 - 1),
    "cuda_compute_capability": "{ major: 8 }",
}
# These instructions only name or rearrange buffers.
_NO_LAUNCH = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier")


class Counts(NamedTuple):
    """Along the dearest path, with one trip of each loop whose length depends on the data. The
    host waits for the device at each trip of such an open loop, and at each branch."""

    kernels: int
    open_loops: int
    branches: int
    megabytes: int  # of temporaries

    @property
    def syncs(self) -> int:
        return self.open_loops + self.branches


@functools.cache
def _device() -> Any:
    jax.devices()  # JAX must settle on the CPU before the plugin is on the path
    sys.path.append(str(PLUGINS))
    library = PLUGINS / "jax_plugins" / "xla_cuda12" / "xla_cuda_plugin.so"
    api = xla_client.load_pjrt_plugin_dynamically("cuda", str(library))
    xla_client.initialize_pjrt_plugin("cuda")
    extension = importlib.import_module("jax_cuda12_plugin.cuda_plugin_extension")
    register = functools.partial(extension.register_custom_call_target, api)
    xla_client.register_custom_call_handler("CUDA", register)  # for mpi4jax's calls
    fields = " ".join(f"{name}: {value}" for name, value in _DEVICE.items())
    target = (
        f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "A100" '
        "runtime_version { major: 12 minor: 9 } dnn_version_info { major: 9 minor: 8 }"
    )
    topology = xla_client.make_c_api_device_topology(
        api, "", target_config=target, topology="1x1x1"
    )
    return topology._make_compile_only_devices()[0]  # noqa: SLF001


def compile_for_gpu(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's GPU branches, compiled with the options that a run on a GPU passes."""
    place = jax.sharding.SingleDeviceSharding(_device())
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(np.shape(a), a.dtype, sharding=place), arguments
    )
    toolkit = {"xla_gpu_cuda_data_dir": str(PLUGINS / "nvidia" / "cuda_nvcc")}
    with backend.pretending(backend.GPU):
        lowered = jax.jit(lambda *given: function(*given)).lower(*shapes)
    with cache.writing(False):  # JAX could not load it again without the device
        return lowered.compile(backend.known(backend.GPU.options) | toolkit)


def launches(program: Any) -> list[tuple[str, int, str]]:
    """What the device runs, in order: its kind, how often, and the instruction."""
    computations: dict[str, list[str]] = {}
    for line in program.as_text().splitlines():
        if header := re.match(r"(ENTRY )?%(\S+) .*\{$", line):
            lines = computations["ENTRY" if header[1] else header[2]] = []
        elif line.startswith("  ") and " = " in line:
            lines.append(line)

    def walk(name: str, times: int) -> Iterator[tuple[str, int, str]]:
        for line in computations[name]:
            opcode = re.findall(r"[\])}] ([a-z-]+)\(", line)[0]
            if opcode == "while":
                trips = re.findall(r'"known_trip_count":\{"n":"(\d+)"', line)
                yield from [] if trips else [("open loop", times, line)]
                body = re.findall(r"body=%([\w.-]+)", line)[0]
                yield from walk(body, times * int(trips[0] if trips else 1))
            elif opcode == "conditional":
                named = re.findall(r"_computations?=\{?((?:%[\w.-]+(?:, )?)+)", line)
                paths = [list(walk(b, times)) for b in re.findall(r"%([\w.-]+)", " ".join(named))]
                yield "branch", times, line
                yield from max(paths, key=lambda path: sum(n for _, n, _ in path))
            elif opcode == "call":
                yield from walk(re.findall(r"to_apply=%([\w.-]+)", line)[0], times)
            elif opcode not in _NO_LAUNCH:
                yield "kernel", times, line

    return list(walk("ENTRY", 1))


def counts(program: Any) -> Counts:
    total: Counter[str] = Counter()
    for kind, times, _ in launches(program):
        total[kind] += times
    megabytes = program.memory_analysis().temp_size_in_bytes // MIB
    return Counts(total["kernel"], total["open loop"], total["branch"], megabytes)
