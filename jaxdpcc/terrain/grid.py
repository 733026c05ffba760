"""Heights on a grid, and that grid's place on the map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from affine import Affine

EARTH_RADIUS_M = 6_371_000.0
# Unknown ground stands so high, and hides all that is behind it.
_WALL_M = 1e9
# A shore stands up to so high above its water.
_BANK_M = 15


@dataclass(frozen=True)
class Terrain:
    """Heights in metres, north row first, with NaN for cells without data.

    `west`, `north`, `step_x` and `step_y` are in the coordinates of `crs`, which are the file's
    own unless the grid was reprojected from `file_crs`. `cell_m` is a cell's width and height on
    the ground.
    """

    heights: np.ndarray
    cell_m: tuple[float, float]
    west: float
    north: float
    step_x: float
    step_y: float
    crs: str | None = None
    file_crs: str | None = None
    radius_m: float = EARTH_RADIUS_M  # of the body that it lies on
    water_m: float | None = None  # the level of any water
    clutter: np.ndarray | None = None  # the height of trees and buildings above the ground
    # A thinned grid holds a cell from each block of so many rows and columns of its source.
    source: "Terrain | None" = None
    stride: tuple[int, int] = (1, 1)

    @property
    def as_given(self) -> "Terrain":
        """The grid on which its lines are traced."""
        return self.source or self

    def sampled(self, grid: np.ndarray) -> np.ndarray:
        """Return the values that its cells have in a grid of the shape of `as_given`."""
        down, across = self.stride
        return grid[down // 2 :: down, across // 2 :: across]

    @property
    def is_earth(self) -> bool:
        return abs(self.radius_m / EARTH_RADIUS_M - 1) < 0.01

    @property
    def curvature(self) -> float:
        """A point at distance d is lower by this times d squared. Earth's air refracts."""
        return 0.87 / (2 * EARTH_RADIUS_M) if self.is_earth else 1 / (2 * self.radius_m)

    @property
    def radio_curvature(self) -> float:
        """The same for radio, to which the Earth seems 4/3 of its size, as in ITU-R P.526."""
        return 0.75 / (2 * EARTH_RADIUS_M) if self.is_earth else self.curvature

    @cached_property
    def valid(self) -> np.ndarray:
        return np.isfinite(self.heights)

    @property
    def dry(self) -> np.ndarray:
        """The cells on which a sensor can stand."""
        return self.valid if self.water_m is None else self.heights > self.water_m + 1e-3

    @cached_property
    def holes(self) -> np.ndarray:
        """The cells of unknown ground that have data on both sides, unlike a grid's margins."""
        if not self.file_crs:
            return self._gaps
        from scipy.ndimage import binary_fill_holes

        # A reprojected grid has curved margins.
        return self._gaps & binary_fill_holes(self.valid)  # type: ignore[no-any-return]

    @cached_property
    def surface(self) -> np.ndarray:
        """The heights, with the water that cells without data stand for if there is any. They do
        where their shore comes down to the water's level, or is as level as a lake's."""
        if self.water_m is None or self.valid.all():
            return self.heights
        from scipy import ndimage

        hole, number = ndimage.label(~self.valid, np.ones((3, 3)))
        beside = ndimage.maximum_filter(hole, 3)
        is_shore = self.valid & (beside > 0)
        shore = self.heights[is_shore], beside[is_shore], np.arange(number + 1)
        lowest, usual = ndimage.minimum(*shore), ndimage.median(*shore)
        level = np.where(usual - lowest <= _BANK_M, lowest, np.nan)
        level[lowest <= self.water_m + _BANK_M] = self.water_m
        return np.where(self.valid, self.heights, level[hole])

    @cached_property
    def obstacles(self) -> np.ndarray:
        """The heights that a line must clear. A line along a slanted margin grazes the cells
        beside it, so those are as high as their neighbours."""
        tops = self.surface if self.clutter is None else self.surface + self.clutter
        if (known := np.isfinite(tops)).all():
            return tops
        from scipy.ndimage import maximum_filter

        beside = maximum_filter(np.where(known, tops, -np.inf), 3)
        unknown = np.where(np.isfinite(beside) & ~self._gaps, beside, _WALL_M)
        return np.where(known, tops, unknown)

    def slopes_deg(self) -> np.ndarray:
        """Return each cell's slope by Horn's method, as in a GIS. It is NaN beside a hole."""
        from scipy.ndimage import sobel

        heights = np.pad(self.heights, 1, "reflect", reflect_type="odd")
        south, east = (sobel(heights, k)[1:-1, 1:-1] / (8 * self.cell_m[1 - k]) for k in (0, 1))
        return np.degrees(np.arctan(np.hypot(south, east)))

    @property
    def _gaps(self) -> np.ndarray:
        def between(axis: int) -> np.ndarray:
            before = np.logical_or.accumulate(self.valid, axis)
            return before & np.flip(np.logical_or.accumulate(np.flip(self.valid, axis), axis), axis)

        return np.isnan(self.surface) & (between(0) | between(1))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north edges."""
        east, south = self.to_map(*self.heights.shape[::-1])
        return self.west, float(south), float(east), self.north

    @property
    def transform(self) -> Affine:
        return Affine(self.step_x, 0, self.west, 0, -self.step_y, self.north)

    def to_map(
        self, column: np.ndarray | float, row: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates of grid positions; a cell's centre is at its index plus one half."""
        column, row = np.asarray(column, float), np.asarray(row, float)
        return self.west + column * self.step_x, self.north - row * self.step_y

    def to_grid(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (x - self.west) / self.step_x, (self.north - y) / self.step_y
