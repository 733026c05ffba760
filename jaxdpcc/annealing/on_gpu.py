"""Walks on one of NVIDIA's GPUs. The kernel reads and writes JAX's arrays where they lie."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from cuda.core import Device, LaunchConfig, ObjectCode, Stream, launch
from jax.experimental.buffer_callback import buffer_callback

from jaxdpcc.annealing.lanes import WARP
from jaxdpcc.annealing.loop import ENTRY
from jaxdpcc.annealing.model import Arena, KernelModel, Reports, launch_of, with_tables
from jaxdpcc.annealing.targets import MOST_SHARED_BYTES, target_of

# In global memory, as many walk at once as fit this. The rest follow in the same launch.
_MOST_GLOBAL_BYTES = 2 << 30


class GpuWalker:
    def __init__(self, model: KernelModel, device: Any, shared: bool | None = None) -> None:
        """By default the walkers' memory is `shared` if it is small."""
        self._device, self._card, memory = device, Device(device.local_hardware_id), Arena()
        self._arrays = with_tables(
            model.tables(memory, on_gpu=True), lambda table, _: jax.device_put(table, device)
        )
        self._tables = _parameters(jax.block_until_ready(self._arrays))
        self._memory_words = memory.words
        self._is_shared = 4 * memory.words <= MOST_SHARED_BYTES if shared is None else shared
        self._card.set_current()
        self._stream = self._card.create_stream()
        code = model.kernel.code(target_of(device, self._is_shared)).result()
        self._kernel = ObjectCode.from_cubin(code).get_kernel(ENTRY)

    def walk(self, orders: Any, starts: Any, steps: int, stretches: int) -> Reports:
        # Nothing else has seen these outputs yet, so they may be written.
        outputs = _zeros(*jax.tree.leaves(self._outputs(starts, stretches)), device=self._device)
        given = jax.block_until_ready((*jax.device_put((orders, starts), self._device), outputs))
        self._launch(self._stream, steps, *given)
        self._stream.sync()
        return Reports(*outputs[:-1])

    def walk_in_program(self, orders: Any, starts: Any, steps: int, stretches: int) -> Reports:
        """Do the same inside a program of JAX's, on its own stream."""

        def on_its_stream(context: Any, outputs: Any, orders: Any, starts: Any) -> None:
            self._launch(Stream.from_handle(context.stream), steps, orders, starts, outputs)

        shapes = jax.tree.leaves(self._outputs(starts, stretches))
        zeros = [jnp.zeros(shape.shape, shape.dtype) for shape in shapes]
        in_place = {2 + k: k for k in range(len(zeros))}
        call = buffer_callback(
            lambda *given: on_its_stream(*given[:4]), shapes, input_output_aliases=in_place
        )
        return Reports(*call(orders, starts, *zeros)[:-1])

    def _blocks(self, walkers: int) -> int:
        fitting = max(_MOST_GLOBAL_BYTES // (4 * self._memory_words), 1)
        return walkers if self._is_shared else min(walkers, fitting)

    def _outputs(self, starts: Any, stretches: int) -> tuple[Reports, Any]:
        """Return the shapes of the reports, and of the walkers' global memory."""
        walkers, words = starts.shape
        memory = (1,) if self._is_shared else (self._blocks(walkers), self._memory_words)
        reports = Reports.made(jax.ShapeDtypeStruct, walkers, stretches, words)
        return reports, jax.ShapeDtypeStruct(memory, np.int32)

    def _launch(self, stream: Any, steps: int, orders: Any, starts: Any, outputs: Any) -> None:
        *reports, memory = outputs
        work = launch_of(orders, starts, steps, Reports(*reports), memory, self._memory_words)
        shared_bytes = 4 * self._memory_words if self._is_shared else 0
        config = LaunchConfig(self._blocks(int(work.walkers)), block=WARP, shmem_size=shared_bytes)
        self._card.set_current()
        launch(stream, config, self._kernel, *_parameters(work), *self._tables)


def _parameters(members: Any) -> list[Any]:
    """numba-cuda makes a parameter of each number and each address in a named tuple."""
    return jax.tree.leaves(with_tables(members, _address))


def _address(table: Any, _kind: Any) -> np.uint64:
    return np.uint64(0 if table is None else table.__cuda_array_interface__["data"][0])


def _zeros(*shapes: jax.ShapeDtypeStruct, device: Any) -> list[Any]:
    return _filler(shapes, device)()  # type: ignore[no-any-return]


@functools.cache
def _filler(shapes: tuple[jax.ShapeDtypeStruct, ...], device: Any) -> Any:
    there = jax.sharding.SingleDeviceSharding(device)
    return jax.jit(lambda: [jnp.zeros(s.shape, s.dtype) for s in shapes], out_shardings=there)
