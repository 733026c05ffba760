"""A walk of many walkers as one JAX operation, on whichever device the program is compiled for."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxdpcc.core.arrays import with_runs_as_rows
from jaxdpcc.core.machine import usable_cores
from jaxdpcc.core.population import Fitness
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.kernels import loading
from jaxdpcc.kernels.loading import Kernel
from jaxdpcc.kernels.schedule import Energies, Round, Schedule
from jaxdpcc.operators.draws import Stream

# As in anneal.h.
OBJECTIVES, TABLES = 3, 12
# With more of its shared memory each, a multiprocessor would hold too few walkers to stay busy.
MOST_SHARED_BYTES = 16 << 10
# In global memory, as many walk at once as fit this. The rest follow in the same launch.
_MOST_GLOBAL_BYTES = 2 << 30


def packed_orders(
    energies: Energies, now: Round, steps: int, unit: Array, streams: Stream
) -> Int[Array, "walkers words"]:
    """anneal.h's `Order` for each walker."""
    unused = (0, 0), (0, OBJECTIVES - energies.weights.shape[1])
    cooling = (now.last_temperature / now.first_temperature) ** (1 / steps)
    numbers = [
        *(jnp.pad(energies.weights, unused), jnp.pad(energies.ceilings, unused)),
        *(energies.overrun_weight, energies.violation_weight),
        *jnp.broadcast_arrays(now.first_temperature, cooling, unit),
    ]
    parts = jnp.column_stack(numbers).astype(jnp.float32), jnp.column_stack(streams)
    return jnp.hstack([lax.bitcast_convert_type(part, jnp.int32) for part in parts])


class Launch(NamedTuple):
    """As in anneal.h."""

    walkers: int
    steps: int
    stretches: int
    solution_words: int
    record_words: int
    workspace_words: int

    @property
    def reports(self) -> jax.ShapeDtypeStruct:
        words = 1 + (self.stretches + 1) * self.record_words
        return jax.ShapeDtypeStruct((self.walkers, words), np.int32)

    def header(self, sizes: Array) -> Array:
        return jnp.concatenate([np.array(self, np.int32), sizes])


@dataclass(frozen=True, eq=False)
class _HostCopy:
    """A copy that is no argument of the program, and so is not sent over at every launch."""

    sizes: np.ndarray
    tables: list[np.ndarray]


class KernelModel(PyTreeNode):
    """Python's side of a problem's walker.h. A record is a solution in the kernel's integers,
    followed by the counts from which its fitness follows."""

    arrays: ClassVar[tuple[str, ...]] = ("sizes", "tables")
    kernel: ClassVar[Kernel]
    fewest_walkers: ClassVar[int]
    # On a CPU, a search takes W walkers once each can have W times this many steps.
    depth_per_walker: ClassVar[int]
    schedule: Schedule | None = None  # if weighted sums do not suit the problem

    def __init__(
        self, sizes: list[Any], tables: list[Any], n_blocks: int, block_words: int, counts: int
    ) -> None:
        """`sizes` are the words of `Walker::Sizes`. `tables` are in the order in which the walker
        takes them, and zeros stand in for any that is None."""
        words, tables = np.array(sizes, np.int32), tables + [None] * (TABLES - len(tables))
        # Their sizes differ, or XLA might make one argument of them.
        self.tables = jax.device_put(
            [np.zeros(16 + k, np.int32) if t is None else t for k, t in enumerate(tables)]
        )
        self.sizes, self.workspace_words = jax.device_put(words), self.kernel.workspace_words(words)
        self.n_blocks, self.solution_words = n_blocks, n_blocks * block_words
        self.record_words = self.solution_words + counts
        self.host: _HostCopy | None = None

    def encoded(self, x: Float[Array, "batch variables"]) -> Int[Array, "batch solution"]:
        raise NotImplementedError

    def variables(self, records: Int[Array, "batch record"]) -> Float[Array, "batch variables"]:
        raise NotImplementedError

    def fitness(self, records: Int[Array, "*batch record"]) -> Fitness:
        """By the formulas of the problem's `evaluate`."""
        raise NotImplementedError

    def on_host(self) -> Self:
        """The model with walks that run on the host's cores, whatever the device is."""
        return self.replace(host=_HostCopy(*jax.device_get((self.sizes, self.tables))))

    def launch(self, walkers: int, steps: int, stretches: int, gpu: bool = False) -> Launch:
        workspace = self.workspace_words[gpu]
        return Launch(walkers, steps, stretches, self.solution_words, self.record_words, workspace)


def words_of(*numbers: float) -> tuple[int, ...]:
    """Floats as members of `sizes`."""
    return tuple(np.array(numbers, np.float32).view(np.int32).tolist())


def walk(
    model: KernelModel, orders: Array, starts: Array, steps: int, stretches: int
) -> Int[Array, "walkers report"]:
    """Each walker scores `steps` candidates. `opened` reads its report."""

    def all_walkers(orders: Array, starts: Array, sizes: Array, *tables: Array) -> Array:
        cpu, gpu = (model.launch(len(starts), steps, stretches, gpu) for gpu in (False, True))
        if host := model.host:
            on_host = partial(walk_on_host, model.kernel, cpu, host.sizes, host.tables)
            return jax.pure_callback(on_host, cpu.reports, orders, starts)
        return lax.platform_dependent(
            *(sizes, orders, starts, *tables),
            cpu=partial(_on_cpu, model.kernel, cpu),
            cuda=partial(on_gpu, model.kernel, gpu),
        )

    return with_runs_as_rows(all_walkers, 2)(orders, starts, model.sizes, *model.tables)


def opened(
    model: KernelModel, reports: Array
) -> tuple[Float[Array, " walkers"], Int[Array, "walkers records record"]]:
    """Each walker's unit, and its records: the best of each stretch, and then its last."""
    unit = lax.bitcast_convert_type(reports[:, 0], jnp.float32)
    return unit, reports[:, 1:].reshape(len(reports), -1, model.record_words)


def _outputs(launch: Launch, workspaces: int) -> tuple[Any, Any]:
    return launch.reports, jax.ShapeDtypeStruct((workspaces, launch.workspace_words), np.int32)


def _on_cpu(kernel: Kernel, launch: Launch, sizes: Array, *given: Array) -> Array:
    return jax.ffi.ffi_call(kernel.name, _outputs(launch, 1))(launch.header(sizes), *given)[0]


def on_gpu(
    kernel: Kernel, launch: Launch, sizes: Array, *given: Array, shared: bool | None = None
) -> Array:
    """XLA launches the PTX itself, so no CUDA code of ours runs on the host."""
    own_bytes = 4 * launch.workspace_words
    shared = own_bytes <= MOST_SHARED_BYTES if shared is None else shared
    at_once = launch.walkers if shared else min(_MOST_GLOBAL_BYTES // own_bytes, launch.walkers)
    code = kernel.ptx.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    settings = {
        "name": '"anneal_in_shared"' if shared else '"anneal_in_global"',
        "kernel_type": '"ptx"',
        "kernel_data": f'"{code}"',
        **{"grid_x": at_once, "grid_y": 1, "grid_z": 1, "block_x": 32, "block_y": 1, "block_z": 1},
        "shared_mem_bytes": own_bytes if shared else 0,
        "output_indices": [1 + len(given), 2 + len(given)],
    }
    config = ", ".join(f"{name} = {value}" for name, value in settings.items())
    launched: Callable[..., Any] = jax.ffi.ffi_call(
        "__gpu$xla.gpu.ptx",
        _outputs(launch, 1 if shared else at_once),
        custom_call_api_version=2,
        legacy_backend_config=f"{{{config}}}",
    )
    return launched(launch.header(sizes), *given)[0]


def walk_on_host(
    kernel: Kernel,
    launch: Launch,
    sizes: np.ndarray,
    tables: list[np.ndarray],
    orders: Any,
    starts: Any,
) -> np.ndarray:
    """Outside JAX, with a share of the walkers for each core."""
    reports = np.empty(launch.reports.shape, np.int32)
    arrays = np.ascontiguousarray(orders), np.ascontiguousarray(starts), reports
    shares = min(usable_cores(), launch.walkers)

    def walk_share(orders: np.ndarray, starts: np.ndarray, reports: np.ndarray) -> None:
        header = np.array([*launch._replace(walkers=len(starts)), *sizes], np.int32)
        workspace = np.empty(launch.workspace_words, np.int32)
        loading.call(kernel.library, [header, orders, starts, *tables, reports, workspace])

    with ThreadPoolExecutor(shares) as pool:
        list(pool.map(walk_share, *(np.array_split(array, shares) for array in arrays)))
    return reports
