"""Sets of cells as bits. A word holds 2 rows of 16 cells, and a sensor's footprint is a window of
the grid's words. Arrays of words are transposed, which makes their last axis the long one."""

from typing import NamedTuple

import numpy as np

from jaxdpcc.terrain.grid import Terrain

_TILE = np.array([2, 16])
_WEIGHT_BITS = 24


class Frame(NamedTuple):
    """Sizes in words, down and across."""

    grid: tuple[int, int]
    window: tuple[int, int]
    reach: tuple[int, int]  # in bits
    stride: tuple[int, int] = (1, 1)  # the rows and columns of cells that one bit stands for

    @classmethod
    def of(cls, terrain: Terrain, range_m: float, stride: tuple[int, int] = (1, 1)) -> "Frame":
        shape = -(-np.array(terrain.heights.shape) // stride)
        reach = -(-(range_m // np.array(terrain.cell_m[::-1])) // stride)
        reach, grid = np.minimum(reach, shape - 1).astype(int), -(-shape // _TILE)
        window = np.minimum((2 * reach + _TILE - 1) // _TILE + 1, grid)
        return cls(*(tuple(sizes.tolist()) for sizes in (grid, window, reach, np.array(stride))))

    @classmethod
    def of_list(cls, bits: int) -> "Frame":
        """Return a frame with one window, which holds so many bits."""
        words = -(-bits // 32), 1
        return cls(words, words, (0, 0))

    @property
    def words(self) -> int:
        return self.window[0] * self.window[1]

    @property
    def window_cells(self) -> tuple[int, int]:
        return tuple((_TILE * self.window).tolist())

    def corners(self, cell: np.ndarray) -> np.ndarray:
        """For [n, 2] rows and columns, the first bit of each one's window."""
        first = (cell // self.stride - self.reach) // _TILE
        return first.clip(0, np.subtract(self.grid, self.window)) * _TILE

    def origins(self, cell: np.ndarray) -> np.ndarray:
        """The same as indices into an array of words."""
        return (self.corners(cell) // _TILE)[:, ::-1].astype(np.int32)

    def padded(self, grid: np.ndarray, fill: float = 0) -> np.ndarray:
        spare = _TILE * self.grid - grid.shape
        return np.pad(grid, [(0, spare[0]), (0, spare[1])], constant_values=fill)


def pack(cells: np.ndarray) -> np.ndarray:
    halves = np.packbits(cells, axis=-1, bitorder="little").view("<u2").swapaxes(-1, -2)
    return np.ascontiguousarray(halves).view("<u4")


def unpack(words: np.ndarray) -> np.ndarray:
    halves = np.ascontiguousarray(words).view("<u2").swapaxes(-1, -2)
    octets = np.ascontiguousarray(halves).view(np.uint8)
    return np.unpackbits(octets, axis=-1, bitorder="little")


def weight_planes(frame: Frame, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights' binary digits as sets of cells, and what each digit is worth. Sums of weights
    are then counts of bits. Whole numbers take few digits, and others as many as a float32 has."""
    exponent = np.frexp(weights.max())[1]
    whole = np.round(np.ldexp(frame.padded(weights), _WEIGHT_BITS - exponent)).astype(np.int32)
    used = int(np.bitwise_or.reduce(whole, axis=None))
    digits = np.array([k for k in range(_WEIGHT_BITS + 1) if used >> k & 1])
    return np.stack([pack((whole >> k & 1).astype(bool)) for k in digits]), 2.0**digits
