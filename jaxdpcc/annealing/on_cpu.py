"""Walks on one of the host's cores."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding

from jaxdpcc.annealing.kernel import Kernel
from jaxdpcc.annealing.lanes import dtype_of
from jaxdpcc.annealing.loop import ENTRY
from jaxdpcc.annealing.model import Arena, KernelModel, Reports, launch_of, with_tables
from jaxdpcc.annealing.processor import target_machine

# ctypes lets other threads go on while such a function runs.
_Entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class CpuWalker:
    """Any number of threads may call `walk` at once."""

    def __init__(self, model: KernelModel) -> None:
        self._entry, memory = _entry(model.kernel), Arena()
        # On a CPU these are views of JAX's arrays.
        self._arrays = with_tables(model.tables(memory, on_gpu=False), _on_host)
        self._tables, self._memory_words = _struct(self._arrays), memory.words

    def walk(self, orders: Any, starts: Any, steps: int, stretches: int) -> Reports:
        orders, starts = np.ascontiguousarray(orders), np.ascontiguousarray(starts)
        reports = Reports.made(np.zeros, len(starts), stretches, starts.shape[1])
        memory = np.empty(self._memory_words, np.int32)
        launch = _struct(launch_of(orders, starts, steps, reports, memory, self._memory_words))
        self._entry(launch.ctypes.data, self._tables.ctypes.data)
        return reports


@functools.cache
def _entry(kernel: Kernel) -> Callable[[int, int], None]:
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(kernel.code().result()))
    engine.finalize_object()
    entry: Any = _Entry(engine.get_function_address(ENTRY))
    entry.engine = engine  # which owns the code
    return entry  # type: ignore[no-any-return]


def _on_host(table: Any, _kind: Any) -> np.ndarray | None:
    return None if table is None else np.ascontiguousarray(table)


def _struct(members: Any) -> np.ndarray:
    """Return a named tuple as C lays it out. Its arrays must outlive that."""
    addresses = with_tables(members, lambda table, _: 0 if table is None else table.ctypes.data)
    declared: Any = type(members)
    return np.array(addresses, dtype_of(declared))
