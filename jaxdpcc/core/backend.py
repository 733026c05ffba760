"""The one module that tells a CPU from a GPU, and how the package's programs are compiled."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

Options = tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class Backend:
    """What suits a kind of device."""

    name: str
    options: Options  # for XLA
    function_batch: int  # solutions of an own function that are evaluated at once
    block_rows: int  # solutions in a call from the host, as in the analysis
    coverage_blocks: int  # blocks of sight lines that are scored at once
    cache_bytes: int  # coverage fields are cleared and counted fastest in pieces of this size
    traced_pairs: int  # lines of sight in a call from the host


CPU = Backend(
    "cpu",
    # XLA's defaults leave half of an AVX-512 register unused, and split reductions into library
    # calls and trees, which stops them from fusing with the comparisons that feed them. They
    # spread small kernels over threads, where the hand-overs cost more than they gain. And they
    # drop optimisation barriers before fusion, which `arrays.stored` relies on.
    options=(
        ("xla_cpu_prefer_vector_width", 512),
        ("xla_cpu_experimental_ynn_fusion_type", ""),
        (
            "xla_disable_hlo_passes",
            "tree_reduction_rewriter,cpu-parallel-task-assigner,cse_barrier_expander",
        ),
    ),
    function_batch=8,
    block_rows=40,
    coverage_blocks=1 << 10,
    cache_bytes=2 << 20,
    traced_pairs=1 << 23,
)
GPU = Backend(
    "gpu",
    options=(),
    function_batch=1024,
    block_rows=4096,
    coverage_blocks=1 << 16,
    cache_bytes=1 << 40,
    traced_pairs=1 << 28,
)

_pretended: list[Backend] = []


def current() -> Backend:
    if _pretended:
        return _pretended[-1]
    return CPU if jax.default_backend() == "cpu" else GPU


@contextmanager
def pretending(backend: Backend) -> Iterator[None]:
    """Make `current` answer with this backend, whatever the device is."""
    _pretended.append(backend)
    try:
        yield
    finally:
        _pretended.pop()


@functools.cache
def known(options: Options) -> dict[str, Any]:
    """Those of the options that this version of XLA accepts."""
    try:
        jax.jit(lambda x: x, compiler_options=dict(options)).lower(np.int32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return dict(option for option in options if len(options) > 1 and known((option,)))
    return dict(options)


def compiled(function: Callable[..., Any], **jit_arguments: Any) -> Callable[..., Any]:
    """`jax.jit` with the backend's options, for outermost calls. JAX starts at the first call."""

    @functools.cache
    def program(backend: Backend) -> Callable[..., Any]:
        # JAX keeps traces by function, so each backend needs a function of its own.
        own = functools.wraps(function)(lambda *given, **named: function(*given, **named))
        return jax.jit(own, compiler_options=known(backend.options), **jit_arguments)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return program(current())(*arguments, **keywords)

    return call
