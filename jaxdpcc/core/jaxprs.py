"""Looking inside a traced function."""

import re
from collections.abc import Iterator
from typing import Any

import jax

from jaxdpcc.core import digests


def bodies(equation: Any) -> list[Any]:
    """Return the traced functions that an equation calls, such as a loop's body or its branches."""
    parts = jax.tree.leaves(list(equation.params.values()))
    return [part for part in parts if hasattr(part, "eqns")]


def digest(traced: Any) -> str:
    """Digest what a traced function computes."""
    return digests.of_text(re.sub(r" at 0x\w+", "", str(traced)), *_constants(traced))


def _constants(traced: Any) -> Iterator[bytes]:
    """Yield the constants of a function and of all that it calls, which its text leaves out."""
    atoms = (atom for equation in traced.eqns for atom in equation.invars)
    for value in (*getattr(traced, "consts", ()), *(a.val for a in atoms if hasattr(a, "val"))):
        if not isinstance(value, jax.core.Tracer):
            yield digests.on_host(value).tobytes()
    for equation in traced.eqns:
        for body in bodies(equation):
            yield from _constants(body)


def calls_back(traced: Any) -> bool:
    """Tell whether a traced function calls Python as it runs."""
    own = any(re.search("callback|debug", equation.primitive.name) for equation in traced.eqns)
    return own or any(calls_back(body) for equation in traced.eqns for body in bodies(equation))


def bytes_written(traced: Any) -> int:
    """Return the size of all values that a function computes, each loop's body counted once."""
    total = 0
    for equation in traced.eqns:
        arrays = [result.aval for result in equation.outvars if hasattr(result.aval, "dtype")]
        total += sum(array.size * array.dtype.itemsize for array in arrays)
        total += sum(map(bytes_written, bodies(equation)))
    return total
