"""What a run knows of its own past."""

from dataclasses import dataclass, field
from typing import Any

from jaxdpcc.evaluation.budget import Budget
from jaxdpcc.evaluation.memo import Memo
from jaxdpcc.grouping.strategies import Grouping

# runs/migration.py reads the earlier ones.
CHECKPOINT_VERSION, SUMMARY_VERSION = 4, 2


@dataclass
class RunRecord:
    """All that a checkpoint holds beside the state."""

    identity: dict[str, Any] = field(default_factory=dict)
    grouping: Grouping | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    seconds: float = 0
    reference_point: tuple[float, ...] | None = None
    budget: Budget = field(default_factory=Budget)
    checked: list[list[float]] | None = None  # the front when it had last moved, for `patience`
    awaited: list[int] = field(default_factory=list)  # the algorithm's `rounds_due` then
    memo: Memo | None = None  # of a problem that remembers its points
    starts: int | None = None  # how many known solutions it began with
    code: dict[str, str] = field(default_factory=dict)  # the fingerprint of the user's problem
    package: str = ""  # the digest of the jaxdpcc that began it
    version: int = CHECKPOINT_VERSION  # of the format that it was read from

    def new_scores(self, asked: int) -> int:
        """Of the scores that were asked for since the last call, count those that are new."""
        if self.memo:
            asked, self.memo.uncharged = self.memo.uncharged, 0
        return asked
