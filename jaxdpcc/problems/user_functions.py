"""A user's functions, put together into one fitness. JAX calls them for one solution, and code
outside it for a batch, so `xp` is jax.numpy or NumPy and `rows` is () or the batch's length."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.bounds import Box

_PARTS = ("objectives", "violation", "equality")
Function = Callable[[Any], Any]


@dataclass(frozen=True)
class UserFunctions:
    function: Function
    violation: Function | None
    equality: Function | None
    repair: Function | None
    tolerance: float

    def decoded(self, xp: Any, x: Any, box: Box) -> Any:
        lower, upper = box.lower, box.upper

        def rounded(x: Any) -> Any:
            return xp.where(box.whole, xp.round(x), x) if box.whole.any() else x

        if not self.repair:
            return rounded(x)
        repaired = xp.asarray(self.repair(rounded(x)), x.dtype)
        if repaired.shape != x.shape:
            raise InputError(
                f"repair returns shape {repaired.shape}. It must return the shape that it gets, "
                f"{x.shape}."
            )
        return rounded(
            xp.where(repaired < lower, lower, xp.where(repaired > upper, upper, repaired))
        )

    def fitness(self, xp: Any, x: Any) -> Fitness:
        """Of decoded variables, with the objectives' own signs."""
        found = self.function(x)
        parts = dict(found) if isinstance(found, Mapping) else {"objectives": found}
        if "objectives" not in parts or set(parts) - set(_PARTS):
            raise InputError(
                f"The function returns the keys {list(parts)}. Give 'objectives', and 'violation' "
                "and 'equality' if there are any."
            )

        def constraints(name: str) -> Any:
            own = getattr(self, name)
            return _flat(xp, [parts.get(name), own and own(x)], x, name)

        excess = xp.maximum(constraints("violation"), 0).sum(axis=-1)
        excess += xp.maximum(xp.abs(constraints("equality")) - self.tolerance, 0).sum(axis=-1)
        return Fitness(_flat(xp, parts["objectives"], x, "objectives"), excess)


def _flat(xp: Any, value: Any, x: Any, name: str) -> Any:
    """Numbers, arrays and lists of those, side by side. In a batch, each has a row a solution."""
    rows = x.shape[:-1]
    if value is None or isinstance(value, list | tuple):
        parts = [_flat(xp, part, x, name) for part in value or ()]
        return xp.concatenate([xp.zeros((*rows, 0), x.dtype), *parts], axis=-1)
    array = xp.asarray(value, x.dtype)
    if array.shape[: len(rows)] != rows:
        raise InputError(
            f"For a batch of {rows[0]} solutions, the {name} came with the shape {array.shape}. "
            "Return an array with a row for each solution, or a list of such arrays."
        )
    return array.reshape(*rows, array.size // (rows[0] if rows else 1))
