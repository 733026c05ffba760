"""The functions that annealing/loop.py asks of a model. A block is a sensor.

Some visits are swaps. A partner then takes the lifted sensor's pose, and the lifted sensor's
candidates start from the partner's. If none of them is accepted, the partner goes back.
"""

from typing import NamedTuple

from jaxdpcc.annealing import draws
from jaxdpcc.annealing.draws import Random
from jaxdpcc.annealing.lanes import (
    WORD_BITS,
    Table,
    lanes,
    sync,
    table_at,
    upto,
)
from jaxdpcc.annealing.loop import Score
from jaxdpcc.core.formulas import f32, i32, kernel_code
from jaxdpcc.sensors import walker_network
from jaxdpcc.sensors.deployment import objectives
from jaxdpcc.sensors.deployment.objectives import Counts
from jaxdpcc.sensors.deployment.walker import changes, field, links
from jaxdpcc.sensors.deployment.walker.candidates import TURN_ON_THE_SPOT, candidate
from jaxdpcc.sensors.deployment.walker.tables import (
    Change,
    Contribution,
    DeploymentTables,
    DeploymentWalker,
    Pose,
)

# A visit tries so many candidates, and this share of the visits are swaps.
_TRIES, _SWAP_TRIES, _SWAPS = i32(4), i32(2), f32(0.18)
_NO_PARTNER = i32(-1)


class PoseState(NamedTuple):
    counts: Counts
    pose: Pose  # of the lifted sensor
    is_new: bool  # whether this visit has proposed it


class SensorVisit(NamedTuple):
    """The lifted sensor keeps its links, which are put right when it is put down."""

    tries: i32
    sensor: i32
    partner: i32
    origin: Pose  # where the first candidates start from
    covered: i32  # without the lifted sensor
    cost: i32  # without it too


@kernel_code
def walker_in(tables: DeploymentTables, memory: Table[i32]) -> DeploymentWalker:
    parts = tables.parts
    return DeploymentWalker(
        tables,
        walker_network.network_in(parts.network, memory),
        table_at(memory, parts.poses, Pose),
        table_at(memory, parts.east, f32),
        table_at(memory, parts.south, f32),
        table_at(memory, parts.up, f32),
        table_at(memory, parts.squared_radio, f32),
        table_at(memory, parts.evidence, i32),
        table_at(memory, parts.covered, i32),
        table_at(memory, parts.queued, i32),
        table_at(memory, parts.changes, Change),
        table_at(memory, parts.footprint_lengths, i32),
        table_at(memory, parts.footprints, Contribution),
    )


@kernel_code
def _is_swapping(visit: SensorVisit, now: PoseState) -> bool:
    return bool(visit.partner != _NO_PARTNER and not now.is_new)


@kernel_code
def _moves(visit: SensorVisit, now: PoseState, pose: Pose) -> bool:
    """Tell whether the network with this pose may differ from the current one."""
    return bool(_is_swapping(visit, now) or pose.cell != now.pose.cell)


@kernel_code
def fitness(walker: DeploymentWalker, state: PoseState) -> Score:
    tables = walker.tables
    uncovered, nonuniformity, cost, violation = objectives.scores(
        state.counts, tables.n_targets, tables.n_sensors, tables.per_cost
    )
    return Score(uncovered, nonuniformity, cost, violation)


@kernel_code
def load(walker: DeploymentWalker, solution: Table[i32]) -> PoseState:
    tables, network, poses = walker.tables, walker.network, table_at(solution, 0, Pose)
    for cell in lanes(tables.rows * tables.columns):
        walker.evidence[cell] = 0
    for k in lanes(network.words * WORD_BITS):
        walker.east[k] = walker.south[k] = walker.up[k] = f32(0)
        walker.squared_radio[k] = f32(-1)  # so it links to none, until its sensor is placed
    walker_network.clear(network)
    covered, cost = i32(0), i32(0)
    changes.clear(walker, covered)
    for k in upto(tables.n_sensors):
        changes.queue(walker, changes.PLACE, i32(k), poses[k])
        covered = changes.carry_out(walker)
        cost = i32(cost + tables.costs[poses[k].cell])
    members = walker_network.largest_component(network)
    counts = Counts(covered, cost, members, links.deviation_of_reached(network, members))
    return PoseState(counts, poses[0], False)


@kernel_code
def lift(walker: DeploymentWalker, now: PoseState, random: Random) -> tuple[SensorVisit, PoseState]:
    tables = walker.tables
    k = draws.below(random, tables.n_sensors)
    origin = pose = walker.poses[k]
    changes.queue(walker, changes.REMOVE, k, pose)
    tries, partner = _TRIES, _NO_PARTNER
    if tables.n_sensors > 1 and draws.uniform(random) < _SWAPS:
        partner = i32(k + 1 + draws.below(random, i32(tables.n_sensors - 1)))
        partner = i32(partner if partner < tables.n_sensors else partner - tables.n_sensors)
        tries, origin = _SWAP_TRIES, walker.poses[partner]
        changes.queue_move(walker, partner, pose)
    covered = changes.carry_out(walker)  # with what the last visit has left
    cost = i32(now.counts.cost - tables.costs[origin.cell])
    return SensorVisit(tries, k, partner, origin, covered, cost), PoseState(now.counts, pose, False)


@kernel_code
def propose(
    walker: DeploymentWalker, visit: SensorVisit, now: PoseState, attempt: int, random: Random
) -> PoseState:
    k, swapping = visit.sensor, _is_swapping(visit, now)
    pose = now.pose if now.is_new else visit.origin
    if attempt or not swapping:
        kind = TURN_ON_THE_SPOT if swapping else draws.uniform(random)
        pose = candidate(walker, k, pose, kind, random)
    covered = i32(visit.covered + field.gain(walker, k, pose))
    cost = i32(visit.cost + walker.tables.costs[pose.cell])
    members, deviation = now.counts.members, now.counts.deviation
    if _moves(visit, now, pose):
        degree, members = (
            links.try_links(walker, k, links.eye_of(walker.tables, k, pose.cell)),
            walker.tables.n_sensors,
        )
        deviation = links.deviation_if_whole(walker.network, k, degree)
    return PoseState(Counts(covered, cost, members, deviation), pose, True)


@kernel_code
def confirm(
    walker: DeploymentWalker, visit: SensorVisit, now: PoseState, trial: PoseState
) -> PoseState:
    if not _moves(visit, now, trial.pose):
        return trial
    walker_network.relink(walker.network, visit.sensor)
    members = walker_network.largest_component(walker.network)
    if members == walker.tables.n_sensors:
        return trial
    deviation = links.deviation_of_reached(walker.network, members)
    counts = Counts(trial.counts.covered, trial.counts.cost, members, deviation)
    return PoseState(counts, trial.pose, True)


@kernel_code
def put_down(walker: DeploymentWalker, visit: SensorVisit, now: PoseState, confirmed: bool) -> None:
    if _is_swapping(visit, now):
        changes.queue_move(walker, visit.partner, visit.origin)
    kind = changes.PLACE if now.is_new else changes.RELINK if confirmed else changes.PUT_BACK
    changes.queue(walker, kind, visit.sensor, now.pose)


@kernel_code
def store(walker: DeploymentWalker, state: PoseState, solution: Table[i32]) -> Score:
    poses = table_at(solution, 0, Pose)
    for k in lanes(walker.tables.n_sensors):
        poses[k] = walker.poses[k]
    sync()
    return fitness(walker, state)
