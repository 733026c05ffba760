"""What a walker on the paper's problem is given, and what it keeps. kernel_model.py fills it in."""

from typing import NamedTuple

import numpy as np

from jaxdpcc.annealing.lanes import Table
from jaxdpcc.core.formulas import divided, f32, i32, kernel_code
from jaxdpcc.sensors.deployment.sensing import Geometry, Sensor
from jaxdpcc.sensors.walker_network import Network, NetworkParts

# The forms of the viewsheds. They hold whole sight lines, or else offsets and levels. Those take
# twice as many bytes where the reach is long, or where there are very many heights of mast.
TABULATED, COMPUTED, LONG_OFFSETS, LONG_LEVELS = 0, 1, 2, 4
# Each of two visits queues up to three.
MOST_CHANGES = 6


class Pose(NamedTuple):
    """A solution has one for each sensor."""

    cell: i32
    azimuth: f32
    tilt: f32


class ViewshedTables(NamedTuple):
    """Each cell's list of the cells that it sees, as in viewsheds.py."""

    form: i32
    level_stride: i32  # from block to block; 0 if all masts are equal, and all levels are 0
    tabulated: Table[i32]  # [blocks, 4, BLOCK_CELLS]
    offsets: Table[np.int16]
    long_offsets: Table[i32]
    levels: Table[np.uint8]
    long_levels: Table[np.uint16]
    first_block: Table[i32]
    before_bearing: Table[i32]


class DeploymentParts(NamedTuple):
    """Where each of a walker's own tables begins in its memory."""

    network: NetworkParts
    poses: i32
    east: i32
    south: i32
    up: i32
    squared_radio: i32
    evidence: i32
    covered: i32
    queued: i32
    changes: i32
    footprint_lengths: i32
    footprints: i32


class DeploymentTables(NamedTuple):
    rows: i32
    columns: i32
    n_sensors: i32
    n_sites: i32
    n_targets: i32
    longest: i32  # the most cells in any sector
    per_cost: f32
    geometry: Geometry
    viewsheds: ViewshedTables
    heights: Table[f32]
    is_target: Table[np.uint8]
    costs: Table[i32]
    sites: Table[i32]  # the cheapest first
    nearest_site: Table[i32]  # for each cell
    sensors: Table[Sensor]
    squared_radio: Table[f32]
    widest_turn: Table[f32]
    parts: DeploymentParts


class Contribution(NamedTuple):
    target: i32
    amount: i32


class Change(NamedTuple):
    """changes.py has its kinds."""

    kind: i32
    sensor: i32
    cell: i32
    azimuth: f32
    tilt: f32


class DeploymentWalker(NamedTuple):
    tables: DeploymentTables
    network: Network
    poses: Table[Pose]
    # Each sensor's eye and radio range, padded to whole words of the network.
    east: Table[f32]
    south: Table[f32]
    up: Table[f32]
    squared_radio: Table[f32]
    evidence: Table[i32]  # for each cell
    covered: Table[i32]  # one number: the cells that this evidence covers
    queued: Table[i32]  # one number
    changes: Table[Change]
    # A CPU keeps what each sensor adds to the evidence, since most visits end by putting it back.
    # A GPU has arithmetic to spare and little memory, so it computes that again.
    footprint_lengths: Table[i32]
    footprints: Table[Contribution]  # [sensors, longest]


@kernel_code
def row_and_column(tables: DeploymentTables, cell: i32) -> tuple[i32, i32]:
    return divided(cell, tables.columns)
