"""Variables by name, each of its own kind, and the one vector in which a search holds them."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core import digests
from jaxdpcc.core.errors import InputError
from jaxdpcc.operators.discrete import Discrete

# A JAX function is traced once for each combination of options that are no numbers.
_MOST_CASES = 64


@dataclass(frozen=True)
class Real:
    """A variable that takes any value from `lower` to `upper`.

    Args:
        lower: its least value.
        upper: its greatest value.
        log: search its logarithm, so that each order of magnitude gets the same attention.
    """

    lower: float
    upper: float
    log: bool = False

    def __post_init__(self) -> None:
        _check_range(self)
        if self.log and self.lower <= 0:
            raise InputError(f"{self} has no logarithm. Give a lower bound above 0.")


@dataclass(frozen=True)
class Integer:
    """A variable that takes the whole numbers from `lower` to `upper`.

    Args:
        lower: its least value.
        upper: its greatest value, which is included.
    """

    lower: int
    upper: int

    def __post_init__(self) -> None:
        _check_range(self)


@dataclass(frozen=True)
class Choice:
    """A variable that is one of some options, which have no order.

    Args:
        options: a list of any values, such as words, numbers or functions.
    """

    options: Sequence[Any]

    def __post_init__(self) -> None:
        is_list = isinstance(self.options, Sequence | np.ndarray) and len(self.options)
        if not is_list or isinstance(self.options, str):
            raise InputError(
                f"Give Choice a list of one or more options, not {self.options!r:.60}."
            )
        options = self.options.tolist() if isinstance(self.options, np.ndarray) else self.options
        object.__setattr__(self, "options", tuple(options))


@dataclass(frozen=True)
class Permutation:
    """A variable that is the numbers from 0 to `size` - 1, in any order.

    Args:
        size: how many things there are to order.
    """

    size: int

    def __post_init__(self) -> None:
        if not isinstance(self.size, Integral) or self.size < 2:
            raise InputError(f"Give Permutation a size of 2 or more, not {self.size!r:.60}.")


Kind = Real | Integer | Choice | Permutation


def _check_range(kind: Real | Integer) -> None:
    numbers = all(isinstance(v, int | float | np.number) for v in (kind.lower, kind.upper))
    if not (numbers and -math.inf < kind.lower <= kind.upper < math.inf):
        raise InputError(f"{kind} is no range. Give two finite numbers, the lower one first.")


@dataclass(frozen=True)
class Variables:
    """A search holds a real's logarithm, a choice's index, and a permutation's entries."""

    kinds: dict[str, Kind] = field(compare=False, repr=False)
    description: str

    @classmethod
    def of(cls, kinds: Any) -> "Variables":
        is_named = isinstance(kinds, Mapping) and all(isinstance(name, str) for name in kinds)
        if not (is_named and kinds and all(isinstance(kind, Kind) for kind in kinds.values())):
            raise InputError(
                "Give variables as a dictionary from names to jaxdpcc.Real, Integer, Choice or "
                "Permutation."
            )
        told = {n: labels(k) if isinstance(k, Choice) else vars(k) for n, k in kinds.items()}
        return cls(dict(kinds), repr(told))

    def box(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each column's bounds, and whether it is whole."""
        rows: list[tuple[float, float, bool]] = []
        for kind in self.kinds.values():
            match kind:
                case Real(lower, upper, True):
                    rows.append((math.log(lower), math.log(upper), False))
                case Real(lower, upper) | Integer(lower, upper):
                    rows.append((lower, upper, isinstance(kind, Integer)))
                case Choice(options):
                    rows.append((0, len(options) - 1, True))
                case Permutation(size):
                    rows += [(0, size - 1, True)] * size
        lower, upper, whole = np.array(rows, float).T
        return lower, upper, whole > 0

    @property
    def discrete(self) -> Discrete | None:
        placed = [(kind, at) for _, kind, at in self._placed()]
        found = Discrete(
            tuple(at for kind, at in placed if isinstance(kind, Choice)),
            tuple((at.start, at.stop) for kind, at in placed if isinstance(kind, Permutation)),
        )
        return found if found.choices or found.permutations else None

    def unravelled(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """On the host: return each variable's values in these rows."""
        return {name: _values(np, kind, x[..., at]) for name, kind, at in self._placed()}

    def solutions(self, x: np.ndarray) -> list[dict[str, Any]]:
        """On the host: return a dictionary of plain values for each row."""
        columns = [
            list(values) if values.ndim > 1 else values.tolist()
            for values in self.unravelled(x).values()
        ]
        return [dict(zip(self.kinds, row, strict=True)) for row in zip(*columns, strict=True)]

    def applied(self, work: Callable[[dict[str, Any]], Any], x: Array) -> Any:
        """In JAX: return `work(solution)`. It gets an option that is no number as itself."""
        traced, cases, case = {}, {}, jnp.int32(0)
        for name, kind, at in self._placed():
            if isinstance(kind, Choice) and _options(kind).dtype == object:
                cases[name] = kind.options
                case = case * len(kind.options) + x[at].astype(jnp.int32)
            else:
                traced[name] = _values(jnp, kind, x[at])
        if (total := math.prod(map(len, cases.values()))) > _MOST_CASES:
            raise InputError(
                f"The choices have {total:,} combinations, and a JAX function may have "
                f"{_MOST_CASES}. Give numbers as options, or set external."
            )

        def branch(options: tuple[Any, ...]) -> Callable[[], Any]:
            given = traced | dict(zip(cases, options, strict=True))
            return lambda: work({name: given[name] for name in self.kinds})

        return lax.switch(case, list(map(branch, itertools.product(*cases.values()))))

    def ravelled(self, xp: Any, given: Any) -> Any:
        """Return the rows of a list of solutions, or of a dictionary with a column for each."""
        if isinstance(given, list | tuple) and all(isinstance(one, Mapping) for one in given):
            return xp.stack([self.row(xp, one) for one in given])
        self._check_names(given)
        if any(np.isscalar(given[name]) for name in self.kinds):
            return self.row(xp, given)[None]
        parts = [_columns(xp, name, kind, given[name]) for name, kind in self.kinds.items()]
        if len({len(part) for part in parts}) > 1:
            raise InputError("Give each variable one value for each solution.")
        return xp.concatenate(parts, axis=1)

    def row(self, xp: Any, solution: Any) -> Any:
        """Return the vector of one solution."""
        self._check_names(solution)
        parts = (_columns(xp, name, kind, [solution[name]]) for name, kind in self.kinds.items())
        return xp.concatenate([part[0] for part in parts])

    def _check_names(self, given: Any) -> None:
        if not (hasattr(given, "keys") and set(self.kinds) <= set(given.keys())):
            raise InputError(f"Give solutions as dictionaries of {', '.join(self.kinds):.200}.")

    def _placed(self) -> Iterator[tuple[str, Kind, Any]]:
        """Yield each variable with its column, or a permutation with its slice of them."""
        at = 0
        for name, kind in self.kinds.items():
            size = kind.size if isinstance(kind, Permutation) else 1
            yield name, kind, slice(at, at + size) if isinstance(kind, Permutation) else at
            at += size


def labels(choice: Choice) -> list[str]:
    """Return a distinct text for each option, as tables show it."""
    texts = [digests.without_addresses(str(getattr(o, "__name__", o))) for o in choice.options]
    is_distinct = len(set(texts)) == len(texts)
    return texts if is_distinct else [f"{text} ({k})" for k, text in enumerate(texts)]


def _options(choice: Choice) -> np.ndarray:
    if all(isinstance(option, int | float | np.number | np.bool_) for option in choice.options):
        return np.array(choice.options)
    return np.fromiter(choice.options, object)


def _values(xp: Any, kind: Kind, columns: Any) -> Any:
    match kind:
        case Real(lower, upper, True):
            return xp.clip(xp.exp(columns.astype(float)), lower, upper)
        case Real():
            return columns
        case Choice(options) if xp is np and len(set(map(type, options))) > 1:
            return np.fromiter(options, object)[columns.astype(int)]
        case Choice():
            return xp.asarray(_options(kind))[columns.astype(int)]
    return columns.astype(int)


def _columns(xp: Any, name: str, kind: Kind, values: Any) -> Any:
    """The inverse of `_values`, with a row for each value."""
    if isinstance(kind, Choice) and (xp is np or _options(kind).dtype == object):
        return xp.array([[_index(name, kind, value)] for value in values], float)
    try:
        numbers = xp.asarray(list(values) if xp is np else values, float).reshape(len(values), -1)
    except (TypeError, ValueError):
        numbers = np.empty((0, 0))
    size = kind.size if isinstance(kind, Permutation) else 1
    is_order = size == 1 or xp is jnp or np.array_equiv(np.sort(numbers), np.arange(size))
    if numbers.shape[1] != size or not is_order:
        raise InputError(f"A value of {name} does not suit {kind}. Correct it.")
    match kind:
        case Choice():
            return (numbers == _options(kind)[None]).argmax(axis=1)[:, None].astype(float)
        case Real(lower, upper, True):
            # A bound must not round out of the box, and a value outside must not come in.
            within = xp.clip(xp.log(xp.clip(numbers, lower, upper)), *map(math.log, (lower, upper)))
            return within + xp.sign(numbers - xp.clip(numbers, lower, upper))
    return numbers


def _index(name: str, choice: Choice, value: Any) -> int:
    """1, 1.0 and True are equal, so an option of the value's own type comes first."""
    fitting = [
        (type(option) is not type(value), k)
        for k, option in enumerate(choice.options)
        if option is value or np.array_equal(option, value)
    ]
    if not fitting:
        raise InputError(f"{name} is {value!r:.60}. Give one of {', '.join(labels(choice)):.200}.")
    return min(fitting)[1]
