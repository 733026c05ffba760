"""The entries of the catalogue that a walker tries for a lifted slot.

Entries run through all aims of the first site, then those of the next, as in slots.py.
"""

from typing import NamedTuple

from jaxdpcc.annealing import draws
from jaxdpcc.annealing.draws import Random
from jaxdpcc.annealing.lanes import Table
from jaxdpcc.core.formulas import (
    bits_of,
    divided,
    f32,
    float_of,
    fused,
    greater,
    i32,
    kernel_code,
    lesser,
    product,
)

NOWHERE = i32(-1)  # the cell of an empty slot, and of the gateway
# Where there are aims to choose from, this share of the candidates nearby stay on their site.
_STAYS = f32(0.2)
# Cumulative shares of those candidates. The rest keep their aim if they move.
_ANY_AIM, _TURN = f32(0.15), f32(0.35)


class AimsOfType(NamedTuple):
    """Its aims run through all tilts of its first azimuth, then those of the next."""

    first_aim: i32
    azimuths: i32
    tilts: i32


class SiteTables(NamedTuple):
    rows: i32
    columns: i32
    n_sites: i32
    n_aims: i32
    n_types: i32
    shortest_shift: f32  # in cells
    longest_shift: f32
    nearest_site: Table[i32]  # for each cell
    types: Table[AimsOfType]


class Spot(NamedTuple):
    """An entry taken apart, which saves each of its candidates two divisions."""

    row: i32
    column: i32
    site: i32
    aim: i32


@kernel_code
def spot_of(sites: SiteTables, entry: i32, cell: i32) -> Spot:
    row, column = divided(greater(cell, i32(0)), sites.columns)
    site, aim = divided(greater(i32(entry - 1), i32(0)), sites.n_aims)
    return Spot(row, column, site, aim)


@kernel_code
def _shifted(place: i32, radius: f32, twelve_bits: i32, limit: i32) -> i32:
    step = product(radius, fused(f32(twelve_bits), f32(1 / 2048), f32(-4095 / 4096)))
    return lesser(greater(i32(f32(place) + f32(0.5) + step), i32(0)), i32(limit - 1))


@kernel_code
def _site_near(sites: SiteTables, row: i32, column: i32, random: Random) -> i32:
    """Draw a site within a square, whose size is about as likely to be of one scale as of another,
    since a float's bits grow as its logarithm does. One draw serves for all three numbers."""
    bits, least = draws.bits(random), bits_of(sites.shortest_shift)
    scale = i32(bits_of(sites.longest_shift) - least >> 8) * i32(bits & 0xFF)
    radius = float_of(i32(least + scale))
    row = _shifted(row, radius, i32(bits >> 20), sites.rows)
    column = _shifted(column, radius, i32(bits >> 8 & 0xFFF), sites.columns)
    return sites.nearest_site[i32(row * sites.columns + column)]


@kernel_code
def _any_aim(sites: SiteTables, random: Random) -> i32:
    if sites.n_aims == 1:
        return i32(0)
    kind = sites.types[draws.below(random, sites.n_types)]
    return i32(kind.first_aim + draws.below(random, i32(kind.azimuths * kind.tilts)))


@kernel_code
def _turned(sites: SiteTables, aim: i32, random: Random) -> i32:
    """Draw an aim with a neighbouring azimuth, and half of the time with any tilt."""
    number = i32(sites.n_types - 1)
    while sites.types[number].first_aim > aim:
        number = i32(number - 1)
    kind = sites.types[number]
    azimuth, tilt = divided(i32(aim - kind.first_aim), kind.tilts)
    turned = i32(azimuth + kind.azimuths + draws.below(random, i32(3)) - 1)
    if draws.below(random, i32(2)):
        tilt = draws.below(random, kind.tilts)
    return i32(kind.first_aim + divided(turned, kind.azimuths)[1] * kind.tilts + tilt)


@kernel_code
def _entry(sites: SiteTables, site: i32, aim: i32) -> i32:
    return i32(1 + site * sites.n_aims + aim)


@kernel_code
def beside(sites: SiteTables, cell: i32, on_it: bool, random: Random) -> i32:
    """Draw an entry on a cell's site or near it, as a tower's second sensor or a relay would be.
    Beside `NOWHERE` is anywhere."""
    if cell == NOWHERE:
        site = draws.below(random, sites.n_sites)
    elif on_it:
        site = sites.nearest_site[cell]
    else:
        row, column = divided(cell, sites.columns)
        site = _site_near(sites, row, column, random)
    return _entry(sites, site, _any_aim(sites, random))


@kernel_code
def nearby(sites: SiteTables, spot: Spot, random: Random) -> i32:
    """Draw a shift or, where there are aims to choose from, also a turn or another type."""
    site, aim = spot.site, spot.aim
    if sites.n_aims == 1 or draws.uniform(random) >= _STAYS:
        site = _site_near(sites, spot.row, spot.column, random)
    if sites.n_aims > 1:
        kind = draws.uniform(random)
        if kind < _ANY_AIM:
            aim = _any_aim(sites, random)
        elif kind < _TURN or site == spot.site:
            aim = _turned(sites, aim, random)
    return _entry(sites, site, aim)
