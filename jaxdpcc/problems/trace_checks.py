"""Refusing a function that JAX would compute otherwise than it is written, and without a word."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import takewhile
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxdpcc.core import backend, jaxprs
from jaxdpcc.core.errors import InputError
from jaxdpcc.problems.bounds import FLOAT64

# Beyond these, float32 skips whole numbers, and the product of two int32 wraps round.
_LARGE = {"f": 2**24, "i": 46_340}
# The share of a value's spread by which 32 bits may move it.
_MOST_ERROR = 0.01
PAST_THE_END = "Indices start at 0. To clamp one on purpose, write array.at[i].get(mode='clip')."
# From data and one solution to its objectives and violation.
Scoring = Callable[[Any, Any], Any]


def check_repeats(digest: str, again: str) -> None:
    if digest != again:
        raise InputError(
            "The function computes something else each time that it is traced, and JAX would keep "
            "one draw for ever. For random numbers, set noisy=True and use jax.random with the key "
            "that it then gets; or set external=True."
        )


@contextmanager
def static_indices_checked() -> Iterator[None]:
    before = jax.config.values["jax_check_static_indices"]
    jax.config.update("jax_check_static_indices", True)
    try:
        yield
    finally:
        jax.config.update("jax_check_static_indices", before)


def check_indices(traced: Any, score: Scoring, data: Any, points: np.ndarray) -> None:
    """JAX clamps an index that is past the end. Those that are computed are tried at `points`."""
    if not any(s.primitive.name in ("gather", "dynamic_slice") for s in jaxprs.equations(traced)):
        return
    from jax.experimental import checkify

    fault: Any = None
    with suppress(NotImplementedError, TypeError, ValueError):  # it cannot follow every function
        checked = checkify.checkify(partial(_each, score), checkify.index_checks)
        fault = _computed(checked, data, points)[0].get_exception()
    # JAX's own functions, and `.at[].get`, may go past the end on purpose.
    frames = fault.traceback_info.frames if fault else []
    inside = list(takewhile(lambda frame: frame.file_name.startswith(jax.__path__[0]), frames))
    if inside and inside[-1].function_name.endswith(("__getitem__", ".op")):
        raise InputError(
            f"The function reads past an array's end: {str(fault).strip()} {PAST_THE_END}"
        )


def holds_large_numbers(traced: Any, data: list[Any]) -> bool:
    """Random draws have other bits in another precision, so a function with any cannot be tried."""
    draws = any("random" in step.primitive.name for step in jaxprs.equations(traced))
    return not draws and any(map(_is_large, (*data, *jaxprs.constants(traced))))


def check_precision(score: Scoring, data: list[Any], points: np.ndarray, has_arrays: bool) -> None:
    """Refuse unless 64 bits give what 32 give.

    If the function `has_arrays` of its own, no trace of it may be alive. JAX converts an array
    once for all traces that hold it, whatever their precision.
    """

    def forget() -> None:
        if has_arrays:
            jax.clear_caches()
            gc.collect()

    found = None
    forget()
    # The function may name a precision of its own.
    with jax.enable_x64(True), suppress(TypeError, ValueError):
        found = at_points(score, data, points.astype(float))
    forget()
    if found is None:
        return
    narrow = np.column_stack(at_points(score, data, points))
    wide = np.ma.masked_invalid(np.column_stack(found))
    allowed = _MOST_ERROR * (wide.max(axis=0) - wide.min(axis=0)) + 1e-6 * np.abs(wide)
    # A large offset is no excuse where it swallows all differences.
    is_flat = (narrow == narrow[0]).all(axis=0) & (wide != wide[0]).any(axis=0)
    is_wrong = np.ma.filled(~(np.abs(narrow - wide) <= allowed), False)
    for column in np.flatnonzero((is_wrong.mean(axis=0) > 0.25) | np.ma.filled(is_flat, False))[:1]:
        row = np.argmax(np.abs(narrow - wide)[:, column])
        raise InputError(
            f"The function's numbers do not fit 32 bits: it gives {narrow[row, column]:.10g} where "
            f"the truth is {wide[row, column]:.10g}. Use a larger unit or subtract an offset, or "
            f"{FLOAT64}."
        )


def at_points(score: Scoring, data: Any, points: np.ndarray) -> Any:
    return _computed(partial(_each, score), data, points)


def _is_large(value: Any) -> bool:
    array = np.asarray(value)
    if not (limit := _LARGE.get(array.dtype.kind.replace("u", "i" * (array.itemsize > 4)))):
        return False
    return bool(((array > limit) | (array < -limit)).any(where=np.isfinite(array)))


def _each(score: Scoring, data: Any, points: Any) -> Any:
    return lax.map(lambda x: score(data, x), points)


def _computed(function: Callable[..., Any], *arguments: Any) -> Any:
    """It is compiled ahead, so that it runs at once even while something else is being traced."""
    program = jax.jit(function, compiler_options=backend.options(quick=True))
    return program.lower(*arguments).compile()(*arguments)
