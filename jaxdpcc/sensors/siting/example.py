"""Small problems that between them take the kernel through its branches, for its self-check."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxdpcc.sensors.siting.config import SitingConfig
from jaxdpcc.sensors.siting.problem import Siting, survey
from jaxdpcc.sensors.siting.spec import FIELDS, SitingSpec
from jaxdpcc.terrain.ripples import ripples


def problems() -> Iterator[Siting]:
    """One type whose sensors link to each other, and then everything at once."""
    terrain, dome = ripples(), {"name": "dome", "range_m": 70, "price": 2}
    pattern = np.arange(terrain.heights.size).reshape(terrain.heights.shape) % 7
    config = SitingConfig.model_validate({"sensor": dome, "radio": {"range_m": 150}})
    plain = SitingSpec(
        terrain, terrain.valid, terrain.valid, config, 0.0 * pattern, np.empty((0, FIELDS))
    )
    yield Siting(survey(plain))

    camera = {"name": "camera", "range_m": 120, "horizontal_fov_deg": 100, "vertical_fov_deg": 60}
    keys = {"redundancy": 2, "spacing_m": 50, "sensors_per_site": 2, "most_sensors": 35}
    keys |= {"candidates": 60}
    config = SitingConfig.model_validate(
        {"sensor": [dome, camera], "radio": {"range_m": 200}, **keys}
    )
    existing = plain.on_towers(np.array([[4.5, 4.5, 1, 0, 0]]))
    rich = replace(plain, config=config, site_price=pattern / 4, existing=existing)
    yield Siting(survey(replace(rich, weights=1.0 + pattern, gateway=(9.5, 7.5))))
