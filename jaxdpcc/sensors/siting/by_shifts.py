"""Footprints on all cells within a short range, where all sites share one pattern of lines."""

import functools
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxdpcc.sensors.siting.bitmaps import Frame, pack
from jaxdpcc.sensors.siting.config import SensorType
from jaxdpcc.sensors.siting.fields_of_view import by_value, in_profile, in_sector
from jaxdpcc.sensors.siting.spec import AZIMUTH, MAST, TILT, TYPE, SitingSpec
from jaxdpcc.terrain.visibility import Sight, Tracer, window_offsets

# So many cells stay in the processor's cache from one operation to the next.
_CELLS_AT_ONCE = 1 << 16


class ShiftEyes:
    """What a sensor sees is worked out on the square around it. That lies in the middle of a canvas
    twice a window's size, of which the sensor's window is a part."""

    def __init__(self, spec: SitingSpec, frame: Frame, sensors: np.ndarray) -> None:
        terrain, self.spec, self.frame = spec.terrain, spec, frame
        self.masts = np.unique(sensors[:, MAST])
        # A range of less than a cell still gives the tracer something to do.
        reach = max(spec.range_m, *terrain.cell_m)
        offsets, _ = window_offsets(terrain.heights.shape, terrain.cell_m, reach)
        observers = np.zeros(terrain.heights.shape, bool)
        observers.flat[spec.cells(sensors)] = True
        sight = Sight(terrain, observers, spec.targets, spec.target_height_m, terrain.curvature)
        self.tracer = Tracer(sight, offsets, self.masts)
        self.bands = self.tracer.bands

        self.middle = np.subtract(frame.window_cells, 1)
        half, (rows, columns) = np.minimum(self.tracer.reach, self.middle), self.middle
        self.square: Any = ..., *map(slice, self.middle - half, self.middle + half + 1)
        down, right = np.mgrid[-rows : rows + 1, -columns : columns + 1]
        east, north = right * terrain.cell_m[0], -down * terrain.cell_m[1]
        self.bearing = np.degrees(np.arctan2(east, north))
        self.run = np.hypot(east, north).astype(np.float32)[self.square].copy()
        self.drop = np.float32(terrain.curvature) * self.run * self.run
        # Past the traced offsets come the sensor's own cell, and then all that are out of reach.
        self.offset = np.where(self.run > 0, len(offsets) + 1, len(offsets))
        within = (np.abs(offsets) <= half).all(axis=1)
        self.offset[tuple((offsets[within] + half).T)] = np.flatnonzero(within)

        ground = terrain.heights - np.nanmin(terrain.heights)
        tops = np.where(spec.targets, ground + spec.target_height_m, np.nan).astype(np.float32)
        tops = np.pad(tops, np.column_stack([half, half]), constant_values=np.nan)
        self.ground = ground.astype(np.float32)
        self.tops = sliding_window_view(tops, self.run.shape)
        self.sector = functools.lru_cache(256)(self._sector)

    def see(self, band: np.ndarray, site: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        """For sensors at `band[site]`."""
        cell = np.column_stack(np.unravel_index(band, self.ground.shape))
        corner = self.middle - (cell - self.frame.corners(cell))  # of each window on its canvas
        levels = np.pad(self.tracer.levels(band), ((0, 0), (0, 2)))
        levels[:, -1] = len(self.masts)

        words = np.empty((len(site), *self.frame.window[::-1]), np.uint32)
        for (number, tilt), rows in by_value(sensors[:, [TYPE, TILT]]):
            # Sensors that differ only in their azimuths see the same all round.
            eyes, eye = np.unique(site[rows] + 1j * sensors[rows, MAST], return_inverse=True)
            kind, at = self.spec.config.sensor[int(number) - 1], eyes.real.astype(int)
            words[rows] = self._all_round(kind, tilt, eyes.imag, cell[at], corner[at], levels[at])[
                eye
            ]

        corners, which = np.unique(corner[:, 0] + 1j * corner[:, 1], return_inverse=True)
        fovs = self.spec.of_types("horizontal_fov_deg", sensors)
        for (azimuth, fov), rows in by_value(np.column_stack([sensors[:, AZIMUTH], fovs])):
            if fov < 360:
                used, own = np.unique(which[site[rows]], return_inverse=True)
                first = corners[used].real.astype(int), corners[used].imag.astype(int)
                words[rows] &= pack(self.sector(azimuth, fov)[first])[own]
        return words

    def _all_round(
        self,
        kind: SensorType,
        tilt: float,
        mast: np.ndarray,
        cell: np.ndarray,
        corner: np.ndarray,
        levels: np.ndarray,
    ) -> np.ndarray:
        """The windows of words that these eyes see, whatever their azimuths are."""
        size = min(_CELLS_AT_ONCE // self.run.size + 1, len(mast))
        canvas = np.zeros((size, *self.bearing.shape), bool)
        windows, parts = sliding_window_view(canvas, self.frame.window_cells, (1, 2)), []
        level = np.searchsorted(self.masts, mast).astype(levels.dtype)[:, None, None]
        for part in (slice(at, at + size) for at in range(0, len(mast), size)):
            rise = self.tops[tuple(cell[part].T)]
            rise -= self.drop
            rise -= self.ground[tuple(cell[part].T)][:, None, None]
            rise -= mast[part, None, None].astype(np.float32)
            seen = levels[part].take(self.offset, axis=1, mode="wrap") <= level[part]
            seen &= in_profile(kind, tilt, rise, self.run)
            canvas[: len(seen)][self.square] = seen
            parts.append(windows[np.arange(len(seen)), corner[part, 0], corner[part, 1]])
        return pack(np.concatenate(parts))

    def _sector(self, azimuth: float, fov: float) -> np.ndarray:
        """Each window of a canvas that shows a horizontal field of view."""
        within = in_sector(self.bearing, azimuth, fov)
        within[tuple(self.middle)] = True
        return sliding_window_view(within, self.frame.window_cells)
