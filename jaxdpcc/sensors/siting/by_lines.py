"""Footprints from a line to each target, where a long range, a sample or radio calls for that."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxdpcc.core import backend
from jaxdpcc.sensors.siting import fields_of_view
from jaxdpcc.sensors.siting.bitmaps import pack
from jaxdpcc.sensors.siting.config import SensorType
from jaxdpcc.sensors.siting.fields_of_view import by_value
from jaxdpcc.sensors.siting.spec import AZIMUTH, MAST, TILT, TYPE, SitingSpec
from jaxdpcc.sensors.siting.targets import Targets
from jaxdpcc.terrain.horizon import Horizons
from jaxdpcc.terrain.lines import Masts

# From so many cells in a window on, bounds on the horizon are quicker than all lines.
_WIDE_WINDOW = 20_000


class _Pairs(NamedTuple):
    """Eyes, and the targets that they reach."""

    eye: np.ndarray
    bit: np.ndarray  # in the eye's window
    target: Masts


class LineEyes:
    """It has the `bands` and the `see` of `ShiftEyes`."""

    def __init__(self, spec: SitingSpec, targets: Targets, sensors: np.ndarray) -> None:
        self.spec, self.targets, self.tracer = spec, targets, spec.tracer
        self.size = 32 * targets.frame.words
        cells, step = np.unique(spec.cells(sensors)), backend.CPU.traced_pairs // 2 // self.size + 1
        self.bands = np.split(cells, range(step, len(cells), step))
        self.horizons = None
        if targets.cell is None and self.size >= _WIDE_WINDOW:
            self.horizons = Horizons(self.tracer, spec.targets, spec.target_height_m, spec.range_m)

    def see(self, band: np.ndarray, site: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        """Return the words of the sensors at `band[site]`."""
        kinds, frame = self.spec.config.sensor, self.targets.frame
        words = np.empty((len(site), *frame.window[::-1]), np.uint32)
        signals = np.array([[k.frequency_mhz or 0, k.link_budget_db or 0] for k in kinds])
        for _, rows in by_value(signals[sensors[:, TYPE].astype(int) - 1]):
            places, eye = np.unique(
                band[site[rows]] + 1j * sensors[rows, MAST], return_inverse=True
            )
            eyes, own = Masts(places.real.astype(int), places.imag), sensors[rows]
            reach = self.spec.of_types("range_m", own).max()
            pairs = self._reached(eyes, kinds[int(own[0, TYPE]) - 1], reach)
            words[rows] = self._in_view(eyes, pairs, eye, own)
        return words

    def _reached(self, eyes: Masts, kind: SensorType, range_m: float) -> _Pairs:
        spec, frame, columns = self.spec, self.targets.frame, self.spec.targets.shape[1]
        corner = frame.corners(np.column_stack(np.divmod(eyes.cell, columns)))
        if self.horizons and not kind.link_budget_db:
            seen = [self.horizons.seen_from(*eye) for eye in zip(*eyes, strict=True)]
            eye, cell = np.repeat(np.arange(len(seen)), list(map(len, seen))), np.concatenate(seen)
            row, column = np.divmod(cell, columns)
            bit = (row - corner[eye, 0]) * frame.window_cells[1] + column - corner[eye, 1]
            return _Pairs(eye, bit, Masts(cell, np.broadcast_to(spec.target_height_m, cell.shape)))
        cell, row, column, height = (
            w[tuple(corner.T)].reshape(len(corner), -1) for w in self._windows
        )
        (width, length), own = spec.terrain.cell_m, np.divmod(eyes.cell, columns)
        south, east = (
            a - b[:, None].astype(np.float32) for a, b in zip((row, column), own, strict=True)
        )
        is_near = (south * length) ** 2 + (east * width) ** 2 <= 1.001 * range_m**2
        eye, bit = np.nonzero(is_near & (cell >= 0))
        a, b = eyes.pick(eye), Masts(cell[eye, bit], height[eye, bit])
        if kind.link_budget_db:
            reached = self.tracer.connects(a, b, kind.frequency_mhz, kind.link_budget_db)
        else:
            reached = self.tracer.lacking(a, b, spec.terrain.curvature) <= 0
        return _Pairs(eye[reached], bit[reached], b.pick(reached))

    @cached_property
    def _windows(self) -> list[np.ndarray]:
        """Each window of the targets' cells, rows, columns and heights."""
        (frame, cell, height), spec = (
            (self.targets.frame, self.targets.cell, self.targets.height),
            self.spec,
        )
        if cell is None or height is None:
            every = np.arange(spec.targets.size, dtype=np.int32).reshape(spec.targets.shape)
            cell, height = (
                np.where(spec.targets, every, -1),
                np.full(every.shape, spec.target_height_m),
            )
        row, column = (axis.astype(np.float32) for axis in np.divmod(cell, spec.targets.shape[1]))
        grids = cell, row, column, height
        return [sliding_window_view(frame.padded(g, -1), frame.window_cells) for g in grids]

    def _in_view(
        self, eyes: Masts, pairs: _Pairs, eye: np.ndarray, sensors: np.ndarray
    ) -> np.ndarray:
        terrain, frame = self.spec.terrain, self.targets.frame
        east, south, up = (pairs.target.eyes(terrain) - eyes.eyes(terrain)[pairs.eye]).T
        run = np.sqrt(east * east + south * south).astype(np.float32)
        rise = up.astype(np.float32) - np.float32(terrain.curvature) * run * run
        turns = (self.spec.of_types("horizontal_fov_deg", sensors) < 360).any()
        bearing = np.degrees(np.arctan2(east, -south)) if turns else east
        words = np.empty((len(sensors), *frame.window[::-1]), np.uint32)
        for (number, tilt), alike in by_value(sensors[:, [TYPE, TILT]]):
            kind = self.spec.config.sensor[int(number) - 1]
            all_round = np.flatnonzero(fields_of_view.in_profile(kind, tilt, rise, run))
            for (azimuth,), rows in by_value(sensors[alike][:, [AZIMUTH]]):
                seen, fov = all_round, kind.horizontal_fov_deg
                if fov < 360:
                    seen = seen[
                        fields_of_view.in_sector(bearing[seen], azimuth, fov) | (run[seen] == 0)
                    ]
                bits = np.zeros((len(eyes.cell), self.size), bool)
                bits[pairs.eye[seen], pairs.bit[seen]] = True
                words[alike[rows]] = pack(bits[eye[alike[rows]]].reshape(-1, *frame.window_cells))
        return words
