"""All that an algorithm knows of other ranks. This base class is the case of a single rank."""

import socket
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.cluster.watchdog import Heartbeats

T = TypeVar("T")
_ITEMS_PER_MESSAGE = 8


@dataclass(frozen=True)
class Communicator:
    rank: int = 0
    size: int = 1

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

    def from_first(self, make: Callable[[], T]) -> T:
        """On the host: what `make` returns on rank 0. The other ranks do not call it."""
        return make()

    def hosts(self) -> list[str]:
        """On the host: the name of each rank's."""
        return self.share(socket.gethostname())

    def heartbeats(self) -> Heartbeats | None:
        """Start them, if there are other ranks. All ranks must call it."""
        return None

    def team(self, teams: tuple[int, ...]) -> "Communicator":
        """The ranks with the same entry in `teams` as this one. All ranks must call it."""
        return self


ALONE = Communicator()


def map_shared(
    function: Callable[[Any], T], items: Sequence[Any], comm: Communicator, threads: int = 1
) -> Iterator[T]:
    """On the host: `map`, with the ranks taking the items in turn. All get every result."""
    device = jax.default_device.value

    def in_thread(item: Any) -> T:
        with jax.default_device(device):  # a new thread has JAX's own default
            return function(item)

    # Several items to a message, so that ranks seldom wait for the slowest.
    step = _ITEMS_PER_MESSAGE * comm.size * threads
    for start in range(0, len(items), step):
        batch = items[start : start + step]
        with ThreadPoolExecutor(threads) as pool:
            shares = comm.share(list(pool.map(in_thread, batch[comm.rank :: comm.size])))
        yield from (shares[k % comm.size][k // comm.size] for k in range(len(batch)))


def share_of(rows: range, worker: int, workers: int) -> slice:
    """On the host: return this worker's run of the rows. The runs differ by one row at most."""
    return slice(*(rows.start + len(rows) * k // workers for k in (worker, worker + 1)))


def my_rows(total: int, comm: Communicator) -> np.ndarray:
    """Return this rank's share for compiled code, in which the last row pads all to one length."""
    share = -(-total // comm.size)
    return np.minimum(comm.rank * share + np.arange(share), total - 1)


def gather_rows(mine: T, total: int, comm: Communicator) -> T:
    """Put the results for `my_rows` of all ranks together again. All arrays of the pytree travel
    in one message, as 32-bit words."""
    if comm.size == 1:
        return mine
    leaves, structure = jax.tree.flatten(mine)
    wide = [a.astype(jnp.int32) if a.dtype.itemsize < 4 else a for a in leaves]
    words = [lax.bitcast_convert_type(array, jnp.int32) for array in wide]
    message = jnp.hstack([part.reshape(len(part), -1) for part in words])
    everyones = comm.allgather(message).reshape(-1, message.shape[1])[:total]
    parts = jnp.split(everyones, np.cumsum([part[0].size for part in words])[:-1], axis=1)
    arrays = (
        lax.bitcast_convert_type(part.reshape(total, *sent.shape[1:]), a.dtype).astype(own.dtype)
        for part, sent, a, own in zip(parts, words, wide, leaves, strict=True)
    )
    return jax.tree.unflatten(structure, arrays)
