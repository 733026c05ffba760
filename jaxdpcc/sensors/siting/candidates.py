"""The sites and aims that the search chooses among, and the limits of their tables."""

import math
from typing import NamedTuple

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import rounded
from jaxdpcc.sensors.siting.bitmaps import Frame
from jaxdpcc.sensors.siting.config import SensorType
from jaxdpcc.sensors.siting.names import is_code, place_names, site_names
from jaxdpcc.sensors.siting.spec import Sites, SitingSpec
from jaxdpcc.sensors.siting.targets import Targets, all_targets
from jaxdpcc.terrain.thinning import stride_for

# The search has at most so many targets, and so many in the square round a site.
MOST_CELLS = 4_200_000
MOST_WINDOW_CELLS = 1_100_000
# A job is thinned unasked if fewer sites than this could be traced. It then gets so many targets
# across a range, unless that leaves fewer in all than the last.
_FEWEST_SITES, _ACROSS_RANGE, _FEWEST_TARGETS = 1500, 80, 20_000
# A line of its own costs as much to set up as so many steps.
_LINE_STEPS = 250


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


def stride_of(spec: SitingSpec, resolution_m: float | None) -> tuple[int, int]:
    """Return by how much the targets are thinned: as the user says, or as the job needs."""
    terrain, cell_m = spec.terrain, math.sqrt(math.prod(spec.terrain.cell_m))
    whole, cells = Frame.of(terrain, spec.range_m), terrain.heights.size
    is_slow = _COMFORTABLE.sight_steps / _steps(spec, all_targets(spec)) < _FEWEST_SITES
    is_large = cells > MOST_CELLS or math.prod(whole.window_cells) > MOST_WINDOW_CELLS
    if resolution_m or not (is_slow or is_large):
        return stride_for(terrain, resolution_m)
    span = math.sqrt(math.prod(whole.reach))
    wanted = min(span / _ACROSS_RANGE, math.sqrt(spec.targets.sum() / _FEWEST_TARGETS))
    least = max(1.1 * math.sqrt(cells / MOST_CELLS), span / 150)
    return stride_for(terrain, max(wanted, least) * cell_m)


def _steps(spec: SitingSpec, targets: Targets) -> float:
    """Return about how many steps along lines one site takes."""
    reach = Frame.of(spec.terrain, spec.range_m).reach
    rays, length = math.pi * (reach[0] + 1) * (reach[1] + 1), 0.6 * (max(reach) + 1)
    if targets.cell is None and not spec.senses_by_radio:
        return rays * length
    lines = np.count_nonzero(targets.weights) * min(rays / spec.targets.size, 1)
    steps = length * (3 if spec.senses_by_radio else 1) + _LINE_STEPS
    return lines * steps * len(spec.masts) + 10 * math.prod(targets.frame.window_cells)


def _sites_that_fit(spec: SitingSpec, targets: Targets, room: _Room) -> int:
    terrain, aims, masts = spec.terrain, len(aims_of(spec)), len(spec.masts)
    fitting = [
        room.table_bytes / (4 * targets.frame.words * aims),
        room.sensors / aims,
        room.sight_steps / _steps(spec, targets),
    ]
    if radio := spec.config.radio:
        reach = min(radio.range_m / min(terrain.cell_m), max(terrain.heights.shape)) + 1
        in_range = min(math.pi * reach**2 / spec.allowed.sum(), 1)
        traceable = math.sqrt(room.radio_steps / (0.3 * reach * in_range))
        fitting += [room.masts / masts, traceable / masts]
    return max(int(min(fitting)), 1)


def check_limits(spec: SitingSpec, targets: Targets) -> None:
    """Before anything large is built."""
    frame = Frame.of(spec.terrain, spec.range_m, spec.stride)
    excess = max(
        32 * frame.words / MOST_WINDOW_CELLS, math.prod(frame.grid) * 30 / MOST_CELLS / 1.05
    )
    if excess > 1 and targets.frame == frame:
        coarser = 1.1 * math.sqrt(excess) * max(np.multiply(spec.terrain.cell_m, spec.stride[::-1]))
        raise InputError(
            f"The search would have too many targets; the limits are {MOST_CELLS:,} cells, and "
            f"{MOST_WINDOW_CELLS:,} in the square round a range. Leave out terrain.resolution_m, "
            f"or set terrain.resolution_m = {rounded(coarser, up=True):g} or more."
        )
    asked = min(spec.config.candidates or 0, int(spec.allowed.sum()))
    sites = len(spec.sites.price) if spec.sites else asked
    if sites > (most := _sites_that_fit(spec, targets, _MOST)):
        raise InputError(
            f"There are {sites:,} candidate sites; with these sensors the limit is {most:,}. Give "
            "fewer, or set a coarser terrain.resolution_m."
        )


def sites_of(spec: SitingSpec, targets: Targets) -> Sites:
    """Return the user's sites, or else choose some, without those that are refused."""
    sites = spec.sites or _chosen(spec, targets)
    if not (refused := spec.config.refuse):
        return sites
    given = np.array(spec.names, object)[sites.name]
    names = np.where(given == "", place_names(spec, sites.position), given)
    # A place that was refused in an earlier revision may be no candidate this time.
    unknown = set(refused) - {*names, *site_names(spec, spec.previous)}
    for name in sorted(name for name in unknown if not is_code(name))[:1]:
        raise InputError(f"siting.refuse names '{name}', and there is no such site. Correct it.")
    if (is_refused := np.isin(names, refused)).all():
        raise InputError("siting.refuse names every site. Add sites, or refuse fewer.")
    return Sites(*(column[~is_refused] for column in sites))


def _chosen(spec: SitingSpec, targets: Targets) -> Sites:
    """Return the most prominent cell of each block, and its cheapest."""
    terrain, (rows, columns), is_thinned = spec.terrain, spec.allowed.shape, spec.stride != (1, 1)
    cells = np.flatnonzero(_within_reach(spec) if targets.cell is not None else spec.allowed)
    fitting = _sites_that_fit(spec, targets, _thinned_room(spec) if is_thinned else _COMFORTABLE)
    wanted = spec.config.candidates or min(fitting, len(cells) // math.prod(spec.stride) + 1)
    row, column = np.divmod(cells.astype(np.int32), columns)
    price = spec.site_price.ravel()[cells]
    side = math.sqrt(len(cells) / wanted * (2 if np.ptp(price) and wanted > 1 else 1))
    if len(cells) > wanted:
        from scipy.ndimage import uniform_filter

        def blocks() -> np.ndarray:
            down, across = ((np.arange(n) // side).astype(np.int32) for n in (rows, columns))
            return down[row] * (across[-1] + 1) + across[column]

        # A mask of thin strips meets more blocks than its area would fill.
        while np.count_nonzero(np.bincount(block := blocks())) > wanted:
            side *= 1.1
        around = 2 * round(side) + 1
        lowness = uniform_filter(np.nan_to_num(terrain.heights), around).ravel()[cells]
        lowness /= uniform_filter(terrain.valid * 1.0, around).ravel()[cells]
        lowness -= terrain.heights.ravel()[cells]
        lowness += 0 if terrain.clutter is None else terrain.clutter.ravel()[cells]
        down, across = (np.arange(n) % side - side / 2 for n in (rows, columns))
        # On level ground, rounding must not decide.
        keys = lowness.round(6), np.hypot(down[row], across[column])
        kept = np.union1d(*(_least_in(block, *more, *keys) for more in ((), (price,))))
        row, column, price = row[kept], column[kept], price[kept]
    return Sites.plain(np.column_stack([column, row]) + 0.5, price)


def _thinned_room(spec: SitingSpec) -> _Room:
    """A larger area gets more time, up to about a minute on two cores."""
    steps = np.clip(7e9 * spec.rough_count, 3.5e10, 1.5e11)
    return _COMFORTABLE._replace(sight_steps=steps, radio_steps=6e9)


def _within_reach(spec: SitingSpec) -> np.ndarray:
    """Return the allowed cells in a box round the targets' reach. A relay may be anywhere."""
    near, reach = np.zeros_like(spec.allowed), Frame.of(spec.terrain, spec.range_m).reach
    spans = (np.flatnonzero(spec.targets.any(axis=axis)) for axis in (1, 0))
    near[
        tuple(slice(max(s[0] - r, 0), s[-1] + r + 1) for s, r in zip(spans, reach, strict=True))
    ] = True
    near &= spec.allowed
    return spec.allowed if spec.config.radio or not near.any() else near


def _least_in(block: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Return the index of the first in each block, by these keys in turn."""
    at = np.arange(len(block), dtype=np.int32)
    for key in keys:
        least, own, values = np.full(block.max() + 1, np.inf), block[at], key[at]
        np.minimum.at(least, own, values)
        at = at[values == least[own]]
    return at[np.unique(block[at], return_index=True)[1]]
