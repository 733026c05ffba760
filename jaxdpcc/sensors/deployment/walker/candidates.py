"""The poses that a walker tries for a lifted sensor."""

from jaxdpcc.annealing import draws
from jaxdpcc.annealing.draws import Random
from jaxdpcc.core.formulas import f32, fused, greater, i32, kernel_code, lesser, where
from jaxdpcc.sensors.deployment.constants import BLOCK_BITS, BLOCK_CELLS
from jaxdpcc.sensors.deployment.walker.field import is_covered
from jaxdpcc.sensors.deployment.walker.sight import line_at, seen_from
from jaxdpcc.sensors.deployment.walker.tables import (
    DeploymentTables,
    DeploymentWalker,
    Pose,
    row_and_column,
)

# The kinds of candidate, as cumulative shares. The rest stand on any site.
_TURN, _SHIFT, _AIM, _BESIDE_ANOTHER = f32(0.19), f32(0.62), f32(0.71), f32(0.85)
TURN_ON_THE_SPOT = f32(0)
# Turns, in a sensor's half angles: on the spot, and with a shift.
_WIDE_TURN, _SLIGHT_TURN = f32(1.4), f32(0.8)
# A shift goes up to this share of the range, and a cell further if its draw exceeds the second.
_FURTHEST_SHIFT, _LEAST_DRAW = f32(0.4), f32(0.18)
# To aim, a sensor draws up to so many of the cells that it sees.
_LOOKS = 6


@kernel_code
def _wrapped(azimuth: f32) -> f32:
    azimuth += where(azimuth < f32(0), f32(360), f32(0))
    return where(azimuth < f32(360), azimuth, azimuth - f32(360))


@kernel_code
def _shifted(random: Random, place: i32, ranges_a_cell: f32, limit: i32) -> i32:
    size, furthest = draws.mostly_small(random), _FURTHEST_SHIFT * (f32(1) / ranges_a_cell)
    step = i32(size * abs(size) * lesser(furthest, f32(limit)))
    place = i32(place + step + i32(size > _LEAST_DRAW) - i32(size < -_LEAST_DRAW))
    return lesser(greater(place, i32(0)), i32(limit - 1))


@kernel_code
def _site_near(tables: DeploymentTables, k: i32, cell: i32, random: Random) -> i32:
    (row, column), per_range = row_and_column(tables, cell), tables.sensors[k].per_range
    row = _shifted(random, row, per_range * tables.geometry.cell_height, tables.rows)
    column = _shifted(random, column, per_range * tables.geometry.cell_width, tables.columns)
    return tables.nearest_site[i32(row * tables.columns + column)]


@kernel_code
def _turned(origin: Pose, cell: i32, widest: f32, random: Random) -> Pose:
    azimuth = fused(draws.mostly_small(random), widest, origin.azimuth)
    tilt = fused(draws.mostly_small(random), widest, origin.tilt)
    return Pose(cell, _wrapped(azimuth), lesser(greater(tilt, f32(-90)), f32(90)))


@kernel_code
def _aimed(walker: DeploymentWalker, k: i32, origin: Pose, cell: i32, random: Random) -> Pose:
    """Look at a visible cell, and at one that is not covered if a few draws find one."""
    tables, looks = walker.tables, i32(1)
    seen, first = seen_from(tables, cell), tables.viewsheds.first_block[cell]
    if seen == 0:
        return Pose(cell, origin.azimuth, origin.tilt)
    while True:
        entry = draws.below(random, seen)
        block, place = i32(first + (entry >> BLOCK_BITS)), i32(entry & BLOCK_CELLS - 1)
        line = line_at(tables, tables.viewsheds.form, tables.sensors[k], cell, block, place)
        if looks == _LOOKS or not is_covered(walker, line.target):
            return Pose(cell, _wrapped(line.bearing), line.elevation)
        looks = i32(looks + 1)


@kernel_code
def candidate(walker: DeploymentWalker, k: i32, origin: Pose, kind: f32, random: Random) -> Pose:
    """Draw a pose for sensor k. `kind` is a uniform draw."""
    tables, cell = walker.tables, origin.cell
    if kind >= _BESIDE_ANOTHER:
        u = draws.uniform(random)  # squared, since the cheap sites come first
        cell = tables.sites[lesser(i32(u * u * f32(tables.n_sites)), i32(tables.n_sites - 1))]
    elif kind >= _AIM or _TURN <= kind < _SHIFT:
        if kind >= _AIM:
            cell = walker.poses[draws.below(random, tables.n_sensors)].cell
        cell = _site_near(tables, k, cell, random)
    if kind >= _SHIFT:
        return _aimed(walker, k, origin, cell, random)
    widest = tables.widest_turn[k] * where(kind < _TURN, _WIDE_TURN, _SLIGHT_TURN)
    return _turned(origin, cell, widest, random)
