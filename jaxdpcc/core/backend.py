"""How the package's programs are compiled."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# XLA's CPU defaults split reductions into trees and library calls, which stops them from fusing
# with the comparisons that feed them, and leave half of an AVX-512 register unused. They also
# spread small kernels over threads, and the hand-overs cost more than they gain. And they
# drop optimisation barriers before fusion, which `arrays.stored` relies on.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": ",".join(
        ("tree_reduction_rewriter", "cpu-parallel-task-assigner", "cse_barrier_expander")
    ),
}


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


@functools.cache
def options() -> dict[str, Any]:
    """The tuning options, unless this is no CPU or this version of XLA does not know them."""
    if not on_cpu():
        return {}
    try:
        jax.jit(lambda x: x, compiler_options=_CPU_OPTIONS).lower(np.int32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _CPU_OPTIONS


def compiled(function: Callable[..., Any], **jit_arguments: Any) -> Callable[..., Any]:
    """`jax.jit` with the tuning options, for outermost calls. JAX starts at the first call."""

    @functools.cache
    def program() -> Callable[..., Any]:
        return jax.jit(function, compiler_options=options(), **jit_arguments)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return program()(*arguments, **keywords)

    return call
