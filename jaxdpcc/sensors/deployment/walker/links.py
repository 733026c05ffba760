"""A walker's links by distance, and how evenly they are spread."""

from jaxdpcc.annealing.lanes import WORD_BITS, ballot, lanes, total, upto, word_lanes
from jaxdpcc.core.formulas import f32, i32, kernel_code, lesser, product, u32
from jaxdpcc.sensors import walker_network
from jaxdpcc.sensors.deployment.walker.tables import (
    DeploymentTables,
    DeploymentWalker,
    row_and_column,
)
from jaxdpcc.sensors.link_formulas import deviation, squared_distance
from jaxdpcc.sensors.walker_network import Network, holds


@kernel_code
def eye_of(tables: DeploymentTables, k: i32, cell: i32) -> tuple[f32, f32, f32]:
    row, column = row_and_column(tables, cell)
    return (
        product(f32(column), tables.geometry.cell_width),
        product(f32(row), tables.geometry.cell_height),
        tables.heights[cell] + tables.sensors[k].mast,
    )


@kernel_code
def try_links(walker: DeploymentWalker, k: i32, eye: tuple[f32, f32, f32]) -> i32:
    """Note the links that sensor k would have with this eye, and return their number."""
    east, south, up = eye
    own_radio, degree = walker.tables.squared_radio[k], i32(0)
    for word in upto(walker.network.words):
        linked = u32(0)
        for bit in word_lanes():
            other = word * WORD_BITS + bit
            apart = squared_distance(
                walker.east[other] - east, walker.south[other] - south, walker.up[other] - up
            )
            is_linked = apart < lesser(own_radio, walker.squared_radio[other])
            linked = u32(linked | u32(is_linked) << u32(bit))
        degree = i32(
            degree + walker_network.try_links(walker.network, k, i32(word), ballot(linked))
        )
    return degree


@kernel_code
def deviation_if_whole(network: Network, k: i32, degree: i32) -> i32:
    """Return the deviation with the links that were last tried, if they leave the network whole."""
    nodes, old_degree, found = network.nodes, network.degrees[k], i32(0)
    total_degree = i32(network.total_degree[0] + 2 * (degree - old_degree))
    for word in upto(network.words):
        old, new = network.links[i32(k * network.words + word)], network.tried[word]
        for bit in word_lanes():
            change = i32(new >> u32(bit) & u32(1)) - i32(old >> u32(bit) & u32(1))
            own = i32(network.degrees[word * WORD_BITS + bit] + change)
            found = i32(found + deviation(own, nodes, total_degree))
    # That took in the padding, and sensor k with its old degree.
    padding = (network.words * WORD_BITS - nodes) * total_degree
    moved = deviation(degree, nodes, total_degree) - deviation(old_degree, nodes, total_degree)
    return i32(total(found) - padding + moved)


@kernel_code
def deviation_of_reached(network: Network, members: i32) -> i32:
    total_degree, found = i32(0), i32(0)
    for k in lanes(network.nodes):
        if holds(network.reached, k):
            total_degree = i32(total_degree + network.degrees[k])
    total_degree = total(total_degree)
    for k in lanes(network.nodes):
        if holds(network.reached, k):
            found = i32(found + deviation(network.degrees[k], members, total_degree))
    return total(found)
