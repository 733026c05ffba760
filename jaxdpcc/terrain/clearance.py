"""Radio links between masts: how far they stay above the ground, and what they lose."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxdpcc.terrain import propagation
from jaxdpcc.terrain.lines import LineTracer, Masts, sifted

_ALOFT = 1e6  # metres: above what the curvature hides


class LinkTracer(LineTracer):
    """Its methods take the links from each of `a` to its `b`, whose direction does not matter."""

    def clearance(self, a: Masts, b: Masts, wavelength_m: float = 0, every: int = 1) -> np.ndarray:
        """Return each line's least height above the ground and its clutter. With a wavelength, it
        is that of 60% of its first Fresnel zone."""
        curvature = self.terrain.radio_curvature
        (above,) = self.measure("zone", *_in_order(a, b), curvature, wavelength_m, every)
        return np.minimum(-above, np.minimum(a.height, b.height)).astype(np.float32)

    def loss_db(self, a: Masts, b: Masts, frequency_mhz: float, every: int = 1) -> np.ndarray:
        """Return the loss in free space, by diffraction, and in the clutter at each end. The path
        of an antenna in clutter starts from the clutter's top."""
        terrain, loss, ends = self.terrain, np.zeros(len(a.cell)), []
        for masts in _in_order(a, b):
            if terrain.clutter is not None:
                depth = np.maximum(terrain.clutter.ravel()[masts.cell] - masts.height, 0)
                loss += propagation.clutter_db(depth, frequency_mhz)
                masts = Masts(masts.cell, masts.height + depth)
            ends.append(masts)
        east, south, up = (ends[0].eyes(terrain) - ends[1].eyes(terrain)).T
        run = np.maximum(np.hypot(east, south), min(terrain.cell_m) / 2)
        edges = self.measure("edges", ends[0], ends[1], terrain.radio_curvature, 0, every)
        loss += propagation.free_space_db(np.hypot(run, up), frequency_mhz)
        loss += propagation.bullington_db(edges, run, frequency_mhz)
        return np.where(edges[2] > _ALOFT / 10, np.inf, loss)  # behind unknown ground

    def connects(
        self, a: Masts, b: Masts, frequency_mhz: float | None, budget_db: float | None
    ) -> np.ndarray:
        """Tell which links are within their budget or, without one, are clear."""
        wavelength = propagation.wavelength_m(frequency_mhz) if frequency_mhz else 0

        def excess(rows: np.ndarray, every: int) -> np.ndarray:
            ends = a.pick(rows), b.pick(rows)
            if frequency_mhz and budget_db:
                return self.loss_db(*ends, frequency_mhz, every) - budget_db
            return -self.clearance(*ends, wavelength, every) - self.slack

        return sifted(excess, len(a.cell)) <= 0

    def crosses_holes(self, a: Masts, b: Masts) -> np.ndarray:
        """Whether each line passes over a cell without data."""
        if not self._has_holes:
            return np.zeros(len(a.cell), bool)
        a, b = (Masts(ends.cell, np.full(len(ends.cell), _ALOFT)) for ends in (a, b))
        return self._over_walls.clearance(a, b) < 0

    @cached_property
    def _has_holes(self) -> bool:
        return bool(np.isnan(self.terrain.as_given.surface).any())

    @cached_property
    def _over_walls(self) -> "LinkTracer":
        """On a plain with a wall in each cell without data, only those block a line aloft."""
        given = self.terrain.as_given
        walls = replace(
            given, heights=np.where(np.isnan(given.surface), _ALOFT**2, 0), clutter=None
        )
        return LinkTracer(replace(self.terrain, source=walls) if self.terrain.source else walls)

    def profile(self, ends: Masts) -> np.ndarray:
        """The ground and its clutter at each step from one mast to the other, raised by the
        curvature so that the line between them is straight. It is NaN where there is no data."""
        heights, clutter = self.terrain.surface, self.terrain.clutter
        a, b = np.column_stack(np.divmod(ends.cell, heights.shape[1]))
        steps = max(np.abs(b - a).max(), 1)
        along = np.arange(steps + 1) / steps
        at = (a + along[:, None] * (b - a)).round(9)
        cells = [tuple(f(at).astype(int).T) for f in (np.floor, np.ceil)]
        is_between = along % 1 > 0  # the masts stand on the ground
        low, high = (
            heights[k] + (0 if clutter is None else clutter[k] * is_between) for k in cells
        )
        squared = (((b - a) * self.terrain.cell_m[::-1]) ** 2).sum()
        bulge = self.terrain.radio_curvature * squared * along * (1 - along)
        # One coordinate is whole. The other's fraction runs from `low` to `high`.
        return np.asarray(low + (at % 1).sum(axis=1) * (high - low) + bulge)


def _in_order(a: Masts, b: Masts) -> tuple[Masts, Masts]:
    """A line is traced from its lower cell, so that both directions round alike."""
    turned = a.cell > b.cell
    first, second = (
        Masts(np.where(turned, y.cell, x.cell), np.where(turned, y.height, x.height))
        for x, y in ((a, b), (b, a))
    )
    return first, second
