"""The values of the points that a function has had, so that none is asked for twice."""

import copy
import itertools
from collections.abc import Callable, Iterable

import numpy as np

from jaxdpcc.cluster.communicator import Communicator, share_of
from jaxdpcc.core import digests
from jaxdpcc.evaluation.trials import NAME_BYTES, Trials

# They take about 100 MB. Beyond this, the oldest tenth is forgotten.
MOST_POINTS = 500_000
_WITNESSES, _MOST_WITNESS_NUMBERS = 8, 20_000


class Memo:
    """All ranks hold the same. `table` is one that `as_table` made."""

    def __init__(self, table: np.ndarray | tuple[()] = (), uncharged: int = 0) -> None:
        self.uncharged = uncharged  # points that were added since the budget was last charged
        self.values = {row[:NAME_BYTES]: row[NAME_BYTES:] for row in map(bytes, table)}
        # Trials that are paid for, and that the search has not taken in. They came late, or from
        # a run that was cut off and whose steps are now being repeated.
        self.ahead: dict[bytes, Trials] = {}
        self.kept: list[Trials] | None = None  # all that were added, if the user wants them
        # A few rows of a point and its values, by which a later start knows the function.
        self.witnesses: list[list[float]] = []

    def __contains__(self, name: bytes) -> bool:
        return name in self.values or name in self.ahead

    def add(self, trials: Trials) -> None:
        self.values.update(zip(trials.names, digests.row_bytes(trials.values), strict=True))
        self.uncharged += len(trials.names)
        if self.kept is not None:
            self.kept.append(trials)
        self.note_witnesses(trials)

    def hold(self, trials: Trials) -> None:
        """Keep them ahead of the search."""
        self.ahead |= {one.names[0]: one for one in trials.each() if one.names[0] not in self}

    def take_in(self, names: Iterable[bytes]) -> None:
        """Add those of these points that are ahead."""
        if self.ahead and (found := [self.ahead.pop(n) for n in names if n in self.ahead]):
            self.add(Trials.joined(found))

    def recalled(
        self,
        points: np.ndarray,
        salt: bytes,
        evaluate: Callable[[list[bytes], np.ndarray], Iterable[Trials]],
        comm: Communicator,
        n_values: int,
        room: float = np.inf,
    ) -> np.ndarray:
        """Return the objectives and violation of each of this rank's points.

        Each rank calls `evaluate` for an equal part of the points that are new to any of them.
        Those for which there is no `room` get NaN.
        """
        names = digests.of_rows(points, salt)
        unknown = [k for k, name in enumerate(names) if name not in self.values]
        parts = comm.share(([names[k] for k in unknown], points[unknown]))
        row_of = {name: k for k, name in enumerate(name for part, _ in parts for name in part)}
        order = sorted(row_of)  # an order that the number of ranks does not change
        self.take_in(order)
        if order := [n for n in order if n not in self.values][: int(np.clip(room, 0, len(order)))]:
            mine = order[share_of(range(len(order)), comm.rank, comm.size)]
            everyones, found = np.concatenate([rows for _, rows in parts]), []
            try:
                for trials in evaluate(mine, everyones[[row_of[name] for name in mine]]):
                    found.append(trials)
                found = [
                    part for own in comm.share(found and [Trials.joined(found)]) for part in own
                ]
            finally:  # what was paid for before an exception is kept too
                if found:
                    self.add(Trials.joined(found))
        return self.looked_up(names, n_values)

    def looked_up(self, names: list[bytes], n_values: int) -> np.ndarray:
        """Return a row of values for each point, with NaN for one that is not known."""
        lacking = np.full(n_values, np.nan, "<f8").tobytes()
        rows = b"".join(map(self.values.get, names, itertools.repeat(lacking)))
        if (excess := len(self.values) - MOST_POINTS) > 0:
            staying = itertools.islice(self.values.items(), excess + MOST_POINTS // 10, None)
            self.values = dict(staying)
        return np.frombuffer(rows, "<f8").reshape(len(names), n_values)

    def copy(self) -> "Memo":
        memo = copy.copy(self)
        vars(memo).update({name: copy.copy(part) for name, part in vars(self).items()})
        return memo

    def as_table(self) -> np.ndarray:
        """Return a row of bytes for each point: its digest, and then its values."""
        rows = np.frombuffer(b"".join(map(b"".join, self.values.items())), np.uint8)
        return rows.reshape(len(self.values), -1 if self.values else 0)

    def note_witnesses(self, trials: Trials) -> None:
        """The first of them breaks a constraint, if any point has, and so shows a new limit."""
        most = min(_WITNESSES, _MOST_WITNESS_NUMBERS // trials.points.shape[1])
        wants_broken = most and not (self.witnesses and self.witnesses[0][-1] > 0)
        if len(self.witnesses) >= most and not (wants_broken and trials.values[:, -1].any()):
            return
        rows = np.column_stack(trials[1:3])[np.isfinite(trials.values).all(axis=1)]
        broken = np.flatnonzero(rows[:, -1] > 0)[: int(wants_broken)]
        found = rows[broken].tolist() + self.witnesses + rows[:most].tolist()
        self.witnesses = list(map(list, dict.fromkeys(map(tuple, found))))[:most]
