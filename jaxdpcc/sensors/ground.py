"""A terrain with its masks."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Protocol

import numpy as np

from jaxdpcc.terrain.grid import Terrain


class Area(Protocol):
    def holds(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Whether these positions on the grid lie in it."""

    def picture(self, scale: int) -> np.ndarray:
        """Its mask, on a grid that is so many times finer."""

    def as_file(self) -> tuple[str, str | bytes]:
        """The ending and the content of a file that holds it."""


@dataclass(frozen=True)
class Ground:
    """`allowed` marks the cells at whose centres a sensor may stand, and `targets` those to be
    covered. The coverage figure knows nothing of the shares in `left_out`: of the "area" or the
    "weight" that was to be covered, they lie off the terrain or in its holes."""

    terrain: Terrain
    allowed: np.ndarray
    targets: np.ndarray
    _: KW_ONLY
    target_height_m: float = 0.0
    no_go: Area | None = None  # as it was given, which may be finer than the cells
    left_out: dict[str, float] = field(default_factory=dict)

    def bars(self, *positions: np.ndarray) -> np.ndarray:
        """For one or more forms of [n, 2] columns and rows, whether any is not allowed."""
        positions = tuple(np.where(np.isfinite(p), p, 0) for p in positions)
        column, row = positions[-1].astype(int).T
        if not self.no_go:
            return ~self.allowed[row, column]
        # A cell whose centre is clear of the area is barred for another reason.
        barred = ~self.allowed[row, column] & ~self.no_go.holds(column + 0.5, row + 0.5)
        return np.any([barred, *(self.no_go.holds(*p.T) for p in positions)], axis=0)
