"""The functions that annealing/loop.py asks of a model. A block is a slot, and a solution is an
entry of the catalogue for each."""

from typing import NamedTuple

from jaxdpcc.annealing import draws
from jaxdpcc.annealing.draws import Random
from jaxdpcc.annealing.lanes import Table, alone, counting, lanes, sync, table_at, upto
from jaxdpcc.annealing.loop import Score
from jaxdpcc.core.formulas import f32, i32, i64, kernel_code, product
from jaxdpcc.sensors import walker_network
from jaxdpcc.sensors.siting import objectives
from jaxdpcc.sensors.siting.walker import candidates, standing, tally
from jaxdpcc.sensors.siting.walker.candidates import NOWHERE, Spot
from jaxdpcc.sensors.siting.walker.standing import NO_GATEWAY, NO_SENSOR, SitingTables, SitingWalker

# A visit tries so many candidates for a sensor, and for an empty slot.
_TRIES, _TRIES_IF_EMPTY = i32(48), i32(4)
# Cumulative shares of the candidates. The rest are near the sensor. Those for an empty slot have
# these two kinds in the same proportion.
_BESIDE_ANOTHER, _ANYWHERE = f32(0.06), f32(0.12)


class Sums(NamedTuple):
    missed: i64  # the weight that is not covered
    price: i32
    placed: i32
    crowded: i32


class SlotState(NamedTuple):
    sums: Sums
    cut_off: i32
    entry: i32  # of the lifted slot
    spot: Spot  # where its candidates start from


class SlotVisit(NamedTuple):
    """The lifted slot's links are put right when it is put down."""

    tries: i32
    slot: i32
    rest: Sums  # without the lifted slot


@kernel_code
def walker_in(tables: SitingTables, memory: Table[i32]) -> SitingWalker:
    parts = tables.parts
    return SitingWalker(
        tables,
        tally.tally_in(tables.tally, memory),
        walker_network.network_in(parts.network, memory),
        table_at(memory, parts.entries, i32),
        table_at(memory, parts.cells, i32),
        table_at(memory, parts.masts, i32),
        table_at(memory, parts.east, f32),
        table_at(memory, parts.south, f32),
    )


@kernel_code
def _with_sensor(walker: SitingWalker, sums: Sums, entry: i32, gain: i64, crowding: i32) -> Sums:
    return Sums(
        sums.missed - gain,
        i32(sums.price + standing.price(walker, entry)),
        i32(sums.placed + i32(entry != NO_SENSOR)),
        i32(sums.crowded + crowding),
    )


@kernel_code
def _candidate(walker: SitingWalker, now: SlotState, attempt: int, random: Random) -> i32:
    """The first candidate for a sensor is to do without it."""
    tables, is_empty = walker.tables, now.entry == NO_SENSOR
    if attempt == 0 and not is_empty:
        return NO_SENSOR
    kind = draws.uniform(random) * (_ANYWHERE if is_empty else f32(1))
    if kind >= _ANYWHERE:
        return candidates.nearby(tables.sites, now.spot, random)
    cell = (
        walker.cells[draws.below(random, tables.n_sensors)] if kind < _BESIDE_ANOTHER else NOWHERE
    )
    return candidates.beside(tables.sites, cell, bool(tables.per_site > 1), random)


@kernel_code
def fitness(walker: SitingWalker, state: SlotState) -> Score:
    uncovered = product(f32(state.sums.missed), walker.tables.per_weight)
    price = product(f32(state.sums.price), walker.tables.price_unit)
    return Score(uncovered, price, f32(0), f32(i32(state.sums.crowded + state.cut_off)))


@kernel_code
def load(walker: SitingWalker, solution: Table[i32]) -> SlotState:
    tables, sums = (
        walker.tables,
        Sums(tally.clear(walker.tally), walker.tables.paid, i32(0), i32(0)),
    )
    walker_network.clear(walker.network)
    for k in lanes(tables.padded):
        walker.cells[k], walker.east[k], walker.south[k] = NOWHERE, f32(0), f32(0)
        is_gateway = k == tables.n_sensors and tables.gateway != NO_GATEWAY
        walker.masts[k] = tables.gateway if is_gateway else tables.catalogue[NO_SENSOR].mast
    sync()
    for k in counting(tables.n_slots, tables.n_sensors, i32(1)):
        standing.stand(walker, i32(k), i32(tables.n_entries - tables.n_sensors + k))
    for k in upto(tables.n_slots):
        entry = solution[k]
        gain = tally.add(walker.tally, entry, standing.origin_beside_mates(walker, entry))
        sums = _with_sensor(walker, sums, entry, gain, standing.crowding(walker, entry))
        standing.stand(walker, i32(k), entry)
    spot = candidates.spot_of(tables.sites, NO_SENSOR, NOWHERE)
    return SlotState(sums, standing.cut_off(walker, sums.placed), NO_SENSOR, spot)


@kernel_code
def lift(walker: SitingWalker, now: SlotState, random: Random) -> tuple[SlotVisit, SlotState]:
    tables, sums = walker.tables, now.sums
    slot = draws.below(random, tables.n_slots)
    entry = walker.entries[slot]
    own = tables.catalogue[entry]
    if alone():
        walker.cells[slot] = NOWHERE
    sync()
    rest = Sums(
        sums.missed
        + tally.remove(walker.tally, entry, standing.origin_beside_mates(walker, entry)),
        i32(sums.price - standing.price(walker, entry)),
        i32(sums.placed - i32(entry != NO_SENSOR)),
        i32(sums.crowded - standing.crowding(walker, entry)) if sums.crowded else i32(0),
    )
    visit = SlotVisit(_TRIES_IF_EMPTY if entry == NO_SENSOR else _TRIES, slot, rest)
    return visit, SlotState(
        sums, now.cut_off, entry, candidates.spot_of(tables.sites, entry, own.cell)
    )


@kernel_code
def propose(
    walker: SitingWalker, visit: SlotVisit, now: SlotState, attempt: int, random: Random
) -> SlotState:
    entry = _candidate(walker, now, attempt, random)
    gain = tally.gain(walker.tally, entry, standing.origin_beside_mates(walker, entry))
    return SlotState(_with_sensor(walker, visit.rest, entry, gain, i32(0)), i32(0), entry, now.spot)


@kernel_code
def confirm(walker: SitingWalker, visit: SlotVisit, now: SlotState, trial: SlotState) -> SlotState:
    tables, entry, hoped = walker.tables, trial.entry, trial.sums
    if entry == now.entry:
        return now
    crowded = i32(hoped.crowded + standing.crowding(walker, entry))
    standing.link(walker, visit.slot, entry)
    return SlotState(
        Sums(hoped.missed, hoped.price, hoped.placed, crowded),
        standing.cut_off(walker, hoped.placed),
        entry,
        candidates.spot_of(tables.sites, entry, tables.catalogue[entry].cell),
    )


@kernel_code
def put_down(walker: SitingWalker, visit: SlotVisit, now: SlotState, _confirmed: bool) -> None:
    tally.add(walker.tally, now.entry, standing.origin_beside_mates(walker, now.entry))
    standing.stand(walker, visit.slot, now.entry)


@kernel_code
def store(walker: SitingWalker, state: SlotState, solution: Table[i32]) -> Score:
    tables, quick = walker.tables, fitness(walker, state)
    for k in lanes(tables.n_slots):
        solution[k] = walker.entries[k]
    sync()
    missed = objectives.weight_of(
        walker.tally.missed, tables.tally.worth, tables.tally.weight_digits
    )
    return Score(missed * tables.per_weight, quick.second, quick.third, quick.violation)
