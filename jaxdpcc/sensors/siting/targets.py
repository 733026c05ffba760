"""What the bits of a footprint stand for: all cells, a list of places, or a sample of either."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxdpcc.sensors.siting.bitmaps import Frame, pack, weight_planes
from jaxdpcc.sensors.siting.spec import SitingSpec


class TargetList(NamedTuple):
    """Things to be covered, each in a cell of the terrain."""

    cell: np.ndarray
    height: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Targets:
    """The arrays are grids of the frame's bits. Without `cell`, that is the terrain's own grid."""

    frame: Frame
    weights: np.ndarray  # truth values, if all count alike
    cell: np.ndarray | None = None  # -1 where a bit stands for nothing
    height: np.ndarray | None = None
    is_whole: bool = True  # whether they are `all_targets`

    @property
    def is_weighted(self) -> bool:
        return self.weights.dtype != bool

    @cached_property
    def planes(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights' binary digits as sets, and what each is worth."""
        if self.is_weighted:
            return weight_planes(self.frame, self.weights)
        return self.packed(self.weights)[None], np.ones(1)

    def packed(self, marks: np.ndarray) -> np.ndarray:
        return pack(self.frame.padded(marks))

    def values_of(self, grid: np.ndarray) -> np.ndarray:
        """Return for each bit the value of its cell in a grid of the terrain."""
        return grid if self.cell is None else grid.ravel()[self.cell]

    def places(self, spec: SitingSpec, among: Any = True) -> TargetList:
        """Return those that are marked, in the order of their bits."""
        at = np.flatnonzero((self.weights > 0) & among)
        if self.cell is None or self.height is None:
            height = np.broadcast_to(spec.target_height_m, at.shape)
            return TargetList(at, height, self.weights.ravel()[at])
        return TargetList(*(grid.ravel()[at] for grid in (self.cell, self.height, self.weights)))


def all_targets(spec: SitingSpec) -> Targets:
    """Return each of the user's points, or else each cell that is to be covered."""
    if points := spec.points:
        cell = spec.cells(points.position)
        return _listed(TargetList(cell, points.height, spec.point_weights), is_whole=True)
    weights = spec.targets if spec.weights is None else np.where(spec.targets, spec.weights, 0)
    return Targets(Frame.of(spec.terrain, spec.range_m), weights)


def searched_targets(spec: SitingSpec) -> Targets:
    """Return all targets, or as many as stand for them in a search."""
    whole = all_targets(spec)
    if spec.stride == (1, 1) and not spec.points:
        return whole
    places = whole.places(spec)
    return whole if spec.points and _are_few(spec, places) else sample_of(spec, places)


def sample_of(spec: SitingSpec, places: TargetList) -> Targets:
    """Return all places if they are few. Otherwise one is drawn by its weight from each block of
    cells, and gets the weight of them all. So a share of the sample estimates the true one."""
    if _are_few(spec, places):
        return _listed(places, is_whole=False)
    (down, across), (rows, columns) = spec.stride, spec.targets.shape
    shape = -(-rows // down), -(-columns // across)
    block = places.cell // columns // down * shape[1] + places.cell % columns // across
    # This generator's numbers never change, so a stored run always finds its own sample again.
    random, least = np.random.RandomState(0), np.full(shape[0] * shape[1], np.inf)
    race = random.exponential(size=len(block)) / places.weight
    np.minimum.at(least, block, race)
    drawn, chosen = np.flatnonzero(race == least[block]), np.full(len(least), -1)
    chosen[block[drawn]] = drawn
    weights: Any = np.bincount(block, places.weight, len(least))
    if places.weight.dtype == bool and 2 * len(block) > len(drawn) * down * across:
        # Equal weights are counted several times faster, so a part of a block is taken by chance.
        weights = random.uniform(0, down * across, len(least)) < weights
    cell = np.where(weights > 0, places.cell[chosen], -1).astype(np.int32)
    grids: Any = (grid.reshape(shape) for grid in (weights, cell, places.height[chosen]))
    return Targets(Frame.of(spec.terrain, spec.range_m, spec.stride), *grids, is_whole=False)  # type: ignore[misc]


def _are_few(spec: SitingSpec, places: TargetList) -> bool:
    """Tell whether a footprint with a bit for each is no larger than a few windows."""
    return len(places.cell) <= 32 * max(
        2 * Frame.of(spec.terrain, spec.range_m, spec.stride).words, 32
    )


def _listed(places: TargetList, is_whole: bool) -> Targets:
    frame = Frame.of_list(len(places.cell))

    def grid(values: np.ndarray, fill: int) -> np.ndarray:
        spare = 32 * frame.words - len(values)
        return np.pad(values, (0, spare), constant_values=fill).reshape(frame.window_cells)

    weight = places.weight if np.ptp(1.0 * places.weight) else places.weight > 0
    return Targets(frame, grid(weight, 0), grid(places.cell, -1), grid(places.height, 0), is_whole)
