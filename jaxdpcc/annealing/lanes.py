"""A walker's memory and its short parallel loops: all that differs between a CPU and a GPU.

A walker is serial code with short loops in it, whose turns are called lanes. On a CPU one thread
runs it, and LLVM turns those loops into vector instructions. On a GPU a warp of 32 threads runs it.
They all run the serial code with the same values, and share out the loops.

Three rules give both the same bytes:

 1. Memory is written only in a loop over `lanes`, or under `if alone()`. No turn of a loop touches
    what another writes. A `sync`, a `total` or a `ballot` follows before anything is read.
 2. Only integers are summed across lanes, so their order does not matter.
 3. A float product that goes into a sum is `fused` with it, or else is a `product`.

The bodies here are what the interpreter runs. compiler/ has the same for each device.
"""

import functools
from collections.abc import Iterable
from typing import Any, Generic, TypeVar, get_origin, get_type_hints

import numpy as np

from jaxdpcc.core.formulas import i32, kernel_code, u32

T = TypeVar("T")
K = TypeVar("K")
WARP = WORD_BITS = 32
# A GPU's registers are rationed so that each of its multiprocessors holds so many warps.
WALKERS_A_MULTIPROCESSOR = 16
# The most items in a walker's `private` table.
PRIVATE_ITEMS = 16


@functools.cache
def members_of(kind: Any) -> dict[str, Any]:
    """Return the declared type of each member of a named tuple."""
    return get_type_hints(kind)


@functools.cache
def dtype_of(kind: Any) -> np.dtype:
    """Return C's layout of a number, of a table's address, or of a named tuple of these."""
    if get_origin(kind) is Table:
        return np.dtype(np.uint64)
    if not issubclass(kind, tuple):
        return np.dtype(kind)
    return np.dtype([(name, dtype_of(k)) for name, k in members_of(kind).items()], align=True)


class Table(Generic[T]):
    """A flat array of numbers, or of named tuples. Compiled, it is a bare pointer."""

    def __init__(self, array: np.ndarray, kind: Any) -> None:
        raw, dtype = array.reshape(-1).view(np.uint8), dtype_of(kind)
        self.items, self.kind = raw[: len(raw) - len(raw) % dtype.itemsize].view(dtype), kind

    def __getitem__(self, index: Any) -> T:
        assert index >= 0
        item = self.items[index]
        return self.kind(*item) if self.items.dtype.names else item  # type: ignore[no-any-return]

    def __setitem__(self, index: Any, item: Any) -> None:
        assert index >= 0
        self.items[index] = item


def table_at(table: Table[Any], start: Any, kind: type[K]) -> Table[K]:
    """Return the part of a table from one of its items on, as a table of this kind."""
    assert start >= 0
    return Table(table.items[start:], kind)


def private(kind: type[K]) -> Table[K]:
    """Return a table that is this thread's own, and so overlaps no other."""
    item: Any = kind
    return Table(np.zeros(PRIVATE_ITEMS, dtype_of(item)), kind)


def count_bits(word: Any) -> i32:
    return i32(int(word).bit_count())


def lowest_bit(word: u32) -> i32:
    return i32((int(word) & -int(word)).bit_length() - 1)


class OneThread:
    """The interpreter's threads. A test may put a whole warp in its place."""

    size, own = 1, 0

    def exchange(self, value: Any) -> list[Any]:
        """Wait for all threads, and return the value of each."""
        return [value]


running = OneThread()


def threads() -> i32:
    """Return how many threads run a walker. The compilers know this, and drop dead branches."""
    return i32(running.size)


def own_thread() -> i32:
    return i32(running.own)


def sync() -> None:
    """Wait until all threads are here, and can see what each has written."""
    running.exchange(0)


def total(part: i32) -> i32:
    """Sync, and return the sum over all threads."""
    return i32(sum(running.exchange(part)))


def ballot(bits: u32) -> u32:
    """Sync, and return the union over all threads. Thread k of a warp may set only bit k."""
    return u32(sum(running.exchange(bits)))


def counting(start: Any, stop: Any, stride: Any) -> Iterable[Any]:
    """Return a `range` that a GPU's compiler does not unroll. Unrolled, the kernel's short loops
    would need more registers, and would not fit the cache of instructions."""
    return range(start, stop, stride)


@kernel_code
def upto(n: Any) -> Iterable[Any]:
    """Return range(n), for a loop that all threads run."""
    return counting(i32(0), i32(n), i32(1))


@kernel_code
def lanes(n: Any) -> Iterable[Any]:
    """Sync, and return this thread's share of range(n)."""
    sync()
    return counting(own_thread(), i32(n), threads())


@kernel_code
def word_lanes() -> Iterable[Any]:
    """Do the same for the bits of a word. On a GPU this is no loop at all."""
    sync()
    return range(own_thread(), i32(WORD_BITS), threads())


@kernel_code
def own_bits(word: u32) -> u32:
    """Sync, and return this thread's share of a word's bits."""
    sync()
    return u32(word if threads() == 1 else word & u32(1) << u32(own_thread()))


@kernel_code
def alone() -> bool:
    """Sync, and tell one thread that it is to do what follows."""
    sync()
    return bool(own_thread() == 0)
