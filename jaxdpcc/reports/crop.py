"""The part of a terrain that a map shows, in pixels of one cell or more."""

from typing import Any, NamedTuple

import numpy as np

from jaxdpcc.sensors.ground import Ground

_MOST_PIXELS = 1200
_MARGIN = 0.04


class Crop(NamedTuple):
    """It is measured in cells."""

    top: int
    left: int
    rows: int
    columns: int
    step: int  # to a pixel

    @classmethod
    def around(cls, ground: Ground, positions: np.ndarray) -> "Crop":
        """Return the box of the targets and of these columns and rows, with a margin."""
        spans = [
            np.append(np.flatnonzero(ground.targets.any(axis=1 - k)), positions[:, 1 - k]).astype(
                int
            )
            for k in (0, 1)
        ]
        low, high = np.array([[span.min(), span.max() + 1] for span in spans]).T
        margin = max(int(_MARGIN * (high - low).max()), 3)
        # A line of targets gets some ground on either side.
        margin += np.maximum((high - low).max() // 3 - (high - low), 0) // 2
        low, high = (low - margin).clip(0), np.minimum(high + margin, ground.targets.shape)
        (top, left), (rows, columns) = low.tolist(), (high - low).tolist()
        return cls(top, left, rows, columns, -(-max(rows, columns) // _MOST_PIXELS))

    def cut(self, grid: np.ndarray) -> np.ndarray:
        return grid[self.top : self.top + self.rows, self.left : self.left + self.columns]

    def sampled(self, grid: np.ndarray) -> np.ndarray:
        """Return each pixel's first cell."""
        return self.cut(grid)[:: self.step, :: self.step]

    def counts(self, marks: np.ndarray) -> Any:
        """Return how many of each pixel's cells are marked."""
        found, marks = np.zeros(self.sampled(marks).shape, np.uint16), self.cut(marks)
        for down, across in np.ndindex(self.step, self.step):
            part = marks[down :: self.step, across :: self.step]
            found[: part.shape[0], : part.shape[1]] += part
        return found

    def blind(self, targets: np.ndarray, covered: np.ndarray) -> np.ndarray:
        """Mark the pixels in which at least half of the targets are not covered."""
        return np.asarray(2 * self.counts(targets & ~covered) >= self.counts(targets).clip(1))
