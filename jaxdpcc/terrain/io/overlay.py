"""A raster of any resolution and CRS, laid over the terrain's grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine

from jaxdpcc.core.errors import InputError
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.formats import read_raster
from jaxdpcc.terrain.io.heights import stated_factor
from jaxdpcc.terrain.io.raster import Area, Request, sampled
from jaxdpcc.terrain.io.regridding import outline_in

_PIECES_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Overlay:
    """Its own cells are called pixels here, and the terrain's cells."""

    values: np.ndarray  # NaN where it has none
    transform: Affine
    crs: str | None
    terrain: Terrain
    unit_m: float | None = None  # of its values, if the file says that they are lengths

    @classmethod
    def read(cls, path: Path, band: str | None, terrain: Terrain) -> "Overlay":
        def needed(crs: str | None) -> Area:
            shape = terrain.heights.shape
            return outline_in(
                crs or geodesy.file_crs(terrain), terrain.transform, shape, terrain.crs
            )

        raster = read_raster([path], Request(band=band, heights=False, needed=needed))
        if raster.transform:
            crs = raster.crs or geodesy.file_crs(terrain)
            return cls(raster.values, raster.transform, crs, terrain, stated_factor(raster))
        if (shape := raster.values.shape) != terrain.heights.shape or terrain.file_crs:
            analysed = "was reprojected" if terrain.file_crs else f"has {terrain.heights.shape}"
            raise InputError(
                f"{path} has no coordinates and {shape} cells, while the analysed terrain "
                f"{analysed}. Give a georeferenced raster, or one of the terrain's shape."
            )
        return cls(raster.values, terrain.transform, terrain.crs, terrain)

    def with_values(self, values: np.ndarray) -> "Overlay":
        return replace(self, values=values)

    def at(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Its values at positions on the grid, and NaN where it has none."""
        return sampled(self.values, *self._in_pixels(column, row), np.nan).astype(float)

    def means(self) -> np.ndarray:
        """For what does not add up, such as a price: each cell's mean over its area if the pixels
        are finer, and else the value at its centre. Without a value there, it has none."""
        row, column = np.indices(self.terrain.heights.shape) + 0.5
        central = self.at(column, row)
        if max(self.pixels_in_a_cell()) < 1.01:
            return central
        area = self.with_values(np.isfinite(self.values).astype(np.float32)).sums()[0]
        with np.errstate(invalid="ignore"):
            mean = self.sums()[0] / area
        # Rounding must not make one price into many.
        return np.where(np.isclose(mean, central) | np.isnan(mean + central), central, mean)

    def sums(self, at_centres: bool = False) -> tuple[np.ndarray, float]:
        """For what adds up, such as people: each cell's sum, and the sum beyond the grid. A pixel
        is shared among the cells by their overlap, or goes whole to the cell of its centre."""
        rows, columns = self.terrain.heights.shape
        sums = np.zeros((rows + 2) * (columns + 2))  # with a rim for what is beyond
        for values, centre, size in self._pieces(whole=at_centres):
            size = np.minimum(size, 1) * (not at_centres)
            low, high = ((centre + side * size / 2).round(6) for side in (-1, 1))
            first = np.floor(low)
            with np.errstate(invalid="ignore"):
                beyond = np.nan_to_num(np.maximum(high - first - 1, 0) / (high - low))
            for step in np.ndindex(2, 2):
                share = np.where(np.array(step)[:, None], beyond, 1 - beyond).prod(axis=0)
                column, row = (first.T + step + 1).clip(0, [columns + 1, rows + 1]).astype(int).T
                np.add.at(sums, row * (columns + 2) + column, values * share)
        inside = sums.reshape(rows + 2, -1)[1:-1, 1:-1]
        total = float(np.nansum(self.values, dtype=float))
        return inside, (rest if (rest := total - inside.sum()) > 1e-9 * total else 0.0)

    def _in_pixels(self, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        x, y = geodesy.transformed(*self.terrain.to_map(column, row), self.terrain.crs, self.crs)
        centre, _ = self.transform @ (self.values.shape[1] / 2, self.values.shape[0] / 2)
        with np.errstate(invalid="ignore"):
            return ~self.transform @ (geodesy.wrapped(x, centre, self.crs), y)

    def pixels_in_a_cell(self) -> np.ndarray:
        """Along its own rows and columns, at the terrain's centre."""
        row, column = np.array(self.terrain.heights.shape) / 2 + 0.25
        at = self._in_pixels(column + np.array([0, 1e-3, 0]), row + np.array([0, 0, 1e-3]))
        steps = np.array(at)[:, 1:] - np.array(at)[:, :1]
        return np.nan_to_num(1e3 * np.hypot(*steps.T), nan=1, posinf=1)

    def _pieces(self, whole: bool) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The pixels near the grid, cut to at most a cell's size unless they stay `whole`. For
        some at a time: their values, and their centres and sizes in columns and rows."""
        shape, cuts = self.terrain.heights.shape, np.ceil(1 / self.pixels_in_a_cell() - 1e-4)
        across, down = np.meshgrid(*[np.linspace(0, 1, 41)] * 2)
        near = np.reshape(self._in_pixels(across * shape[1], down * shape[0]), (2, -1))
        if not (near := near[:, np.isfinite(near).all(axis=0)]).size:
            return
        (u_cuts, us), (v_cuts, vs) = (
            (
                k,
                np.arange(
                    max(math.floor(at.min() * k) - 2, 0), min(math.ceil(at.max() * k) + 2, n * k)
                ),
            )
            for at, k, n in zip(
                near, [1, 1] if whole else cuts.astype(int), self.values.shape[::-1], strict=True
            )
        )
        for band in np.array_split(vs, len(us) * len(vs) // _PIECES_AT_ONCE + 1):
            values = self.values[np.ix_(band // v_cuts, us // u_cuts)].astype(float)
            v, u = np.nonzero(np.nan_to_num(values))
            centre, right, below = (
                self._on_grid((us[u] + du) / u_cuts, (band[v] + dv) / v_cuts)
                for du, dv in ((0.5, 0.5), (1, 0.5), (0.5, 1))
            )
            size = 2 * np.hypot(right - centre, below - centre)
            real = np.isfinite(size).all(axis=0)
            yield values[v, u][real] / (u_cuts * v_cuts), centre[:, real], size[:, real]

    def _on_grid(self, u: Any, v: Any) -> np.ndarray:
        x, y = self.transform @ (u, v)
        return np.array(geodesy.to_grid(self.terrain, x, y, self.crs))
