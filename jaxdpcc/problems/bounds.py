"""The box of a user's problem, and what the working precision makes of it."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import InputWarning, warn
from jaxdpcc.operators.discrete import Discrete
from jaxdpcc.problems.batching import SAMPLE_ROWS
from jaxdpcc.problems.interface import MOVE_DRAWS

# A range must hold at least this many distinct numbers.
_FEWEST_VALUES = 64
FLOAT64 = "turn on float64 (jax_enable_x64, or JAX_ENABLE_X64=1 in the environment)"


@dataclass(frozen=True)
class Box:
    """On the host. Boxes are equal unless rounding or a repair compiles them into a program."""

    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    # The nearest numbers that lie within the user's own bounds.
    inner: np.ndarray = field(compare=False)
    whole: np.ndarray = field(compare=False)
    digest: str = ""
    discrete: Discrete | None = None

    @classmethod
    def of(cls, lower: Any, upper: Any, integer: Any, decodes: bool, exact: bool = False) -> "Box":
        """An `exact` box is float64, and any other has JAX's precision."""
        low, high = _vectors(lower, upper)
        whole = np.isin(np.arange(len(low)), positions(integer, len(low), "integer", "variables"))
        low, high = np.where(whole, np.ceil(low), low), np.where(whole, np.floor(high), high)
        _refuse(low > high, lower, upper, "It is an integer, so they must hold a whole number.")
        dtype: Any = np.dtype(float if exact else jnp.result_type(float))
        size = np.maximum(np.abs(low), np.abs(high))
        _refuse(
            size > np.finfo(dtype).max / 8,
            low,
            high,
            f"Steps across them overflow {dtype}. Give bounds near the values that you expect.",
        )
        gap, rounded = np.spacing(size.astype(dtype)).astype(float), np.array([low, high], dtype)
        coarse = np.where(whole, gap > 1, gap * _FEWEST_VALUES > high - low)
        # A fixed variable may round like any constant, but not to another whole number.
        coarse = np.where(low < high, coarse, (np.abs(rounded[0] - low) >= 1) & (size < 2.0**53))
        remedy = "Subtract an offset" + f", or {FLOAT64}" * (dtype != np.float64)
        _refuse(coarse, low, high, f"{dtype} is too coarse there. {remedy}.")
        outside = np.array([rounded[0] < low, rounded[1] > high]) & (low < high)
        inner = np.where(outside, np.nextafter(rounded, rounded[::-1]), rounded)
        digest = hashlib.sha256(rounded.tobytes() + whole.tobytes()).hexdigest()
        return cls(rounded[0], rounded[1], inner, whole, digest if decodes or whole.any() else "")

    def rounded(self, xp: Any, x: Any) -> Any:
        """Make the whole variables whole, and the permutations valid."""
        x = self.discrete.ranked(xp, x) if self.discrete else x
        return xp.where(self.whole, xp.round(x), x) if self.whole.any() else x

    def sample(self, n_moves: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some solutions, with a move and its draws for each."""
        random, dtype = np.random.default_rng(0), self.lower.dtype
        x = random.uniform(self.lower, self.upper, (SAMPLE_ROWS, len(self.lower)))
        draws = random.uniform(0.01, 0.99, (SAMPLE_ROWS, MOVE_DRAWS))
        kinds = np.arange(SAMPLE_ROWS, dtype=np.int32) % n_moves
        return x.astype(dtype), kinds, draws.astype(dtype)


def positions(choice: Any, total: int, name: str, things: str) -> tuple[int, ...]:
    """From True or False for all, one of those for each, or a list of indices."""
    given = np.asarray(choice)
    if given.dtype == bool and given.shape in ((), (total,)):
        return tuple(np.flatnonzero(np.broadcast_to(given, total)).tolist())
    usable = not given.size or (
        given.dtype.kind in "iu" and 0 <= given.min() <= given.max() < total
    )
    if usable and len(found := np.unique(given)) == given.size:
        if given.tolist() == [1, 0] and total == 2:
            raise InputError(
                f"{name} is [1, 0], which could be a mask or indices. Write [True, False] for the "
                f"first of the {things} alone, or True for both."
            )
        if given.size == total == 2:
            warn(
                InputWarning,
                f"{name} is {given.tolist()}, which looks like a mask. It is read as indices, and "
                f"names both {things}. Write True for both, or {given.astype(bool).tolist()}.",
            )
        return tuple(found.astype(int).tolist())
    raise InputError(
        f"{name} is {choice!r:.60}. Give True, one True or False for each of the {total} {things}, "
        f"or a list of distinct indices from 0 to {total - 1}."
    )


def _vectors(lower: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
    except ValueError:
        raise InputError(
            f"lower has shape {np.shape(lower)} and upper {np.shape(upper)}. Give both one "
            "number for each variable."
        ) from None
    if low.ndim != 1 or not low.size:
        raise InputError("Give lower or upper as a vector with one number for each variable.")
    sound = np.isfinite(low) & np.isfinite(high) & (low <= high)
    _refuse(~sound, low, high, "Bounds must be finite, with lower at most upper.")
    return low, high


def _refuse(wrong: np.ndarray, lower: Any, upper: Any, reason: str) -> None:
    for k in np.flatnonzero(wrong)[:1]:
        low, high = (np.broadcast_to(bound, wrong.shape)[k] for bound in (lower, upper))
        raise InputError(f"Variable {k} has the bounds {low:.15g} and {high:.15g}. {reason}")
