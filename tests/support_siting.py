"""Small siting problems that tests make for themselves."""

from dataclasses import replace

import numpy as np
from support import hills

from jaxdpcc.sensors.siting.config import SitingConfig
from jaxdpcc.sensors.siting.spec import FIELDS, Sites, SitingSpec, Zone
from jaxdpcc.terrain.grid import Terrain

TYPES = [
    {"name": "dome", "range_m": 130, "mast_height_m": 4, "price": 2.3},
    {"name": "camera", "range_m": 210, "inner_range_m": 40, "mast_height_m": 9, "price": 1.1}
    | {"horizontal_fov_deg": 100, "vertical_fov_deg": 30},
]
RADIO = {"range_m": 330, "frequency_mhz": 868, "gateway_height_m": 15}


def spec_on(terrain, keys, **more):
    plain = {"site_price": np.zeros(terrain.heights.shape), "existing": np.empty((0, FIELDS))}
    spec = SitingSpec(terrain, terrain.valid, terrain.valid, SitingConfig(**keys), **plain | more)
    return replace(spec, existing=spec.on_towers(spec.existing))


def rich():
    """Everything at once, on oblong cells with holes."""
    rng, heights = np.random.default_rng(1), hills((21, 37), 3)
    heights[rng.random(heights.shape) < 0.03] = np.nan
    heights[[4, 15, 10], [6, 30, 18]] = 930
    keys = {"sensor": TYPES, "radio": RADIO, "redundancy": 2, "spacing_m": 48, "cover": 0.5}
    return spec_on(
        Terrain(heights, (24.0, 33.0), 0, 0, 24, 33),
        keys | {"candidates": 150, "most_sensors": 33},
        site_price=rng.choice([0, 0.25, 0.7], heights.shape),
        existing=np.array([[6.3, 4.8, 2, 101.7, -3.3], [30.5, 15.5, 1, 0, 0]]),
        weights=rng.lognormal(0, 2, heights.shape),
        gateway=(18.5, 10.5),
        target_height_m=1.5,
        zones=(Zone("west", np.arange(0, 370, 3), 3), Zone("south", np.arange(300, 777), 1)),
    )


SMALL = Terrain(hills((20, 20), 5), (30.0, 30.0), 0, 0, 30, 30)


def towers(number=40, seed=2, **keys):
    """Priced sites, most with a tower, and two existing cameras that share one of them."""
    rng = np.random.default_rng(seed)
    row, column = np.divmod(np.sort(rng.choice(400, number, replace=False)), 20)
    position, price = np.column_stack([column, row]) + 0.5, rng.choice([1.0, 3, 4], number)
    mast = np.where(rng.random(number) < 0.7, rng.integers(2, 40, number), np.nan)
    site_price = np.zeros((20, 20))
    site_price[row, column] = price
    return spec_on(
        SMALL,
        {"sensor": TYPES, "sensors_per_site": 3, "cover": 0.6} | keys,
        sites=Sites(position, price, mast, np.zeros(number, int)),
        site_price=site_price,
        existing=np.array([[*position[number // 2], 2, turn, -5, 25, 0] for turn in (10, 170)]),
    )


SITING_SPECS = {
    "towers": towers(radio={"range_m": 300}, spacing_m=70, redundancy=2),
    "rich": rich(),
    "no gateway": spec_on(SMALL, {"sensor": TYPES[:1], "radio": {"range_m": 200}, "cover": 0.6}),
    "plain": spec_on(SMALL, {"sensor": TYPES[:1], "cover": 0.9, "candidates": 50}),
}
