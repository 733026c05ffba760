"""Changes to a walker's field and network, which are queued and then carried out together.

A visit removes and places sensors at six points of its code. With the queue, one copy of that work
serves them all. A GPU's speed is set by whether the kernel fits its cache of instructions.
"""

from jaxdpcc.annealing.lanes import alone, sync, upto
from jaxdpcc.core.formulas import i32, kernel_code
from jaxdpcc.sensors import walker_network
from jaxdpcc.sensors.deployment.walker import field, links
from jaxdpcc.sensors.deployment.walker.tables import Change, DeploymentWalker, Pose

# A sensor leaves the field, or else enters it. It may then need new links, and a new footprint.
REMOVE, PUT_BACK, RELINK, PLACE = i32(0), i32(1), i32(2), i32(3)


@kernel_code
def clear(walker: DeploymentWalker, covered: i32) -> None:
    if alone():
        walker.queued[0], walker.covered[0] = 0, covered
    sync()


@kernel_code
def queue(walker: DeploymentWalker, kind: i32, k: i32, pose: Pose) -> None:
    """The solution shows the pose at once."""
    if alone():
        walker.changes[walker.queued[0]] = Change(kind, k, pose.cell, pose.azimuth, pose.tilt)
        walker.queued[0] += 1
        walker.poses[k] = pose
    sync()


@kernel_code
def queue_move(walker: DeploymentWalker, k: i32, pose: Pose) -> None:
    """Give another pose to a sensor that is in the field."""
    queue(walker, REMOVE, k, walker.poses[k])
    queue(walker, PLACE, k, pose)


@kernel_code
def carry_out(walker: DeploymentWalker) -> i32:
    """Empty the queue, and return how many cells the field then covers."""
    covered = walker.covered[0]
    for n in upto(walker.queued[0]):
        kind, k, cell, azimuth, tilt = walker.changes[n]
        pose = Pose(cell, azimuth, tilt)
        if kind == PLACE:
            field.prepare(walker, k, pose)
        if kind >= RELINK:
            _stand(walker, k, cell)
        covered = i32(covered + field.stamp(walker, k, pose, i32(-1 if kind == REMOVE else 1)))
    clear(walker, covered)
    return covered


@kernel_code
def _stand(walker: DeploymentWalker, k: i32, cell: i32) -> None:
    """Record a sensor's eye, and link it from there."""
    eye = links.eye_of(walker.tables, k, cell)
    if alone():
        walker.east[k], walker.south[k], walker.up[k] = eye
        walker.squared_radio[k] = walker.tables.squared_radio[k]
    sync()
    links.try_links(walker, k, eye)
    walker_network.relink(walker.network, k)
