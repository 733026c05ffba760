"""What about a minute buys on a terrain, or less: without annealing, and with it."""

import numpy as np

from jaxdpcc.sensors.deployment import limits
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.sensors.siting.catalogue import Catalogue
from jaxdpcc.sensors.siting.config import MOST_SENSORS


def for_deployment(spec: DeploymentSpec) -> tuple[float, float]:
    """Give fewer as evaluations get dearer. A whole layout touches the cells of all sectors, and a
    walker's candidate those of one."""
    terrain, sensors = spec.terrain, spec.sensors
    reach = limits.footprint(terrain.heights.shape, terrain.cell_m, float(sensors.range_m.max()))
    sectors = reach * np.minimum(sensors.half_angle_deg / 100, 1)
    layout, candidate = (
        sectors.sum() + terrain.heights.size / 4,
        sectors.max() + 8 * len(sensors) + 400,
    )
    return float(np.clip(12e9 / layout, 2e5, 2e6)), float(np.clip(3e10 / candidate, 2e6, 4e7))


def for_siting(catalogue: Catalogue, placed: int) -> tuple[float, float]:
    """A candidate costs its footprint's words, for each digit of the weights, and its pairs.
    Greedy siting has `placed` so many sensors."""
    spec, frame = catalogue.spec, catalogue.frame
    sensors = min(spec.rough_count, MOST_SENSORS)
    digits = len(catalogue.worth) if catalogue.targets.is_weighted else 0
    work = 700 + frame.words * (1 + digits / 2) + sensors * (8 if spec.config.radio else 1)
    without = np.clip(2e10 / (sensors * frame.words), 2e5, 2e6) + 1e6
    # Few sensors have few ways to stand.
    sensors = max(sensors, placed / 2) if catalogue.targets.cell is not None else sensors
    return float(without), float(np.clip(min(5e10 / work, 5e5 * sensors), 2e6, 5e7))
