"""A walker's evidence for each cell, to which sensors are added and from which they are taken."""

from typing import Any

from jaxdpcc.annealing.lanes import (
    Table,
    lanes,
    private,
    table_at,
    threads,
    total,
    upto,
)
from jaxdpcc.core.formulas import i32, i64, kernel_code
from jaxdpcc.sensors.deployment.constants import BLOCK_CELLS, OWN_CELL, THRESHOLD
from jaxdpcc.sensors.deployment.sectors import block_of
from jaxdpcc.sensors.deployment.walker.sight import Term, own_blocks, sector_of, sum_over_block
from jaxdpcc.sensors.deployment.walker.tables import Contribution, DeploymentWalker, Pose


@kernel_code
def is_covered(walker: DeploymentWalker, cell: i32) -> bool:
    return bool(walker.evidence[cell] > THRESHOLD)


@kernel_code
def _crossing(before: i32, amount: i32) -> i32:
    """Return 1 if an amount lifts a cell over the threshold, and -1 if it drops it below."""
    return i32(i32(i32(before + amount) > THRESHOLD) - i32(before > THRESHOLD))


@kernel_code
def _add(evidence: Table[i32], target: i32, amount: i32) -> i32:
    before = evidence[target]
    evidence[target] = before + amount
    return _crossing(before, amount)


@kernel_code
def _would_cover(evidence: Table[i32], _place: i32, target: i32, amount: i32) -> i32:
    return _crossing(evidence[target], amount)


@kernel_code
def _add_signed(given: tuple[Table[i32], i32], _place: i32, target: i32, amount: i32) -> i32:
    evidence, sign = given
    return _add(evidence, target, i32(sign * amount)) if amount else i32(0)


@kernel_code
def _note(given: tuple[Table[i32], Table[i32]], place: i32, target: i32, amount: i32) -> i32:
    targets, amounts = given
    targets[place], amounts[place] = target, amount
    return i32(0)


@kernel_code
def _sum_over_sector(walker: DeploymentWalker, k: i32, pose: Pose, term: Term, given: Any) -> i32:
    """Return this thread's part of the sum."""
    tables, sensor = walker.tables, walker.tables.sensors[k]
    sector, found = sector_of(tables, sensor, pose), i32(0)
    for step in own_blocks(sector):
        found = i32(
            found + sum_over_block(tables, sensor, pose, block_of(sector, step), term, given)
        )
    return found


@kernel_code
def gain(walker: DeploymentWalker, k: i32, pose: Pose) -> i32:
    """Return how many cells sensor k would newly cover from this pose."""
    own = (walker.tables.is_target[pose.cell] != 0) & (not is_covered(walker, pose.cell))
    return i32(i32(own) + total(_sum_over_sector(walker, k, pose, _would_cover, walker.evidence)))


@kernel_code
def _footprint(walker: DeploymentWalker, k: i32) -> Table[Contribution]:
    return table_at(walker.footprints, i64(k) * walker.tables.longest, Contribution)


@kernel_code
def prepare(walker: DeploymentWalker, k: i32, pose: Pose) -> None:
    """Call this whenever sensor k has a new pose, before it is stamped there."""
    if threads() > 1:
        return
    tables, sensor, footprint = walker.tables, walker.tables.sensors[k], _footprint(walker, k)
    sector, length = sector_of(tables, sensor, pose), 0
    # The loop over a block is vectorised only if what it writes can overlap nothing.
    targets, amounts = private(i32), private(i32)
    for step in own_blocks(sector):
        sum_over_block(tables, sensor, pose, block_of(sector, step), _note, (targets, amounts))
        for place in range(BLOCK_CELLS):
            footprint[length] = Contribution(targets[place], amounts[place])
            length += int(amounts[place] != 0)
    walker.footprint_lengths[k] = length


@kernel_code
def stamp(walker: DeploymentWalker, k: i32, pose: Pose, sign: i32) -> i32:
    """Add sensor k's evidence, or with a sign of -1 take it away. Return the cells gained."""
    gained = i32(0)
    for _ in lanes(walker.tables.is_target[pose.cell] != 0):
        gained = _add(walker.evidence, pose.cell, i32(sign * OWN_CELL))
    if threads() > 1:
        in_sector = _sum_over_sector(walker, k, pose, _add_signed, (walker.evidence, sign))
        return total(i32(gained + in_sector))
    footprint = _footprint(walker, k)
    for n in upto(walker.footprint_lengths[k]):
        target, amount = footprint[n]
        gained = i32(gained + _add(walker.evidence, target, i32(sign * amount)))
    return gained
