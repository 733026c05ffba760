"""The one count of a run's evaluations."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Budget:
    total: int = 0
    spent: int = 0
    on_gradients: int = 0  # of those spent

    @property
    def left(self) -> int:
        return self.total - self.spent

    def charge(self, evaluations: int, on_gradients: int = 0) -> None:
        self.spent += evaluations
        self.on_gradients += on_gradients

    def last_generation(self, cost_after: Callable[[int], int], done: int) -> int:
        """Return the last generation that it affords, when so many are done and charged."""
        most = cost_after(done) + self.left
        return max(bisect_right(range(2**31), most, key=cost_after) - 1, done)
