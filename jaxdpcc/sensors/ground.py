"""A terrain with its masks."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from jaxdpcc.terrain.clearance import LinkTracer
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
    no_go: tuple[Area, ...] = ()  # as they were given, which may be finer than the cells
    most_slope_deg: float | None = None
    steep: np.ndarray | None = None  # the cells whose slope is beyond that
    left_out: dict[str, float] = field(default_factory=dict)

    @cached_property
    def tracer(self) -> LinkTracer:
        return LinkTracer(self.terrain)

    def bars(self, *positions: np.ndarray) -> np.ndarray:
        """For one or more forms of [n, 2] columns and rows, whether any is not allowed."""
        positions = tuple(np.where(np.isfinite(p), p, 0) for p in positions)
        column, row = positions[-1].astype(int).T
        if not self.no_go:
            return ~self.allowed[row, column]
        # A cell whose centre is clear of the areas is barred for another reason.
        barred = ~self.allowed[row, column] & ~self.in_no_go(column + 0.5, row + 0.5)
        others = ~self.terrain.dry[row, column] | self.is_steep(row, column)
        return np.any([barred, others, *(self.in_no_go(*p.T) for p in positions)], axis=0)

    def in_no_go(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        nowhere = np.zeros(column.shape, bool)
        return np.any([nowhere, *(area.holds(column, row) for area in self.no_go)], axis=0)

    def is_steep(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return np.zeros(row.shape, bool) if self.steep is None else self.steep[row, column]
