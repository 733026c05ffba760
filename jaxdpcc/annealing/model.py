"""Python's side of a problem's model: its tables, its solutions, and what its walkers report."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, get_origin

import numpy as np

from jaxdpcc.annealing.kernel import Kernel
from jaxdpcc.annealing.lanes import Table, members_of
from jaxdpcc.annealing.loop import Launch, Score
from jaxdpcc.annealing.schedule import Schedule

# A walker's tables begin at whole vector registers.
_ALIGNED_WORDS = 8


class KernelModel:
    """A solution is a row of `solution_words` int32, of which the first `used_words` count."""

    kernel: ClassVar[Kernel]
    fewest_walkers: ClassVar[int]
    # On a CPU, a search takes W walkers once each can have W times this many steps.
    depth_per_walker: ClassVar[int]
    n_blocks: int
    solution_words: int
    used_words: int
    schedule: Schedule | None = None  # if weighted sums do not suit the problem

    def tables(self, memory: "Arena", on_gpu: bool) -> Any:
        """Return the kernel's `tables`, with an array for each table, or None for one that is never
        read. A walker's own tables are laid out in `memory`."""
        raise NotImplementedError

    def encoded(self, x: Any) -> Any:
        """Return the solutions for rows of variables, which may be JAX's or NumPy's."""
        raise NotImplementedError

    def decoded(self, solutions: Any) -> Any:
        """Return variables that stand for rows of solutions, which may be JAX's or NumPy's."""
        raise NotImplementedError


class Arena:
    """It hands out the parts of a walker's memory."""

    words = 0

    def take(self, words: int) -> Any:
        """Return where a table of so many words begins."""
        start = self.words
        self.words += -(-int(words) // _ALIGNED_WORDS) * _ALIGNED_WORDS
        return start


class Reports(NamedTuple):
    """For each walker, the best solution of each stretch of its steps, and then its last."""

    solutions: Any  # [walkers, stretches + 1, solution_words]
    scores: Any  # [walkers, stretches + 1, 4], as in `Score`
    units: Any  # [walkers]

    @classmethod
    def made(cls, make: Callable[..., Any], walkers: int, stretches: int, words: int) -> "Reports":
        """Return what `make(shape, dtype)` gives for each."""
        return cls(
            make((walkers, stretches + 1, words), np.int32),
            make((walkers, stretches + 1, len(Score._fields)), np.float32),
            make((walkers,), np.float32),
        )


def launch_of(
    orders: Any, starts: Any, steps: int, reports: Reports, memory: Any, memory_words: int
) -> Launch:
    walkers, records, words = reports.solutions.shape
    members: Any = (
        walkers,
        steps,
        records - 1,
        words,
        memory_words,
        orders,
        starts,
        *reports,
        memory,
    )
    return Launch(*members)


def with_tables(members: Any, converted: Callable[[Any, Any], Any]) -> Any:
    """Return a named tuple in which each number has its declared type, and each table is what
    `converted(table, declared type)` gives."""
    return type(members)(*_converted_members(members, converted))


def _converted_members(members: Any, converted: Callable[[Any, Any], Any]) -> Iterator[Any]:
    declared: Any = type(members)
    for member, kind in zip(members, members_of(declared).values(), strict=True):
        if get_origin(kind) is Table:
            yield converted(member, kind)
        else:
            yield with_tables(member, converted) if issubclass(kind, tuple) else kind(member)
