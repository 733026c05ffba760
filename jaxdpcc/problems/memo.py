"""The values of the points that a function has had, so that none is asked for twice."""

import hashlib
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# They take about 100 MB. Beyond this, the oldest are forgotten.
MOST_POINTS = 500_000
_DIGEST_BYTES = 16


def digests(points: np.ndarray, salt: bytes = b"") -> list[bytes]:
    rows = _as_bytes(points + 0.0)  # the sum makes one zero of two
    return [hashlib.sha256(salt + row).digest()[:_DIGEST_BYTES] for row in rows]


def _as_bytes(rows: np.ndarray) -> list[bytes]:
    return np.ascontiguousarray(rows, "<f8").view(f"V{8 * rows.shape[1]}").ravel().tolist()


class Ranks(NamedTuple):
    """Those that keep one memo together, and each evaluate an equal part of the new points."""

    rank: int = 0
    size: int = 1
    share: Callable[[Any], list[Any]] = lambda mine: [mine]  # as a communicator's
    same_points: bool = True  # or else each brings its own


ONE_RANK = Ranks()


class Memo:
    def __init__(self, calls: int = 0, charged: int = 0) -> None:
        # How many points were ever added, and how many by the end of the last generation.
        self.calls, self.charged = calls, charged
        self._values: dict[bytes, bytes] = {}

    def __contains__(self, digest: bytes) -> bool:
        return digest in self._values

    def add(self, names: list[bytes], values: np.ndarray) -> None:
        self._values.update(zip(names, _as_bytes(values), strict=True))
        self.calls += len(names)

    def values(self, names: list[bytes]) -> np.ndarray:
        found = np.frombuffer(b"".join(map(self._values.__getitem__, names)), "<f8")
        return found.reshape(len(names), -1)

    def recalled(
        self,
        points: np.ndarray,
        salt: bytes,
        evaluate: Callable[[np.ndarray, list[bytes]], np.ndarray],
        ranks: Ranks,
    ) -> np.ndarray:
        """Rows of objectives and the violation. `evaluate` gets new points and their digests."""
        names = digests(points, salt)
        unknown = [k for k, name in enumerate(names) if name not in self]
        mine, (rank, size, share, same_points) = (
            ([names[k] for k in unknown], points[unknown]),
            ranks,
        )
        parts = [mine] if same_points else share(mine)
        row_of = {name: k for k, name in enumerate(name for part, _ in parts for name in part)}
        if order := sorted(row_of):  # an order that the number of ranks does not change
            own = order[rank * len(order) // size : (rank + 1) * len(order) // size]
            everyones = np.concatenate([rows for _, rows in parts])
            found = evaluate(everyones[[row_of[name] for name in own]], own)
            self.add(order, np.vstack(share(found)))
        values = self.values(names) if names else np.empty((0, 1))
        self.forget_oldest()
        return values

    def forget_oldest(self) -> None:
        for name in list(itertools.islice(self._values, max(len(self._values) - MOST_POINTS, 0))):
            del self._values[name]

    def copy(self) -> "Memo":
        memo = Memo(self.calls, self.charged)
        memo._values = self._values.copy()
        return memo

    def as_table(self) -> np.ndarray:
        """A row of bytes for each point: its digest, and then its values."""
        rows = np.frombuffer(b"".join(map(b"".join, self._values.items())), np.uint8)
        return rows.reshape(len(self._values), -1 if self._values else 0)

    @classmethod
    def of(cls, table: np.ndarray, calls: int, charged: int) -> "Memo":
        memo = cls(calls, charged)
        rows = map(bytes, table)
        memo._values = {row[:_DIGEST_BYTES]: row[_DIGEST_BYTES:] for row in rows}
        return memo
