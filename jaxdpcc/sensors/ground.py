"""A terrain with its masks."""

from dataclasses import dataclass

import numpy as np

from jaxdpcc.terrain.grid import Terrain


@dataclass(frozen=True)
class Ground:
    """`allowed` marks the cells where a sensor may stand, `targets` those to be covered."""

    terrain: Terrain
    allowed: np.ndarray
    targets: np.ndarray
