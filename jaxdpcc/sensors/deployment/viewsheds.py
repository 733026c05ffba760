"""Every cell's viewshed as a list of offsets, sorted by bearing and cut into blocks.

A sensor's sector is then one run of consecutive blocks, and an evaluation touches no cell that
is hidden or far outside the field of view.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.cluster.communicator import ALONE, Communicator, map_shared
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.parallel import cores
from jaxdpcc.sensors.deployment.constants import BEARING_BINS, BLOCK_CELLS, REACH
from jaxdpcc.sensors.deployment.sectors import BIN_EDGES, Sector, bins_of, block_of, sector_between
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.terrain.visibility import ThinnedTracer, Tracer, window_offsets

# Small tables are padded to this, so that terrains of one size share compiled programs.
_FEWEST_BLOCKS = 1 << 15


def blocks_in(sectors: Sector, longest: int) -> Array:
    """Return [..., longest]: each sector's blocks, padded with the empty block 0."""
    sectors, step = Sector(*(array[..., None] for array in sectors)), indices(longest)
    return jnp.where(step < sectors.length, block_of(sectors, step), 0)


class Viewsheds(NamedTuple):
    offsets: Array  # [blocks, BLOCK_CELLS] row and column offset in one integer; 0 pads a list
    levels: (
        Array | None
    )  # [blocks, BLOCK_CELLS] lowest mast that sees it; None if all masts are equal
    first_block: Array  # [cells]
    before_bearing: Array  # [cells, BEARING_BINS + 1] entries of the list before each bin

    def sector(self, cell: Array, azimuth: Array, spread: Array) -> Sector:
        """Return the blocks that hold azimuth +- spread."""
        low, high = bins_of(azimuth, spread)
        begin, end, entries = (
            take(self.before_bearing.ravel(), cell * BIN_EDGES + column)
            for column in (low, high, BEARING_BINS)
        )
        return sector_between(take(self.first_block, cell), begin, end, entries, high <= low)


def longest_sector(spec: DeploymentSpec) -> int:
    """An upper bound on the blocks in any sensor's sector, whatever is hidden."""
    before = _window(spec)[1]
    spread = REACH * spec.sensors.half_angle_deg.max()
    width = min(int(2 * spread * BEARING_BINS / 360) + 2, BEARING_BINS)
    two_turns = np.concatenate([before[:-1], before + before[-1]])
    return int((two_turns[width:] - two_turns[:-width]).max()) // BLOCK_CELLS + 3


def _window(spec: DeploymentSpec) -> tuple[np.ndarray, np.ndarray]:
    """The offsets within the longest range's reach, and how many lie before each bearing bin."""
    terrain = spec.terrain
    offsets, bearings = window_offsets(
        terrain.heights.shape, terrain.cell_m, REACH * spec.sensors.range_m.max()
    )
    return offsets, np.searchsorted(bearings, np.linspace(0, 360, BEARING_BINS + 1))


class _Lists(NamedTuple):
    """A band's part of the tables."""

    cells: np.ndarray
    offsets: np.ndarray
    levels: np.ndarray | None
    before_bearing: np.ndarray


def build_viewsheds(
    spec: DeploymentSpec,
    progress: Callable[[float], None] | None = None,
    comm: Communicator = ALONE,
) -> Viewsheds:
    """Trace and list what each allowed cell sees within the reach of the longest range. The
    ranks take the bands of cells in turn, and all get the whole tables."""
    offsets, bin_edges = _window(spec)
    masts = np.unique(spec.sensors.mast_height_m)
    half, dtype = (8, np.int16) if np.abs(offsets).max(initial=0) < 128 else (16, np.int32)
    packed = ((offsets[:, 0] << half) | (offsets[:, 1] & ((1 << half) - 1))).astype(dtype)
    before = np.zeros((spec.allowed.size, BEARING_BINS + 1), np.int32)
    # Block 0 is empty, for work that is only padding.
    lists, levels = [np.zeros(BLOCK_CELLS, dtype)], [np.zeros(BLOCK_CELLS, np.uint8)]
    if len(offsets):
        tracer = (ThinnedTracer if spec.terrain.source else Tracer)(spec.sight, offsets, masts)

        def listed(cells: np.ndarray) -> _Lists:
            return _listed(cells, tracer.levels(cells), len(masts), packed, bin_edges)

        for done, part in enumerate(
            map_shared(listed, tracer.bands, comm, cores.host_threads()), 1
        ):
            before[part.cells] = part.before_bearing
            lists.append(part.offsets)
            levels += [] if part.levels is None else [part.levels]
            if progress:
                progress(done / len(tracer.bands))
    blocks = -(-before[:, -1] // BLOCK_CELLS)
    return Viewsheds(
        offsets=_joined(lists),
        levels=_joined(levels) if len(masts) > 1 else None,
        first_block=jax.device_put((1 + np.cumsum(blocks) - blocks).astype(np.int32)),
        before_bearing=jax.device_put(before),
    )


def _listed(
    cells: np.ndarray, levels: np.ndarray, n_masts: int, packed: np.ndarray, bin_edges: np.ndarray
) -> _Lists:
    """What each observer sees, padded to whole blocks."""
    width = len(packed) + BLOCK_CELLS
    keep = np.empty((len(cells), width), bool)
    seen = np.less(levels, n_masts, out=keep[:, : len(packed)])
    keep[:, len(packed) :] = (
        np.arange(BLOCK_CELLS) < -np.count_nonzero(seen, axis=1)[:, None] % BLOCK_CELLS
    )
    entries = np.flatnonzero(keep)
    before = np.searchsorted(entries, np.arange(len(cells))[:, None] * width + bin_edges)
    return _Lists(
        cells,
        np.tile(np.pad(packed, (0, BLOCK_CELLS)), len(cells))[entries],
        np.pad(levels, ((0, 0), (0, BLOCK_CELLS))).ravel()[entries] if n_masts > 1 else None,
        (before - before[:, :1]).astype(np.int32),
    )


def _joined(parts: list[np.ndarray]) -> Array:
    spare = max(_FEWEST_BLOCKS * BLOCK_CELLS - sum(map(len, parts)), 0)
    table = np.concatenate([*parts, np.zeros(spare, parts[0].dtype)]).reshape(-1, BLOCK_CELLS)
    parts.clear()  # or three copies of the largest table would be alive at once
    return jax.device_put(table)
