"""A made-up GPU for annealing/on_gpu.py. It keeps JAX's arrays on the CPU, and interprets PTX."""

import ctypes
import functools
import subprocess
import sys
from concurrent.futures import Future
from types import SimpleNamespace
from unittest import mock

import numpy as np

from emulation.ptx import Program
from jaxdpcc.annealing import on_gpu
from jaxdpcc.annealing.kernel import CPU, Kernel

# numba-cuda asks for a GPU even when it is told the architecture.
COMPILE = """
import gc, importlib, sys, types
from unittest import mock
gc.disable()
from jaxdpcc.annealing.compiler import for_gpu
model, target = importlib.import_module(sys.argv[1]), sys.argv[2]
card = types.SimpleNamespace(compute_capability=divmod(int(target[3:5]), 10))
with mock.patch("numba.cuda.dispatcher.get_current_device", lambda: card):
    ptx = for_gpu.ptx(model, target)
assert for_gpu.cubin(ptx, target).startswith(b"\\x7fELF")
print(ptx)
"""


@functools.cache
def ptx_of(kernel, target):
    return subprocess.check_output([sys.executable, "-c", COMPILE, kernel.model, target], text=True)


def install(monkeypatch, architecture="sm_90"):
    """Returns a list, to which each launch adds its program."""
    arrays, launched, real_code = {}, [], Kernel.code

    def code(kernel, target=CPU):
        if target == CPU:
            return real_code(kernel)
        future = Future()
        future.set_result(ptx_of(kernel, target))
        return future

    def address(table, _kind):
        if table is None:
            return np.uint64(0)
        start, size = np.asarray(table).ctypes.data, np.asarray(table).nbytes
        arrays[start] = np.ctypeslib.as_array((ctypes.c_uint8 * size).from_address(start))
        return np.uint64(start)

    def launch(_stream, config, program, *arguments):
        assert config.block == (32, 1, 1)
        program.launch(config.grid[0], config.shmem_size, arguments, dict(arrays))
        launched.append(program)

    def from_cubin(ptx):
        return SimpleNamespace(get_kernel=lambda _name: Program(ptx))

    def target_of(_device, shared):
        return f"{architecture}-{'shared' if shared else 'global'}"

    monkeypatch.setattr(Kernel, "code", code)
    made_up = {"Device": mock.Mock(), "ObjectCode": SimpleNamespace(from_cubin=from_cubin)}
    made_up |= {"launch": launch, "target_of": target_of, "_address": address}
    for name, value in made_up.items():
        monkeypatch.setattr(on_gpu, name, value)
    return launched
