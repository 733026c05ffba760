"""Looking inside a traced function."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def bodies(equation: Any) -> list[Any]:
    """The traced functions that an equation calls, such as a loop's body or its branches."""
    parts = jax.tree.leaves(list(equation.params.values()))
    return [part for part in parts if hasattr(part, "eqns")]


def constants(traced: Any) -> Iterator[bytes]:
    """Those of a traced function and of all that it calls, which its text leaves out."""
    for constant in getattr(traced, "consts", ()):
        is_key = jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)
        if not isinstance(constant, jax.core.Tracer):
            yield np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()
    for equation in traced.eqns:
        for body in bodies(equation):
            yield from constants(body)


def bytes_written(traced: Any) -> int:
    """The size of all values that a traced function computes, each loop's body counted once."""
    total = 0
    for equation in traced.eqns:
        arrays = [result.aval for result in equation.outvars if hasattr(result.aval, "dtype")]
        total += sum(array.size * array.dtype.itemsize for array in arrays)
        total += sum(map(bytes_written, bodies(equation)))
    return total
