"""A small terrain from a formula, for checks that must read no file."""

import numpy as np

from jaxdpcc.terrain.grid import Terrain


def ripples() -> Terrain:
    row, column = np.indices((15, 19))
    heights = 9 * np.sin(0.7 * row + 0.3 * column) + 7 * np.cos(0.8 * column - 0.2 * row)
    return Terrain(heights, (24.0, 33.0), 0, 0, 24, 33)
