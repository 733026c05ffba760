"""A model's compiled forms: a library for the CPU, and PTX for NVIDIA's GPUs."""

import ctypes
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.kernels import compiling

_REMEDY = "Run `make` in a checkout, or else install jaxdpcc again."


@dataclass(frozen=True)
class Kernel:
    """The annealing loop, compiled with the walker.h in one folder of the package."""

    folder: str

    @property
    def name(self) -> str:
        return f"jaxdpcc_anneal_{self.source.parent.name}"

    @property
    def source(self) -> Path:
        return compiling.PACKAGE / self.folder / "walker.h"

    @functools.cached_property
    def ptx(self) -> str:
        return self.source.with_suffix(".ptx").read_text()

    @functools.cached_property
    def library(self) -> ctypes.CDLL:
        """XLA learns of it here, since a program that was kept calls it without any tracing."""
        library = self.open(compiling.library_of(self.source, compiling.PLAIN))
        if library.has_avx2():
            library = self.open(compiling.library_of(self.source, compiling.AVX2))
        jax.ffi.register_ffi_target(self.name, jax.ffi.pycapsule(library.anneal_for_xla), "cpu")
        return library

    def open(self, path: Path) -> ctypes.CDLL:
        if not compiling.is_current(self.source, path):
            raise InputError(f"{path} is missing, or older than its source. {_REMEDY}")
        try:
            library = ctypes.CDLL(str(path))
        except OSError as error:
            raise InputError(f"The annealing kernel does not load ({error}). {_REMEDY}") from None
        library.workspace_size.restype = ctypes.c_longlong
        return library

    def workspace_words(self, sizes: np.ndarray) -> tuple[int, int]:
        """The memory of one walker on a CPU, and on a GPU."""
        on_cpu, on_gpu = (self.library.workspace_size(sizes.ctypes, gpu) for gpu in (0, 1))
        return on_cpu, on_gpu


KERNELS = [
    Kernel(path.parent.relative_to(compiling.PACKAGE).as_posix()) for path in compiling.models()
]


def call(library: ctypes.CDLL, buffers: Sequence[np.ndarray]) -> None:
    """Runs a launch outside JAX. Other threads go on meanwhile."""
    assert all(buffer.flags.c_contiguous for buffer in buffers)
    library.anneal_buffers((ctypes.c_void_p * len(buffers))(*(b.ctypes.data for b in buffers)))
