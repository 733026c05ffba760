"""The values of the points that a function has had, so that none is asked for twice."""

import itertools
from collections.abc import Callable

import numpy as np

from jaxdpcc.cluster.communicator import Communicator, share_of
from jaxdpcc.core import digests

# They take about 100 MB. Beyond this, the oldest are forgotten.
MOST_POINTS = 500_000
_DIGEST_BYTES = 16


class Memo:
    """All ranks hold the same. `table` is one that `as_table` made."""

    def __init__(self, table: np.ndarray | tuple[()] = (), uncharged: int = 0) -> None:
        self.uncharged = uncharged  # points that were added since the budget was last charged
        self._values = {row[:_DIGEST_BYTES]: row[_DIGEST_BYTES:] for row in map(bytes, table)}

    def add(self, names: list[bytes], values: np.ndarray) -> None:
        self._values.update(zip(names, digests.row_bytes(values), strict=True))
        self.uncharged += len(names)

    def recalled(
        self,
        points: np.ndarray,
        salt: bytes,
        evaluate: Callable[[np.ndarray], np.ndarray],
        comm: Communicator,
    ) -> np.ndarray:
        """Return the objectives and violation of each of this rank's points, one after another.

        Each rank calls `evaluate` for an equal part of the points that are new to any of them.
        """
        names = digests.of_rows(points, salt)
        unknown = [k for k, name in enumerate(names) if name not in self._values]
        parts = comm.share(([names[k] for k in unknown], points[unknown]))
        row_of = {name: k for k, name in enumerate(name for part, _ in parts for name in part)}
        if order := sorted(row_of):  # an order that the number of ranks does not change
            mine = order[share_of(range(len(order)), comm.rank, comm.size)]
            everyones = np.concatenate([rows for _, rows in parts])
            found = evaluate(everyones[[row_of[name] for name in mine]])
            self.add(order, np.vstack(comm.share(found)))
        values = np.frombuffer(b"".join(map(self._values.__getitem__, names)), "<f8")
        for name in list(itertools.islice(self._values, max(len(self._values) - MOST_POINTS, 0))):
            del self._values[name]
        return values

    def copy(self) -> "Memo":
        memo = Memo((), self.uncharged)
        memo._values = self._values.copy()
        return memo

    def as_table(self) -> np.ndarray:
        """Return a row of bytes for each point: its digest, and then its values."""
        rows = np.frombuffer(b"".join(map(b"".join, self._values.items())), np.uint8)
        return rows.reshape(len(self._values), -1 if self._values else 0)
