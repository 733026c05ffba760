"""A user's functions, put together into one fitness. JAX calls them for one solution, and code
outside it for a batch, so `xp` is jax.numpy or NumPy."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.bounds import Box
from jaxdpcc.problems.calls import Call, Function
from jaxdpcc.problems.trees import VariableTree
from jaxdpcc.problems.variables import Variables

_KEYS = {"objectives", "violation", "equality", "outputs"}
USUAL_TOLERANCE = 1e-4
# From what a function returned, and the name of that part, to an array with one last axis.
Reader = Callable[[Any, str], Any]


@dataclass(frozen=True)
class UserFunctions:
    function: Function
    violation: Function | None
    equality: Function | None
    repair: Function | None
    tolerance: float | tuple[float, ...] | None  # None until the equalities' scales are known
    tree: VariableTree | Variables | None
    with_args: tuple[str, ...]  # which of the constraints and the repair get `args`

    def applied(self, work: Callable[[Callable[[], Any]], Any], x: Any) -> Any:
        """In JAX: return `work(show)`, where `show()` makes the solution as the user holds it."""
        if isinstance(self.tree, Variables):
            return self.tree.applied(lambda solution: work(solution.copy), x)
        return work(lambda: self.shown(x))

    def shown(self, x: Any) -> Any:
        return self.tree.unravelled(x) if self.tree else x

    def taken(self, xp: Any, x: Any) -> Any:
        if isinstance(self.tree, Variables):
            return self.tree.row(xp, x)
        return self.tree.ravelled(xp, x) if self.tree else x

    def repaired(self, xp: Any, solution: Any, like: Any, box: Box, args: tuple[Any, ...]) -> Any:
        """Return the variables of the solution after its repair, in the form of `like`."""
        assert self.repair
        found = self.repair(solution, *self._args_of("repair", args))
        x = xp.asarray(() if found is None else self.taken(xp, found), like.dtype)
        if x.shape != like.shape:
            raise InputError(
                f"repair returns {'None' if found is None else f'shape {x.shape}'}. It must return "
                f"the shape that it gets, {like.shape}."
            )
        lower, upper = (bound.astype(x.dtype) for bound in (box.lower, box.upper))
        return box.rounded(xp, xp.where(x < lower, lower, xp.where(x > upper, upper, x)))

    def calls(self, show: Callable[[], Any], key: Any, args: tuple[Any, ...]) -> list[Call]:
        """Each function gets a solution of its own, since it may change that. `key` is None
        without noise."""
        found = [(self.function, (show(), *(() if key is None else (key,)), *args))]
        if self.violation:
            found.append((self.violation, (show(), *self._args_of("violation", args))))
        if self.equality:
            found.append((self.equality, (show(), *self._args_of("equality", args))))
        return found

    def parts(self, returned: list[Any]) -> tuple[Any, list[Any], list[Any], Any]:
        """Sort what those calls returned into objectives, violations, equalities and outputs."""
        main, *others = returned
        violations, equalities = others[: bool(self.violation)], others[bool(self.violation) :]
        if type(main) in (list, tuple) or not isinstance(main, Mapping):
            return main, violations, equalities, None
        if "objectives" not in main or main.keys() - _KEYS:
            raise InputError(
                f"The function returns the keys {list(main)}. Give 'objectives', and 'violation' "
                "and 'equality' if there are any. Put all else in a dictionary under 'outputs'."
            )
        violations[:0] = [main["violation"]] if "violation" in main else []
        equalities[:0] = [main["equality"]] if "equality" in main else []
        return main["objectives"], violations, equalities, main.get("outputs")

    def numbers(self, xp: Any, read: Reader, returned: list[Any]) -> list[Any]:
        """Return the objectives, the violations and the equalities, each as one array."""
        objectives, violations, equalities, _ = self.parts(returned)
        found = read(objectives, "objectives")
        return [found] + [
            xp.concatenate([found[..., :0], *(read(one, name) for one in values)], axis=-1)
            for values, name in ((violations, "violation"), (equalities, "equality"))
        ]

    def fitness(self, xp: Any, objectives: Any, violations: Any, equalities: Any) -> Fitness:
        """The objectives keep their own signs."""
        tolerance: Any = USUAL_TOLERANCE if self.tolerance is None else self.tolerance
        if isinstance(tolerance, tuple):
            tolerance = np.array(tolerance, equalities.dtype).reshape(
                (1,) * (objectives.ndim - 1) + (-1,)
            )
        excess = xp.maximum(violations, 0).sum(axis=-1)
        excess += xp.maximum(xp.abs(equalities) - tolerance, 0).sum(axis=-1)
        return Fitness(objectives, excess)

    def _args_of(self, name: str, args: tuple[Any, ...]) -> tuple[Any, ...]:
        return args if name in self.with_args else ()


def takes_args(function: Function | None, name: str, args: tuple[Any, ...]) -> bool:
    """A library's function, such as `jnp.sort`, has further parameters for other purposes."""
    library = str(getattr(function, "__module__", "numpy")).partition(".")[0] in ("numpy", "jax")
    if not (function and args) or library or inspect.isbuiltin(function):
        return False
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code may have none
        return False

    def fits(count: int) -> bool:
        try:
            return bool(signature.bind(*range(count)))
        except TypeError:
            return False

    if not fits(1 + len(args)) and (fits(2) or not fits(1)):
        raise InputError(
            f"{name} takes {signature}, which does not fit the {len(args)} args. Let it take the "
            "solution and all of them, or the solution alone."
        )
    return fits(1 + len(args))


def tolerances(equalities: Any) -> float | tuple[float, ...]:
    """Return the default for each equality, given its values at random points. That is the usual
    one, but from a millionth to a ten-thousandth of their spread."""
    values = np.ma.masked_invalid(np.asarray(equalities, float))
    spread = np.ma.filled(values.max(axis=0) - values.min(axis=0), 0)
    scale = np.round(np.log10(np.where(spread > 0, spread, 1)))
    found = tuple(float(f"1e{power:.0f}") for power in np.clip(-4, scale - 6, scale - 4))
    return found if set(found) - {USUAL_TOLERANCE} else USUAL_TOLERANCE


def side_by_side(xp: Any, x: Any, value: Any, name: str) -> Any:
    """Numbers, arrays and lists of those. If `x` is a batch, each has a row for each solution."""
    rows = x.shape[:-1]
    if isinstance(value, list | tuple):
        parts = [side_by_side(xp, x, part, name) for part in value]
        return xp.concatenate([xp.zeros((*rows, 0), x.dtype), *parts], axis=-1)
    array = xp.asarray(_real(value, name), x.dtype)
    if array.shape[: len(rows)] != rows:
        raise InputError(
            f"For a batch of {rows[0]} solutions, the {name} came with the shape {array.shape}. "
            "Return an array with a row for each solution, or a list of such arrays. A function of "
            "one solution needs named variables, with variables={...}."
        )
    return array.reshape(*rows, array.size // (rows[0] if rows else 1))


def flattened(value: Any, name: str) -> list[float]:
    """On the host: return the numbers of one solution."""
    if isinstance(value, float):
        return [value]
    if isinstance(value, list | tuple):
        return [number for part in value for number in flattened(part, name)]
    return np.asarray(_real(value, name), float).ravel().tolist()  # type: ignore[no-any-return]


def _real(value: Any, name: str) -> Any:
    """Refuse what is no real number. A masked one marks a failed trial, as NaN does."""
    if value is None or isinstance(value, Mapping | str):
        kind = "None" if value is None else f"a {type(value).__name__}"
        raise InputError(
            f"The {name} came with {kind} among them. Return only numbers, or one dictionary of "
            "'objectives', 'violation' and 'equality'."
        )
    kind = getattr(getattr(value, "dtype", None), "kind", None) or np.asarray(value).dtype.kind
    if kind == "b" and name != "objectives":
        raise InputError(
            f"The {name} came as True or False, which could mean either. Return an amount that is "
            "positive where the constraint is broken: for x <= 4, x - 4."
        )
    if kind == "c":
        raise InputError(f"The {name} came as complex numbers. Return their real parts or sizes.")
    return (
        np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else value
    )
