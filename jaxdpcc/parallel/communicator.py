"""All that an algorithm knows of other ranks. This base class is the case of a single rank."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.interface import BaseProblem

T = TypeVar("T")
_ITEMS_PER_MESSAGE = 8


@dataclass(frozen=True)
class Communicator:
    rank: int = 0
    size: int = 1

    @property
    def lasting(self) -> bool:
        """Whether a program with messages in it is still valid after this process has ended."""
        return True

    def allgather(self, array: Array) -> Array:
        """Inside compiled code: every rank's array, stacked in rank order."""
        return array[None]

    def sendrecv(self, array: Array, to: int | None, expected: Array, source: int | None) -> Array:
        """Inside compiled code: send to one rank, and receive from one an array like `expected`."""
        return array

    def share(self, value: T) -> list[T]:
        """On the host: every rank's value, in rank order."""
        return [value]

    def collect(self, value: T) -> list[T]:
        """On the host: every rank's value on rank 0, and nothing on the others."""
        return [value]

    def deal(self, values: list[Any] | None) -> Any:
        """On the host: this rank's entry of rank 0's list."""
        assert values is not None
        return values[0]

    def team(self, teams: tuple[int, ...]) -> "Communicator":
        """The ranks with the same entry in `teams` as this one. All ranks must call it."""
        return self


ALONE = Communicator()


def map_shared(
    function: Callable[[Any], T], items: Sequence[Any], comm: Communicator, threads: int = 1
) -> Iterator[T]:
    """On the host: `map`, with the ranks taking the items in turn. All get every result."""
    # Several items to a message, so that ranks seldom wait for the slowest.
    step = _ITEMS_PER_MESSAGE * comm.size * threads
    for start in range(0, len(items), step):
        batch = items[start : start + step]
        with ThreadPoolExecutor(threads) as pool:
            shares = comm.share(list(pool.map(function, batch[comm.rank :: comm.size])))
        yield from (shares[k % comm.size][k // comm.size] for k in range(len(batch)))


def my_rows(total: int, comm: Communicator) -> np.ndarray:
    """This rank's share of `total` rows. Shares are equally long; the last row pads them."""
    share = -(-total // comm.size)
    return np.minimum(comm.rank * share + np.arange(share), total - 1)


def gather_rows(mine: Array, total: int, comm: Communicator) -> Array:
    """Put the results for `my_rows` of all ranks together again."""
    return comm.allgather(mine).reshape(-1, *mine.shape[1:])[:total]


def evaluate_shared(problem: BaseProblem, x: Array, comm: Communicator) -> Fitness:
    """Evaluate a batch that every rank holds, each rank doing its share."""
    if comm.size == 1:
        return problem.evaluate(x)
    objectives, violation = problem.evaluate(x[my_rows(len(x), comm)])
    everything = gather_rows(jnp.concatenate([objectives, violation[:, None]], 1), len(x), comm)
    return Fitness(everything[:, :-1], everything[:, -1])
