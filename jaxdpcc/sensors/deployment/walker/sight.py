"""A walker's reading of the viewsheds, a block of cells at a time."""

from collections.abc import Callable, Iterable
from typing import Any

from jaxdpcc.annealing.lanes import counting, own_thread, sync, table_at, threads
from jaxdpcc.core.formulas import f32, float_of, i32, i64, kernel_code
from jaxdpcc.sensors.deployment import sectors, sensing
from jaxdpcc.sensors.deployment.constants import BEARING_BINS, BLOCK_CELLS
from jaxdpcc.sensors.deployment.sectors import BIN_EDGES, Sector
from jaxdpcc.sensors.deployment.sensing import Sensor, SightLine
from jaxdpcc.sensors.deployment.walker.tables import (
    COMPUTED,
    LONG_LEVELS,
    LONG_OFFSETS,
    TABULATED,
    DeploymentTables,
    Pose,
)

# It gets what it was given, a cell's place in its block, the cell, and the evidence for it.
Term = Callable[[Any, i32, i32, i32], i32]


@kernel_code
def seen_from(tables: DeploymentTables, cell: i32) -> i32:
    return tables.viewsheds.before_bearing[i64(cell) * BIN_EDGES + BEARING_BINS]


@kernel_code
def sector_of(tables: DeploymentTables, sensor: Sensor, pose: Pose) -> Sector:
    low, high = sectors.bins_of(pose.azimuth, sensor.spread)
    before = table_at(tables.viewsheds.before_bearing, i64(pose.cell) * BIN_EDGES, i32)
    first = tables.viewsheds.first_block[pose.cell]
    return sectors.sector_between(
        first, before[low], before[high], before[BEARING_BINS], high <= low
    )


@kernel_code
def own_blocks(sector: Sector) -> Iterable[Any]:
    """Sync, and return this thread's share of a sector's steps. A warp takes two at a time."""
    sync()
    at_once = i32((threads() + BLOCK_CELLS - 1) // BLOCK_CELLS)
    return counting(i32(own_thread() // BLOCK_CELLS), sector.length, at_once)


@kernel_code
def line_at(
    tables: DeploymentTables, form: i32, sensor: Sensor, cell: i32, block: i32, place: Any
) -> SightLine:
    """Return one of the sight lines from a cell."""
    viewsheds = tables.viewsheds
    if form == TABULATED:
        fields = table_at(viewsheds.tabulated, i64(block) * 4 * BLOCK_CELLS + place, i32)
        bearing, elevation = float_of(fields[BLOCK_CELLS]), float_of(fields[2 * BLOCK_CELLS])
        return SightLine(fields[0], bearing, elevation, float_of(fields[3 * BLOCK_CELLS]))

    at = i64(block) * BLOCK_CELLS + place
    packed = viewsheds.long_offsets[at] if form & LONG_OFFSETS else i32(viewsheds.offsets[at])
    down, across = sectors.unpacked(packed, 16 if form & LONG_OFFSETS else 8)
    at = i64(block) * viewsheds.level_stride + place
    level = i32(viewsheds.long_levels[at]) if form & LONG_LEVELS else i32(viewsheds.levels[at])
    seen = (packed != 0) & (f32(level) <= sensor.level)
    target = i32(cell + down * tables.columns + across)
    climb = tables.heights[target] - tables.heights[cell]
    return sensing.sight_line(tables.geometry, target, down, across, climb, sensor.mast, seen)


@kernel_code
def _sum_in_form(
    tables: DeploymentTables,
    form: i32,
    sensor: Sensor,
    pose: Pose,
    block: i32,
    term: Term,
    given: Any,
) -> i32:
    found = i32(0)
    for place in range(i32(own_thread() % BLOCK_CELLS), i32(BLOCK_CELLS), threads()):
        line = line_at(tables, form, sensor, pose.cell, block, place)
        amount = sensing.evidence_units(sensing.chance(sensor, pose.azimuth, pose.tilt, line))
        found = i32(found + term(given, i32(place), line.target, amount))
    return found


@kernel_code
def sum_over_block(
    tables: DeploymentTables, sensor: Sensor, pose: Pose, block: i32, term: Term, given: Any
) -> i32:
    """Sum a term over this thread's cells of a block. No cell of a sector has evidence twice, but
    those without any may repeat."""
    form = tables.viewsheds.form
    # A branch would keep the loop from being vectorised, so a CPU has a loop for each usual form.
    if form == TABULATED:
        return _sum_in_form(tables, i32(TABULATED), sensor, pose, block, term, given)
    if threads() == 1 and form == COMPUTED:
        return _sum_in_form(tables, i32(COMPUTED), sensor, pose, block, term, given)
    if threads() == 1 and form == COMPUTED | LONG_OFFSETS:
        return _sum_in_form(tables, i32(COMPUTED | LONG_OFFSETS), sensor, pose, block, term, given)
    return _sum_in_form(tables, i32(form | COMPUTED), sensor, pose, block, term, given)
