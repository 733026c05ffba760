"""A walker's tables, and what one more sensor adds to the price and to the violation."""

from typing import NamedTuple

from jaxdpcc.annealing.lanes import (
    WORD_BITS,
    Table,
    alone,
    ballot,
    lanes,
    sync,
    table_at,
    total,
    upto,
    word_lanes,
)
from jaxdpcc.core.formulas import f32, i32, i64, kernel_code, u32
from jaxdpcc.sensors import walker_network
from jaxdpcc.sensors.siting import objectives
from jaxdpcc.sensors.siting.walker.candidates import NOWHERE, SiteTables
from jaxdpcc.sensors.siting.walker.tally import Tally, TallyTables
from jaxdpcc.sensors.walker_network import Network, NetworkParts

NO_SENSOR = i32(0)  # the entry of an empty slot
NO_GATEWAY = i32(-1)


class CatalogueRow(NamedTuple):
    origin: i32  # of its footprint in a plane
    price: i32
    site_price: i32  # paid once; with one sensor to a site, it is part of `price`
    cell: i32
    mast: i32
    east: f32
    south: f32


class SitingParts(NamedTuple):
    """Where each of a walker's own tables begins in its memory."""

    network: NetworkParts
    entries: i32
    cells: i32
    masts: i32
    east: i32
    south: i32


class SitingTables(NamedTuple):
    n_slots: i32
    n_sensors: i32  # the slots, and after them the existing sensors
    padded: i32  # with room for the gateway too, in whole words of the network
    n_entries: i32  # of which the existing sensors are the last
    per_site: i32
    paid: i32  # as a part of every price
    link_words: i32  # in a row of `links`; 0 without radio
    gateway: i32  # its mast
    squared_spacing: f32
    price_unit: f32
    per_weight: f32  # one over all that is to be covered
    catalogue: Table[CatalogueRow]
    links: Table[u32]  # for each mast, the set of those that it is linked to
    tally: TallyTables
    sites: SiteTables
    parts: SitingParts


class SitingWalker(NamedTuple):
    tables: SitingTables
    tally: Tally
    network: Network
    # These say what stands in each slot.
    entries: Table[i32]
    cells: Table[i32]
    masts: Table[i32]
    east: Table[f32]
    south: Table[f32]


@kernel_code
def _sensors_in(walker: SitingWalker, cell: i32) -> i32:
    found = i32(0)
    for k in lanes(walker.tables.padded):
        found = i32(found + i32(walker.cells[k] == cell))
    return total(found)


@kernel_code
def origin_beside_mates(walker: SitingWalker, entry: i32) -> i32:
    """Tell the tally of the other sensors on an entry's site, and return its footprint's origin."""
    own, mates = walker.tables.catalogue[entry], walker.tally.mates
    if walker.tables.tally.redundancy > 1:
        is_shared = own.cell != NOWHERE and _sensors_in(walker, own.cell) > 0
        sync()
        if alone():
            mates[0] = 0
            for k in upto(walker.tables.n_sensors if is_shared else i32(0)):
                if walker.cells[k] == own.cell:
                    mates[0] += 1
                    mates[mates[0]] = walker.entries[k]
        sync()
    return own.origin


@kernel_code
def price(walker: SitingWalker, entry: i32) -> i32:
    own = walker.tables.catalogue[entry]
    opens_site = own.site_price != 0 and _sensors_in(walker, own.cell) == 0
    return i32(own.price + own.site_price if opens_site else own.price)


@kernel_code
def crowding(walker: SitingWalker, entry: i32) -> i32:
    """Return how far the entry overfills its site, and how many other sensors are too near."""
    if entry == NO_SENSOR:
        return i32(0)
    tables, own, near = walker.tables, walker.tables.catalogue[entry], i32(0)
    too_many = objectives.too_many(_sensors_in(walker, own.cell), tables.per_site)
    if tables.squared_spacing == f32(0):
        return too_many
    for k in lanes(tables.padded):
        east, south, cell = walker.east[k] - own.east, walker.south[k] - own.south, walker.cells[k]
        is_near = objectives.is_too_near(east, south, tables.squared_spacing)
        near = i32(near + i32(is_near & (cell != NOWHERE) & (cell != own.cell)))
    return i32(too_many + total(near))


@kernel_code
def link(walker: SitingWalker, k: i32, entry: i32) -> None:
    """Give a node an entry's links."""
    tables, own = walker.tables, walker.tables.catalogue[entry]
    if not tables.link_words:
        return
    heard = table_at(tables.links, i64(own.mast) * tables.link_words, u32)
    for word in upto(walker.network.words):
        linked = u32(0)
        for bit in word_lanes():
            other = word * WORD_BITS + bit
            shares_site = (walker.cells[other] == own.cell) & (entry != NO_SENSOR)
            hears = walker_network.holds(heard, walker.masts[other]) | u32(shares_site)
            linked = u32(linked | hears << u32(bit))
        walker_network.try_links(walker.network, k, i32(word), ballot(linked))
    walker_network.relink(walker.network, k)


@kernel_code
def cut_off(walker: SitingWalker, placed: i32) -> i32:
    tables = walker.tables
    if not tables.link_words:
        return i32(0)
    if tables.gateway == NO_GATEWAY:
        joined = walker_network.largest_component(walker.network)
    else:
        joined = walker_network.component(walker.network, tables.n_sensors)
    return objectives.cut_off(placed, i32(walker.network.nodes - tables.n_slots), joined)


@kernel_code
def stand(walker: SitingWalker, k: i32, entry: i32) -> None:
    """Record what stands in a slot, and link it."""
    link(walker, k, entry)
    own = walker.tables.catalogue[entry]
    if alone():
        walker.entries[k], walker.cells[k], walker.masts[k] = entry, own.cell, own.mast
        walker.east[k], walker.south[k] = own.east, own.south
    sync()
