"""Taking only some of a grid's cells, whose heights stay as they are."""

import math
from dataclasses import replace

from jaxdpcc.terrain.grid import Terrain


def stride_for(terrain: Terrain, resolution_m: float | None) -> tuple[int, int]:
    """Return how many rows and columns it takes to span about this length, or more."""
    down, across = (
        min(max(math.ceil((resolution_m or 0) / size - 0.05), 1), cells)
        for size, cells in zip(terrain.cell_m[::-1], terrain.heights.shape, strict=True)
    )
    return down, across


def thinned(terrain: Terrain, resolution_m: float | None) -> Terrain:
    """Return the grid of the middle cell of each block. Its lines are traced on the given one."""
    down, across = stride = stride_for(terrain, resolution_m)
    if stride == (1, 1):
        return terrain
    # A block of an even size has no middle cell, so the new grid moves by half an old one.
    west, north = terrain.to_map(0.5 - across % 2 / 2, 0.5 - down % 2 / 2)
    coarse = replace(
        terrain,
        cell_m=(terrain.cell_m[0] * across, terrain.cell_m[1] * down),
        west=float(west),
        north=float(north),
        step_x=terrain.step_x * across,
        step_y=terrain.step_y * down,
        clutter=None,
        source=terrain,
        stride=stride,
    )
    return replace(coarse, heights=coarse.sampled(terrain.heights).copy())


def resolution_of(terrain: Terrain, stride: tuple[int, int]) -> float:
    """Return a length for which `stride_for` gives a stride that it has given before."""
    sizes = zip(terrain.cell_m[::-1], stride, terrain.heights.shape, strict=True)
    lengths = [(size * n, n < cells) for size, n, cells in sizes]
    return min((length for length, is_free in lengths if is_free), default=max(lengths)[0])
