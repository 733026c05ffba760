"""Finding a sensor's sector in its cell's viewshed. JAX and the annealing kernel both use this."""

from typing import NamedTuple

from jaxdpcc.core.formulas import Numbers, as_i32, f32, floor, i32, kernel_code, lesser, where
from jaxdpcc.sensors.deployment.constants import BEARING_BINS, BLOCK_BITS, BLOCK_CELLS

# The entries of a cell's row in the table `before_bearing`.
BIN_EDGES = BEARING_BINS + 1
_NONE, _BINS = i32(0), i32(BEARING_BINS)


class Sector(NamedTuple):
    """A run of blocks within one cell's list."""

    first: Numbers  # the list's first block
    start: Numbers  # the run's, counted from there
    length: Numbers
    period: Numbers  # the list's length, at which the run wraps through north


@kernel_code
def bins_of(azimuth: Numbers, spread: Numbers) -> tuple[Numbers, Numbers]:
    """Return the edges of the bins that hold azimuth +- spread, clockwise."""
    per_degree = f32(BEARING_BINS / 360)
    low = as_i32(floor((azimuth - spread) * per_degree))
    high = as_i32(as_i32(floor((azimuth + spread) * per_degree)) + 1)
    is_whole = as_i32(high - low) >= _BINS
    low = as_i32(low + where(low < _NONE, _BINS, _NONE))
    high = as_i32(high - where(high > _BINS, _BINS, _NONE))
    return where(is_whole, _NONE, low), where(is_whole, _BINS, high)


@kernel_code
def sector_between(
    first: Numbers, begin: Numbers, end: Numbers, entries: Numbers, wraps: Numbers
) -> Sector:
    """Return the blocks that hold a list's entries from `begin` to `end`, of so many in all."""
    period, start = as_i32(entries + (BLOCK_CELLS - 1) >> BLOCK_BITS), as_i32(begin >> BLOCK_BITS)
    stop = as_i32(end + (BLOCK_CELLS - 1) >> BLOCK_BITS) + where(wraps, period, _NONE)
    length = where(wraps | (begin < end), lesser(as_i32(stop - start), period), _NONE)
    return Sector(first, start, length, period)


@kernel_code
def block_of(sector: Sector, step: Numbers) -> Numbers:
    """Return the block that lies so many steps into a sector."""
    place = as_i32(sector.start + step)
    return as_i32(sector.first + place - where(place >= sector.period, sector.period, _NONE))


@kernel_code
def unpacked(packed: Numbers, half_bits: int) -> tuple[Numbers, Numbers]:
    """Return the rows down and the columns across that one entry of a list holds."""
    spare = 32 - half_bits
    return as_i32(packed >> half_bits), as_i32(as_i32(packed << spare) >> spare)
