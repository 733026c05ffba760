"""Compile for a GPU that is not there, and count what it would run.

XLA's CUDA plugin needs only a description of the device. It is kept in an environment's folder
`cuda`, where JAX does not find it by itself. `make cuda-compiler` gives .venv the one for CUDA 12,
which compiles for an A100. `make install-newest` gives .venv/newest that for CUDA 13, and an H100.
"""

import functools
import importlib
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxlib import xla_client

from jaxdpcc.core import backend

# JAX could not load a cached program again without the device.
jax.config.update("jax_enable_compilation_cache", False)

PLUGINS = Path(sys.prefix, "cuda")
KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


class Card(NamedTuple):
    """A GPU, and the CUDA that compiles for it."""

    name: str
    cuda: int
    toolkit: str  # the folder of ptxas and libdevice, within PLUGINS
    capability: str
    multiprocessors: int
    fpus: int  # of a multiprocessor
    gigahertz: float
    memory_gib: int
    gigabytes_a_second: int
    l2_mib: int
    shared_kib: int  # of a multiprocessor

    def described(self) -> str:
        """The card as XLA's target configuration."""
        device = {
            "cuda_compute_capability": f"{{ {self.capability} }}",
            "core_count": self.multiprocessors,
            "fpus_per_core": self.fpus,
            "clock_rate_ghz": self.gigahertz,
            "device_memory_size": self.memory_gib * GIB,
            "memory_bandwidth": self.gigabytes_a_second * 10**9,
            "l2_cache_size": self.l2_mib * MIB,
            "shared_memory_per_core": self.shared_kib * KIB,
            "shared_memory_per_block": 48 * KIB,
            "shared_memory_per_block_optin": (self.shared_kib - 1) * KIB,
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "threads_per_core_limit": 2048,
            **dict.fromkeys(("registers_per_core_limit", "registers_per_block_limit"), 64 * KIB),
            "block_dim_limit_x": 2**31 - 1,
            **dict.fromkeys(("block_dim_limit_y", "block_dim_limit_z"), 2**16 - 1),
        }
        fields = " ".join(f"{name}: {value}" for name, value in device.items())
        return (
            f'gpu_device_info {{ {fields} }} platform_name: "CUDA" '
            f'device_description_str: "{self.name}" runtime_version {{ major: {self.cuda} }} '
            "dnn_version_info { major: 9 minor: 12 }"
        )


# The figures are those in XLA's own descriptions, xla/backends/gpu/target_config/specs.
A100 = Card("A100", 12, "nvidia/cuda_nvcc", "major: 8", 108, 64, 1.41, 40, 1555, 40, 164)
_HOPPER = "major: 9 feature_extension: ACCELERATED_FEATURES"
H100 = Card("H100", 13, "nvidia/cu13", _HOPPER, 132, 128, 1.98, 80, 3352, 50, 228)
CARD = H100 if (PLUGINS / "jax_cuda13_plugin").is_dir() else A100
# These instructions only name or rearrange buffers.
_NO_LAUNCH = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier")


class Counts(NamedTuple):
    """Along the dearest path, with one trip of each loop whose length depends on the data. The
    host waits for the device at each trip of such an open loop, and at each branch."""

    kernels: int
    open_loops: int
    branches: int
    long_sorts: int  # each counts as one kernel, though XLA runs it as up to 20
    megabytes: int  # of temporaries

    @property
    def syncs(self) -> int:
        return self.open_loops + self.branches


@functools.cache
def _device() -> Any:
    jax.devices()  # JAX must settle on the CPU before the plugin is on the path
    sys.path.append(str(PLUGINS))
    library = PLUGINS / "jax_plugins" / f"xla_cuda{CARD.cuda}" / "xla_cuda_plugin.so"
    api = xla_client.load_pjrt_plugin_dynamically("cuda", str(library))
    xla_client.initialize_pjrt_plugin("cuda")
    extension = importlib.import_module(f"jax_cuda{CARD.cuda}_plugin.cuda_plugin_extension")
    register = functools.partial(extension.register_custom_call_target, api)
    xla_client.register_custom_call_handler("CUDA", register)  # for mpi4jax's calls
    topology = xla_client.make_c_api_device_topology(
        api, "", target_config=CARD.described(), topology="1x1x1"
    )
    return topology._make_compile_only_devices()[0]  # noqa: SLF001


class Rewritten(Exception):
    """A program has a scatter whose outcome depends on the order in which a GPU's threads run."""


def compile_for_gpu(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's GPU branches, compiled with the options that a run on a GPU passes.

    XLA is also asked to make the program deterministic. That must leave it as it is.
    """
    place = jax.sharding.SingleDeviceSharding(_device())
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(np.shape(a), a.dtype, sharding=place), arguments
    )
    with backend.pretending(backend.GPU):
        lowered = jax.jit(lambda *given: function(*given)).lower(*shapes)
    with tempfile.TemporaryDirectory() as dumps:
        options = {
            "xla_gpu_cuda_data_dir": str(PLUGINS / CARD.toolkit),
            "xla_gpu_exclude_nondeterministic_ops": True,
            "xla_dump_to": dumps,
            "xla_dump_hlo_pass_re": "^scatter_(determinism_)?expander",
        }
        program = lowered.compile(dict(backend.GPU.options) | options)
        before, *after = (dump.read_text() for dump in Path(dumps).glob("*.optimization.*scatter*"))
    assert after, "XLA has renamed the passes that rewrite scatters."
    if set(after) != {before}:
        raise Rewritten("Set unique indices with `set_at`, and add integers with `add_at`.")
    return program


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
                # XLA does not run the condition of a loop whose length it knows.
                for part in ("body",) if trips else ("condition", "body"):
                    called = re.findall(rf"{part}=%([\w.-]+)", line)[0]
                    yield from walk(called, times * int(trips[0] if trips else 1))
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
    for kind, times, line in launches(program):
        total[kind] += times
        if sort := re.search(r"= \(?\w+\[([\d,]+)\].*op_name=\"[^\"]*/sort\"", line):
            is_sort = " sort(" in line or "kind=kCustom" in line
            total["long sort"] += times * (is_sort and int(sort[1].split(",")[-1]) > 1024)
    megabytes = program.memory_analysis().temp_size_in_bytes // MIB
    return Counts(
        total["kernel"], total["open loop"], total["branch"], total["long sort"], megabytes
    )
