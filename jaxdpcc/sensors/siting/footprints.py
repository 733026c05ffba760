"""The cells that a sensor sees: in line of sight, within both fields of view and both ranges."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxdpcc.parallel import cores
from jaxdpcc.parallel.communicator import ALONE, Communicator, map_shared
from jaxdpcc.sensors.siting.bitmaps import Frame, pack
from jaxdpcc.sensors.siting.brief import TYPE, Brief
from jaxdpcc.terrain.visibility import Sight, Tracer, window_offsets

# A cell on the very edge of a field of view is within it.
_EDGE_DEG = 1e-4


def footprints(
    brief: Brief,
    sensors: np.ndarray,
    progress: Callable[[float], None] | None = None,
    comm: Communicator = ALONE,
) -> np.ndarray:
    """Row k + 1 is the window of words that sensor k sees, and row 0 is empty. The ranks take the
    bands of cells in turn, and all get the whole table."""
    frame, cells = Frame.of(brief.terrain, brief.range_m), brief.cells(sensors)
    table = np.zeros((len(sensors) + 1, *frame.window[::-1]), np.uint32)
    if not len(sensors):
        return table
    eyes, order = _Eyes(brief, frame, cells), np.argsort(cells, kind="stable")
    in_order = cells[order]

    def of_band(band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = order[slice(*np.searchsorted(in_order, [band[0], band[-1] + 1]))]
        return rows, eyes.see(band, np.searchsorted(band, cells[rows]), sensors[rows, TYPE:])

    bands = eyes.tracer.bands
    for done, (rows, words) in enumerate(map_shared(of_band, bands, comm, cores.available()), 1):
        table[rows + 1] = words
        if progress:
            progress(done / len(bands))
    return table


class _Eyes:
    """What depends only on the offset from a sensor is a picture twice a window's size, with the
    sensor in the middle. Each sensor's window is a part of it."""

    def __init__(self, brief: Brief, frame: Frame, cells: np.ndarray) -> None:
        terrain, self.brief, self.frame = brief.terrain, brief, frame
        # A range of less than a cell still gives the tracer something to do.
        reach = max(brief.range_m, *terrain.cell_m)
        offsets, _ = window_offsets(terrain.heights.shape, terrain.cell_m, reach)
        observers = np.zeros(terrain.heights.shape, bool)
        observers.flat[cells] = True
        sight = Sight(terrain, observers, brief.targets, brief.target_height_m, terrain.curvature)
        self.tracer = Tracer(sight, offsets, brief.masts)

        rows, columns = frame.window_cells
        down, right = np.mgrid[1 - rows : rows, 1 - columns : columns]
        east, north = right * terrain.cell_m[0], -down * terrain.cell_m[1]
        self.run = np.hypot(east, north).astype(np.float32)
        self.bearing = np.degrees(np.arctan2(east, north))
        # Past the traced offsets come the sensor's own cell, and then all that are out of reach.
        self.offset = np.where(self.run > 0, len(offsets) + 1, len(offsets)).astype(np.int32)
        within = (np.abs(offsets) < (rows, columns)).all(axis=1)
        self.offset[tuple((offsets[within] + (rows - 1, columns - 1)).T)] = np.flatnonzero(within)
        self.ground = terrain.heights - np.nanmin(terrain.heights)
        tops = np.where(brief.targets, self.ground + brief.target_height_m, np.nan)
        self.tops = frame.padded(tops.astype(np.float32), np.nan)
        self.sector = functools.lru_cache(256)(self._sector)

    def see(self, band: np.ndarray, site: np.ndarray, aims: np.ndarray) -> np.ndarray:
        """For sensors at `band[site]` with rows of type, azimuth and tilt."""
        brief, cell = self.brief, np.column_stack(np.unravel_index(band, self.ground.shape))
        corner = self.frame.corners(cell)
        shift = np.subtract(self.frame.window_cells, 1) - (cell - corner)
        levels = np.pad(self.tracer.levels(band), ((0, 0), (0, 2)))
        levels[:, -1] = len(brief.masts)
        offset = self._windows(self.offset, shift)
        offset += (np.arange(len(band), dtype=np.int32) * levels.shape[1])[:, None, None]
        level, run = levels.take(offset, mode="clip"), self._windows(self.run, shift)
        above = self._windows(self.tops, corner) - np.float32(brief.terrain.curvature) * run * run
        above -= self.ground.ravel()[band].astype(np.float32)[:, None, None]

        @functools.cache
        def all_round(number: int, tilt: float) -> np.ndarray:
            kind = brief.config.sensor[number]
            rise = above - np.float32(kind.mast_height_m)
            squared = run * run + rise * rise
            seen = level <= int(np.searchsorted(brief.masts, kind.mast_height_m))
            seen &= (squared <= kind.range_m**2) & (squared >= kind.inner_range_m**2)
            if tilt or kind.vertical_fov_deg < 180:
                off = np.abs(np.arctan2(rise, run) - np.float32(np.radians(tilt)))
                seen &= off <= np.float32(np.radians(kind.vertical_fov_deg / 2 + _EDGE_DEG))
            return pack(seen)

        words = np.empty((len(site), *self.frame.window[::-1]), np.uint32)
        distinct, which = np.unique(aims, axis=0, return_inverse=True)
        for k, (kind, azimuth, tilt) in enumerate(distinct.tolist()):
            rows = np.flatnonzero(which == k)
            words[rows] = all_round(int(kind) - 1, tilt)[site[rows]]
            if (fov := brief.config.sensor[int(kind) - 1].horizontal_fov_deg) < 360:
                words[rows] &= pack(self._windows(self.sector(azimuth, fov), shift[site[rows]]))
        return words

    def _sector(self, azimuth: float, fov: float) -> np.ndarray:
        off = np.abs((self.bearing - azimuth + 180) % 360 - 180)
        return (off <= fov / 2 + _EDGE_DEG) | (self.run == 0)

    def _windows(self, picture: np.ndarray, first: np.ndarray) -> np.ndarray:
        return sliding_window_view(picture, self.frame.window_cells)[first[:, 0], first[:, 1]]
