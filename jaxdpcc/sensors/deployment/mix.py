"""A sensor mix from `[sensors]`, with what it leaves out chosen to suit the area."""

import math

import numpy as np

from jaxdpcc.core.messages import rounded
from jaxdpcc.sensors.deployment import limits
from jaxdpcc.sensors.deployment.config import SensorsConfig
from jaxdpcc.sensors.deployment.spec import RADIO_PER_RANGE, Sensors
from jaxdpcc.terrain.grid import Terrain

# The paper's 25 sensors, with the authors' mix of 6 to 9.6 cells and 15 to 20 degrees.
PAPER_SENSORS = SensorsConfig(
    count=25, range_m=(540, 864), half_angle_deg=(15, 20), mast_height_m=10
)
DEFAULT_MAST_M = 10.0
_HALF_ANGLE_DEG = (30.0, 45.0)
# A lone sensor covers out to about this multiple of its range and of its half angle.
_COVERING = 1.3
_COMFORTABLE_PAIRS = 150_000_000
# Sensors placed at random should have about this many radio neighbours.
_NEIGHBOURS = 12


def completed(config: SensorsConfig, terrain: Terrain, targets: np.ndarray) -> SensorsConfig:
    """Choose so that the sectors add up to the area to cover: full coverage is then just out of
    reach, and the objectives conflict."""
    area = targets.sum() * math.prod(terrain.cell_m)
    half_angle = config.half_angle_deg or _HALF_ANGLE_DEG
    sector = _COVERING**2 * min(_COVERING * math.radians(sum(half_angle) / 2), math.pi)
    count, range_m, radio = config.count, config.range_m, config.radio_range_m
    if range_m is None:
        count = count or int(np.clip(math.sqrt(targets.sum()) // 15 * 5, 25, 100))
        count = config.count or min(count, max(int(targets.sum()) // 8, 2))
        affordable = limits.longest_range(targets.shape, terrain.cell_m, _COMFORTABLE_PAIRS)
        longest = max(
            min(1.2 * math.sqrt(area / count / sector), affordable), 1.5 * max(terrain.cell_m)
        )
        range_m = (rounded(longest / 1.5, up=False), rounded(longest, up=False))
        reach = math.sqrt(_NEIGHBOURS * area / count / math.pi)
        radio = radio or rounded(max(reach, RADIO_PER_RANGE * longest / 1.2), up=True)
    elif count is None:
        count = int(np.clip(area / sector / (sum(range_m) / 2) ** 2, 4, 200))
    mast = DEFAULT_MAST_M if config.mast_height_m is None else config.mast_height_m
    chosen = {
        "count": count,
        "range_m": range_m,
        "half_angle_deg": half_angle,
        "radio_range_m": radio,
    }
    return config.model_copy(update=chosen | {"mast_height_m": mast})


def draw_sensors(config: SensorsConfig) -> Sensors:
    """The mix of a completed section. It has a seed of its own, so all runs share one problem."""
    assert config.count
    assert config.range_m
    assert config.half_angle_deg
    limits.check_sensor_count(config.count)
    # RandomState is the one generator whose numbers NumPy promises never to change.
    low, high = zip(config.range_m, config.half_angle_deg, strict=True)
    range_m, half_angle = (
        np.random.RandomState(config.seed % 2**32).uniform(low, high, (config.count, 2)).T
    )
    radio = (
        np.full(config.count, config.radio_range_m)
        if config.radio_range_m
        else RADIO_PER_RANGE * range_m
    )
    masts = np.full(config.count, config.mast_height_m, float)
    return Sensors(
        tuple(map(str, range(config.count))), range_m, half_angle, masts, radio.astype(float)
    )
