"""A user's functions, put together into one fitness. JAX calls them for one solution, and code
outside it for a batch, so `xp` is jax.numpy or NumPy."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.bounds import Box
from jaxdpcc.problems.trees import VariableTree

_PARTS = ("objectives", "violation", "equality")
Function = Callable[..., Any]
# From what a function returned, and the name of that part, to an array with one last axis.
Reader = Callable[[Any, str], Any]


@dataclass(frozen=True)
class UserFunctions:
    function: Function
    violation: Function | None
    equality: Function | None
    repair: Function | None
    tolerance: float
    tree: VariableTree | None

    def shown(self, x: Any) -> Any:
        return self.tree.unravelled(x) if self.tree else x

    def taken(self, xp: Any, x: Any) -> Any:
        return self.tree.ravelled(xp, x) if self.tree else x

    def decoded(self, xp: Any, x: Any, box: Box, args: tuple[Any, ...]) -> Any:
        def rounded(x: Any) -> Any:
            return xp.where(box.whole, xp.round(x), x) if box.whole.any() else x

        if not self.repair:
            return rounded(x)
        repaired = _call(self.repair, self.shown(rounded(x)), args)
        repaired = xp.asarray(self.taken(xp, repaired), x.dtype)
        if repaired.shape != x.shape:
            raise InputError(
                f"repair returns shape {repaired.shape}. It must return the shape that it gets, "
                f"{x.shape}."
            )
        below_upper = xp.where(repaired > box.upper, box.upper, repaired)
        return rounded(xp.where(repaired < box.lower, box.lower, below_upper))

    def fitness(self, xp: Any, read: Reader, x: Any, key: Any, args: tuple[Any, ...]) -> Fitness:
        """Of decoded variables, with the objectives' own signs. `key` is None without noise."""
        found = self.function(self.shown(x), *(() if key is None else (key,)), *args)
        parts = dict(found) if isinstance(found, Mapping) else {"objectives": found}
        if "objectives" not in parts or set(parts) - set(_PARTS):
            raise InputError(
                f"The function returns the keys {list(parts)}. Give 'objectives', and 'violation' "
                "and 'equality' if there are any."
            )

        def constraints(name: str) -> Any:
            own = getattr(self, name)
            values = (
                read(parts.get(name), name),
                read(own and _call(own, self.shown(x), args), name),
            )
            return xp.concatenate(values, axis=-1)

        objectives = read(parts["objectives"], "objectives")
        excess = xp.maximum(constraints("violation"), 0).sum(axis=-1)
        excess += xp.maximum(xp.abs(constraints("equality")) - self.tolerance, 0).sum(axis=-1)
        return Fitness(objectives, excess)


def _call(function: Function, x: Any, args: tuple[Any, ...]) -> Any:
    """A constraint or a repair gets `args` only if it cannot do without."""
    try:
        args and inspect.signature(function).bind(x)
    except TypeError:
        return function(x, *args)
    except ValueError:  # a built-in without a signature
        pass
    return function(x)


def side_by_side(xp: Any, x: Any, value: Any, name: str) -> Any:
    """Numbers, arrays and lists of those. If `x` is a batch, each has a row for each solution."""
    rows = x.shape[:-1]
    if value is None or isinstance(value, list | tuple):
        parts = [side_by_side(xp, x, part, name) for part in value or ()]
        return xp.concatenate([xp.zeros((*rows, 0), x.dtype), *parts], axis=-1)
    if isinstance(value, Mapping | str):
        raise InputError(
            f"The {name} came with a {type(value).__name__} among them. Return only numbers, or "
            "one dictionary of 'objectives', 'violation' and 'equality'."
        )
    array = xp.asarray(value, x.dtype)
    if array.shape[: len(rows)] != rows:
        raise InputError(
            f"For a batch of {rows[0]} solutions, the {name} came with the shape {array.shape}. "
            "Return an array with a row for each solution, or a list of such arrays."
        )
    return array.reshape(*rows, array.size // (rows[0] if rows else 1))
