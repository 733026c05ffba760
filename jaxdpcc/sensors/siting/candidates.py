"""The sites and aims that the search chooses among, and the limits of their tables."""

import math
from typing import NamedTuple

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import rounded
from jaxdpcc.sensors.siting.bitmaps import Frame
from jaxdpcc.sensors.siting.config import SensorType
from jaxdpcc.sensors.siting.spec import Sites, SitingSpec

MOST_CELLS = 4_200_000
MOST_WINDOW_CELLS = 1_100_000


class _Room(NamedTuple):
    table_bytes: float
    sensors: float  # sites times aims
    sight_steps: float
    masts: float  # with radio
    radio_steps: float


# What is chosen unasked takes about ten seconds on two cores.
_COMFORTABLE = _Room(400e6, 500_000, 1.3e10, 20_000, 1e9)
_MOST = _Room(1.2e9, 4_000_000, math.inf, 40_000, math.inf)


def azimuths(kind: SensorType) -> np.ndarray:
    """A third of the field of view apart, if 24 allow that, and leaving no gap if 72 do."""
    fov = kind.horizontal_fov_deg
    wanted = max(min(3 * 360 / fov, 24), 360 / fov)
    number = 1 if fov == 360 else next((n for n in (8, 12, 18, 24, 36) if n >= wanted), 72)
    return np.arange(number) * (360 / number)


def tilts(kind: SensorType) -> np.ndarray:
    """Evenly spaced, and mostly downwards."""
    fov = kind.vertical_fov_deg
    return np.array([0] if fov == 180 else [-1, 0] if fov >= 90 else [-2, -1, 0, 1]) * (fov / 4)


def aims_of(spec: SitingSpec) -> np.ndarray:
    """Rows of type, azimuth and tilt."""
    kinds = enumerate(spec.config.sensor, 1)
    return np.array([(n, a, t) for n, kind in kinds for a in azimuths(kind) for t in tilts(kind)])


def _sites_that_fit(spec: SitingSpec, room: _Room) -> int:
    terrain, frame = spec.terrain, Frame.of(spec.terrain, spec.range_m)
    aims, masts = len(aims_of(spec)), len(spec.masts)
    rays = math.pi * (frame.reach[0] + 1) * (frame.reach[1] + 1)
    fitting = [
        room.table_bytes / (4 * frame.words * aims),
        room.sensors / aims,
        room.sight_steps / (rays * 0.6 * (max(frame.reach) + 1)),
    ]
    if radio := spec.config.radio:
        reach = min(radio.range_m / min(terrain.cell_m), max(terrain.heights.shape)) + 1
        in_range = min(math.pi * reach**2 / spec.allowed.sum(), 1)
        traceable = math.sqrt(room.radio_steps / (0.3 * reach * in_range))
        fitting += [room.masts / masts, traceable / masts]
    return max(int(min(fitting)), 1)


def check_limits(spec: SitingSpec) -> None:
    """Before anything large is built."""
    rows, columns = Frame.of(spec.terrain, spec.range_m).window_cells
    if rows * columns > MOST_WINDOW_CELLS:
        coarser = 1.05 * math.sqrt(rows * columns / MOST_WINDOW_CELLS) * max(spec.terrain.cell_m)
        raise InputError(
            f"A range of {spec.range_m:g} m spans {rows:,} x {columns:,} cells; the limit is "
            f"{MOST_WINDOW_CELLS:,} cells. Set terrain.resolution_m = "
            f"{rounded(coarser, up=True):g} or more."
        )
    asked = min(spec.config.candidates or 0, int(spec.allowed.sum()))
    sites, most = len(spec.sites.price) if spec.sites else asked, _sites_that_fit(spec, _MOST)
    if sites > most:
        raise InputError(
            f"There are {sites:,} candidate sites; with these sensors the limit is {most:,}. Give "
            "fewer, or set a coarser terrain.resolution_m."
        )


def sites_of(spec: SitingSpec) -> Sites:
    """The user's, or else the most prominent cell of each block, and its cheapest."""
    if spec.sites:
        return spec.sites
    terrain, cells = spec.terrain, np.flatnonzero(spec.allowed)
    wanted = spec.config.candidates or _sites_that_fit(spec, _COMFORTABLE)
    row, column = np.divmod(cells, spec.allowed.shape[1])
    price = spec.site_price.ravel()[cells]
    side = math.sqrt(len(cells) / wanted * (2 if np.ptp(price) and wanted > 1 else 1))
    if len(cells) > wanted:
        from scipy.ndimage import uniform_filter

        # A mask of thin strips meets more blocks than its area would fill.
        while len(np.unique(block := row // side * 1e7 + column // side)) > wanted:
            side *= 1.1
        around, valid = 2 * round(side) + 1, terrain.valid
        total, share = (
            uniform_filter(a, around) for a in (np.nan_to_num(terrain.heights), valid * 1.0)
        )
        lowness = total.ravel()[cells] / share.ravel()[cells] - terrain.heights.ravel()[cells]
        # On level ground, rounding must not decide.
        keys = lowness.round(6), np.hypot(row % side - side / 2, column % side - side / 2)
        orders = (np.lexsort((*keys[::-1], *more, block)) for more in ((), (price,)))
        kept = np.unique([order[np.unique(block[order], return_index=True)[1]] for order in orders])
        row, column, price = row[kept], column[kept], price[kept]
    return Sites.plain(np.column_stack([column, row]) + 0.5, price)
