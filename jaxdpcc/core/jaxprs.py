"""Looking inside a traced function."""

import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxdpcc.core import digests


def bodies(equation: Any) -> list[Any]:
    """Return the traced functions that an equation calls, such as a loop's body or its branches."""
    parts = jax.tree.leaves(list(equation.params.values()))
    return [part for part in parts if hasattr(part, "eqns")]


def equations(traced: Any) -> Iterator[Any]:
    """Yield those of a function and of all that it calls."""
    for equation in traced.eqns:
        yield equation
        for body in bodies(equation):
            yield from equations(body)


def digest(traced: Any) -> str:
    """Digest what a traced function computes."""
    text = digests.without_addresses(str(traced))
    return digests.of_text(text, constants_digest(traced))


def constants_digest(traced: Any) -> str:
    return digests.of_text(*(array.tobytes() for array in constants(traced)))


def constants(traced: Any) -> Iterator[np.ndarray]:
    """Yield the constants of a function and of all that it calls, which its text leaves out."""
    atoms = (atom for equation in traced.eqns for atom in equation.invars)
    for value in (*getattr(traced, "consts", ()), *(a.val for a in atoms if hasattr(a, "val"))):
        if not isinstance(value, jax.core.Tracer):
            yield digests.on_host(value)
    for equation in traced.eqns:
        for body in bodies(equation):
            yield from constants(body)


def calls_back(traced: Any) -> bool:
    """Tell whether a traced function calls Python as it runs."""
    return any(re.search("callback|debug", step.primitive.name) for step in equations(traced))


def bytes_written(traced: Any) -> int:
    """Return the size of all values that a function computes, each loop's body counted once."""
    results = (result.aval for equation in equations(traced) for result in equation.outvars)
    return sum(array.size * array.dtype.itemsize for array in results if hasattr(array, "dtype"))
