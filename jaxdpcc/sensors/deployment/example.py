"""Small problems that between them take the kernel through its branches, for its self-check."""

from collections.abc import Iterator

import numpy as np

from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.sensors.deployment.spec import DeploymentSpec, Sensors
from jaxdpcc.terrain.ripples import ripples


def problems() -> Iterator[Deployment]:
    """With equal masts the lines of sight are tabulated, and with others computed."""
    terrain, ranges = ripples(), np.linspace(50, 110, 35)
    sparse = np.arange(terrain.heights.size).reshape(terrain.heights.shape) % 7 > 0
    for masts in (np.full(35, 3.0), np.resize([0.0, 4, 12], 35)):
        sensors = Sensors(("",) * 35, ranges, np.linspace(15, 180, 35), masts, 1.5 * ranges)
        yield Deployment(
            DeploymentSpec(terrain, sparse, sparse[::-1].copy(), sensors, target_height_m=2)
        )
